"""What the segmentation network learns from: simulated towns, and the classified tiles of cities. Light to import."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.files import fingerprint
from roofwright.geometry.cloud import BUILDING, GROUND
from roofwright.nets.registry.plan import Plan
from roofwright.simulate.samples import SPLITS
from roofwright.store.city import City
from roofwright.store.footprints import OUTLINES, read_outlines, read_places
from roofwright.store.points import read_groups, touches
from roofwright.store.records import WHOLE_CITY, read_record
from roofwright.survey.windows import Survey, around

if TYPE_CHECKING:
    from roofwright.training.scene_examples import LabelledSurvey

log = logging.getLogger(__name__)

# Making an example takes about as long as a step, so a short training gets few. The most take 4 GB.
STEPS_AN_EXAMPLE, STEPS_A_MINUTE = 5, 300
FEWEST_EXAMPLES, MOST_EXAMPLES, MOST_HELD_OUT = 2, 6000, 100
TRIES_AN_EXAMPLE = 20


@dataclass(frozen=True, eq=False)
class Scenes:
    """With surveys, versions are judged on squares of these alone, and towns keep the network from forgetting."""

    surveys: Sequence[Survey]
    size: int
    fingerprint: str
    counts: dict[str, int]

    def split(self, name: str) -> Iterator[np.ndarray]:
        size = self.size if name == "train" else min(self.size, MOST_HELD_OUT)
        towns = size if not self.surveys else size // 2 if name == "train" and _can_simulate() else 0
        if self.surveys:
            yield from self._surveyed(name, size - towns)
        yield from islice(_simulated(name), towns)

    def held_out(self) -> tuple[list[np.ndarray], str]:
        examples = list(self.split("test"))
        return examples, fingerprint(self.fingerprint, len(examples))

    def _surveyed(self, name: str, size: int) -> Iterator[np.ndarray]:
        from roofwright.training.scene_examples import SIDE_M, surveyed_example

        def example(number: int) -> np.ndarray | None:
            random = np.random.default_rng([SPLITS.index(name), number])
            survey = self.surveys[int(random.integers(len(self.surveys)))]
            boxes, _ = read_groups(survey.city.table("points", survey.tiles[int(random.integers(len(survey.tiles)))]))
            centre = random.uniform(*boxes[random.integers(len(boxes))].reshape(2, 2))
            return surveyed_example(random, _labelled(survey, around([(*centre, *centre)], SIDE_M)), centre, name)

        made = islice((each for each in map(example, range(TRIES_AN_EXAMPLE * size)) if each is not None), size)
        if (first := next(made, None)) is None:
            raise RoofwrightError(
                "The classified tiles are too small or too sparse to keep a part of them for judging. "
                "Give at least 100 × 100 m, at a point a square metre or more."
            )
        yield first
        yield from made


def scenes_of(root: Path, plan: Plan) -> Scenes:
    """The plan's cities must have classified tiles. If it names none, the folder's own are used, if it has any."""
    cities = [City(Path(city)) for city in plan.cities or ()] or [city for city in [City(root)] if city.exists()]
    surveys, digests, points = [], [], 0
    for city in cities:
        manifest = city.read_manifest()
        records = {
            tile: record
            for tile in sorted(() if manifest.recipe.ignore_classes else manifest.tiles)
            if (record := read_record(city, "points", tile))
            and all(record.facts.get("class_counts", {}).get(str(code)) for code in (GROUND, BUILDING))
        }
        if records:
            surveys.append(Survey(city, list(records), np.array([each.facts["bounds"] for each in records.values()])))
            footprints = read_record(city, "footprints", WHOLE_CITY)
            digests += [record.digest for record in (*records.values(), footprints) if record]
            points += sum(record.facts["point_count"] for record in records.values())
        elif plan.cities:
            raise RoofwrightError(
                f"No tile of {', '.join(manifest.recipe.inputs)} has both ground (class 2) and buildings (class 6). "
                "For other codes, make a city with `roofwright run --building-classes`, and name it with --city."
            )
    if not surveys:
        from roofwright.simulate.scanner import load_open3d

        load_open3d()
    steps = min(plan.steps or np.inf, STEPS_A_MINUTE * (plan.minutes or np.inf))
    size = int(np.clip(steps / STEPS_AN_EXAMPLE, FEWEST_EXAMPLES, MOST_EXAMPLES))
    return Scenes(surveys, size, fingerprint(digests), {"examples": size, "classified_points": points})


def _labelled(survey: Survey, window: tuple[float, float, float, float]) -> LabelledSurvey:
    from roofwright.training.scene_examples import LabelledSurvey

    city = survey.city
    if not city.table(OUTLINES, WHOLE_CITY).exists():
        return LabelledSurvey(survey.read(window))
    rows = np.flatnonzero(touches(read_places(city)[0], window))
    return LabelledSurvey(survey.read(window), list(read_outlines(city, rows).values()))


def _simulated(name: str) -> Iterator[np.ndarray]:
    from roofwright.training.scene_examples import simulated_examples

    for town in count():
        yield from simulated_examples(np.random.default_rng([len(SPLITS) + SPLITS.index(name), town]))


def _can_simulate() -> bool:
    from roofwright.simulate.scanner import load_open3d

    try:
        load_open3d()
    except RoofwrightError as error:
        log.warning("Training on your tiles alone, so the network may forget other surveys. %s", error)
        return False
    return True
