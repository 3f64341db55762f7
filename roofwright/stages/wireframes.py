"""Buildings → the edges that the network sees, on the roofs that need it."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from roofwright import nets
from roofwright.errors import RoofwrightError
from roofwright.reconstruct.settings import AUTO, BWFORMER, PLANES
from roofwright.stages.build import Build, Stage, Tally
from roofwright.stages.buildings import BUILDINGS, TABLE
from roofwright.stages.workers import Job, Outcome, Workers
from roofwright.store import sketches
from roofwright.store.building_points import Building, read_batch
from roofwright.store.columns import row_count, write_table
from roofwright.store.files import replacing
from roofwright.store.records import Facts
from roofwright.training.models import Model, find_model

if TYPE_CHECKING:
    from roofwright.nets.bwformer.model import BWFormer

log = logging.getLogger(__name__)


class Wireframes(Stage):
    """The model is no input: a new one makes a tile outdated, which leaves it in the results until it is asked for."""

    name = "wireframes"
    tables = (sketches.TABLE,)
    code = (
        "height_map.py",
        "sketch.py",
        "nets/**/*.py",
        "reconstruct/**/*.py",
        "store/sketches.py",
        "stages/wireframes.py",
    )

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(BUILDINGS, tiles)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        buildings = build.done(BUILDINGS, tile)
        return buildings and (buildings.digest, method_of(build))

    def outdated(self, build: Build, tile: str, facts: Facts) -> str | None:
        model = build.once(_resolve)
        if not isinstance(model, Model) or model.digest == facts["model_digest"]:
            return None
        before = f"model {facts['model_version']}" if facts["model_version"] else "no network"
        return f"made with {before}, and the model is now {model.version}"

    def job(self, build: Build, tile: str) -> Job:
        model, target = build.once(_resolve), build.city.table(sketches.TABLE, tile)
        if isinstance(model, RoofwrightError):
            raise model
        if model is None:
            return Job(partial(write_tile, target, None, None))
        source, weights, device = build.city.table(TABLE, tile), build.once(_stored), build.manifest.recipe.device
        parts = [
            partial(sketch_batch, source, batch, method_of(build), weights, device)
            for batch in range(build.facts(BUILDINGS, tile)["batch_count"])
        ]
        return Job(partial(write_tile, target, model.version, model.digest), parts)

    def execute(self, build: Build, jobs: Iterable[tuple[str, Job]], count: int) -> Iterator[tuple[str, Outcome]]:
        """A GPU is fed by this one process, since each process that used it would keep its libraries there."""
        if build.once(_resolve) is None:  # empty tables, which are not worth a trip to a worker
            return ((tile, Outcome(job.finish())) for tile, job in jobs)
        if not build.workers.scheduler and nets.is_gpu(build.manifest.recipe.device):
            return Workers(1).run(jobs)
        return super().execute(build, jobs, count)

    def tallies(self, build: Build, tile: str, facts: Facts) -> list[Tally]:
        return [Tally("sketches", facts["sketch_count"], row_count(build.city.table(sketches.TABLE, tile)))]


WIREFRAMES = Wireframes()


def method_of(build: Build) -> str:
    """Lower levels of detail have flat roofs, and no use for a network."""
    recipe = build.manifest.recipe
    return recipe.method if "2.2" in recipe.settings.lods else PLANES


def _resolve(build: Build) -> Model | RoofwrightError | None:
    """An error is kept for the first job that needs the model, so that a registry that is down stops nothing else."""
    if method_of(build) == PLANES or (method_of(build) == AUTO and not nets.is_installed()):
        return None
    try:
        nets.require()
        return find_model(build.manifest.recipe.model or str(build.city.root), BWFORMER)
    except RoofwrightError as error:
        log.warning("The model cannot be found, so no tile is checked against it. %s", error)
        return error


def _stored(build: Build) -> str:
    """Where workers find the run's model. The city keeps a copy, which a promotion during the run cannot change."""
    model = build.once(_resolve)
    assert isinstance(model, Model)
    if model.is_shipped:
        return nets.SHIPPED
    path = build.city.store / "models" / f"{model.digest}.safetensors"
    with replacing(path) as draft:
        draft.write_bytes(model.content)
    return str(path)


def sketch_batch(source: Path, batch: int, method: str, weights: str, device: str) -> pa.Table:
    asked = [(building, why) for building in read_batch(source, batch) if (why := _why(building, method))]
    if not asked:  # PyTorch takes seconds to import
        return sketches.sketches_table([], batch)
    network = _network(weights, device)
    from roofwright.nets.bwformer.predict import sketch

    drawn = zip(asked, sketch(network, (building.cloud.points for building, _ in asked)), strict=True)
    return sketches.sketches_table([sketches.Sketched(each.id, why, found) for (each, why), found in drawn], batch)


def _why(building: Building, method: str) -> str | None:
    from roofwright.reconstruct.choice import ASKED, has_roof, why_network

    if building.error:
        return None
    if method == AUTO:
        return why_network(building.cloud)
    return ASKED if has_roof(building.cloud) else None


@lru_cache(maxsize=1)
def _network(weights: str, device: str) -> BWFormer:
    nets.require()
    from roofwright.nets.bwformer.predict import load

    return load(find_model(weights, BWFORMER).content, weights, device)


def write_tile(target: Path, version: str | None, digest: str | None, *batches: pa.Table) -> Facts:
    table = pa.concat_tables(batches or [sketches.sketches_table([], 0)])
    write_table(target, table)
    reasons = {f"{why}_count": count for why, count in sorted(Counter(table["why"].to_pylist()).items())}
    return {"model_version": version, "model_digest": digest, "sketch_count": len(table)} | reasons
