"""Height maps → the edges that a network sees on those roofs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from roofwright import nets
from roofwright.engine.build import Build, CountCheck
from roofwright.engine.workers import Job
from roofwright.files import fingerprint
from roofwright.geometry.sketch import Sketched
from roofwright.reconstruct.methods import METHODS
from roofwright.stages import reuse
from roofwright.stages.buildings import BUILDINGS, TABLE
from roofwright.stages.height_maps import HEIGHT_MAPS, method_of, read_maps
from roofwright.stages.networks import NetworkStage
from roofwright.store import sketches
from roofwright.store.building_points import read_batch
from roofwright.store.city import City
from roofwright.store.columns import row_count, write_table
from roofwright.store.records import Facts


class Wireframes(NetworkStage):
    name = "wireframes"
    tables = (sketches.TABLE,)

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(HEIGHT_MAPS, tiles)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        buildings, maps = build.done(BUILDINGS, tile), build.done(HEIGHT_MAPS, tile)
        return buildings and maps and (buildings.digest, maps.digest, method_of(build))

    def wanted(self, build: Build) -> tuple[str, str | None] | None:
        network = METHODS[method_of(build)].network
        return (network, build.manifest.recipe.model) if network else None

    def job(self, build: Build, tile: str) -> Job:
        job, model = super().job(build, tile), self.model(build)
        basis = fingerprint(self.code, HEIGHT_MAPS.code, method_of(build), model and model.facts["model_digest"])
        return replace(job, parts=[partial(part, basis=basis) for part in job.parts])  # type: ignore[call-arg]

    def read(self, city: City, tile: str, batch: int, name: str, network: partial[Any], basis: str = "") -> pa.Table:
        """The points are read too: PBWR takes no maps, and the windows of a wide roof are joined by their places."""
        if not (roofs := read_maps(city.table(HEIGHT_MAPS.name, tile), batch)):
            return _keyed({}, {}, batch)
        buildings = {each.id: each for each in read_batch(city.table(TABLE, tile), batch) if each.id in roofs}
        keys = {each: reuse.key_of(building, basis) for each, building in buildings.items()}
        kept = reuse.kept_sketches(city, tile, list(keys.values()), batch)
        known = {each for table in kept for each in table["building_id"].to_pylist()}
        due, drawn = [each for each in roofs if each not in known], {}
        if due:
            points, maps = (buildings[each].cloud.points for each in due), [roofs[each].maps for each in due]
            for each, sketch in zip(due, nets.predictor(name).sketch(network(), points, maps=maps), strict=True):
                drawn[each] = Sketched(sketch, roofs[each].why)
        return reuse.in_order(list(roofs), _keyed(drawn, keys, batch), *kept)

    def write(self, target: Path, batches: Sequence[pa.Table]) -> Facts:
        table = pa.concat_tables(batches or [_keyed({}, {}, 0)])
        write_table(target, table)
        reasons = {f"{why}_count": count for why, count in sorted(Counter(table["why"].to_pylist()).items())}
        return {"sketch_count": len(table)} | reasons

    def count_checks(self, build: Build, tile: str, facts: Facts) -> list[CountCheck]:
        return [CountCheck("sketches", facts["sketch_count"], row_count(build.city.table(sketches.TABLE, tile)))]


WIREFRAMES = Wireframes()


def _keyed(drawn: Mapping[str, Sketched], keys: Mapping[str, str], batch: int) -> pa.Table:
    column = pa.array([keys[each] for each in drawn], pa.string())
    return sketches.sketches_table(drawn, batch).append_column(reuse.KEY, column)
