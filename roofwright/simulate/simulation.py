"""A training folder that is open for one run: its lock, its recipe and its workers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import orjson
from tqdm import tqdm

from roofwright.engine.workers import Job, Outcome, Workers
from roofwright.errors import RoofwrightError
from roofwright.files import write_json
from roofwright.nets import DIFFUSION, require
from roofwright.nets.registry.models import Model, find_model, own_model
from roofwright.simulate.recipe import Recipe
from roofwright.simulate.sources import check_sources
from roofwright.simulate.tables import FOLDER, check_replaceable
from roofwright.store.city import City

RECIPE_NAME = "recipe.json"

Result = TypeVar("Result")


@dataclass(frozen=True)
class Simulation:
    folder: Path
    recipe: Recipe
    workers: Workers
    progress: bool = False

    @property
    def city(self) -> City:
        """The parent folder, whose Dagster instance records the run. It need not be a city yet."""
        return City(self.folder.parent)

    def run(self, label: str, jobs: Iterable[Callable[[], Result]], total: int | None) -> Iterator[Result]:
        """The results, in the order of the jobs."""
        results = (job() for job in jobs) if self.workers.count == 1 else self._spread(jobs)
        yield from tqdm(results, label, total, leave=False, unit=" batches", disable=None if self.progress else True)

    def _spread(self, jobs: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        early: dict[int, Outcome] = {}
        due = 0
        for name, outcome in self.workers.run((str(number), Job(job)) for number, job in enumerate(jobs)):
            if outcome.error:
                raise outcome.error
            early[int(name)] = outcome
            while due in early:
                yield early.pop(due).value
                due += 1


def stored_recipe(root: Path) -> Recipe:
    """What was last asked for in a folder, or the defaults."""
    path = root / FOLDER / RECIPE_NAME
    try:
        return Recipe.of(orjson.loads(path.read_bytes())) if path.exists() else Recipe()
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise RoofwrightError(f"{path} cannot be read ({error}). Delete it, or run `roofwright simulate`.") from None


def scan_model(root: Path, recipe: Recipe) -> Model | None:
    """The diffusion model, if the recipe has learned scans."""
    if not recipe.learned_share:
        return None
    require()
    return find_model(recipe.scan_model, DIFFUSION) if recipe.scan_model else own_model(root, DIFFUSION)


@contextmanager
def open_simulation(
    root: Path, recipe: Recipe, workers: int | None = None, progress: bool = False, wait: bool = False
) -> Iterator[Simulation]:
    """Check the recipe and the folder before anything is written, then lock the folder."""
    folder = root / FOLDER
    check_sources(recipe)
    scan_model(root, recipe)
    check_replaceable(folder)
    with ExitStack() as cleanup:
        cleanup.callback(City(folder).lock(wait).release)
        write_json(folder / RECIPE_NAME, recipe)
        simulation = Simulation(folder, recipe, Workers(workers), progress)
        cleanup.callback(simulation.workers.close)
        yield simulation
