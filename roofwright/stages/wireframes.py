"""Height maps → the edges that a network sees on those roofs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from roofwright import nets
from roofwright.engine.build import Build, CountCheck
from roofwright.geometry.sketch import Sketched
from roofwright.reconstruct.methods import METHODS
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

    def read(self, city: City, tile: str, batch: int, name: str, network: partial[Any]) -> pa.Table:
        """The points are read too: PBWR takes no maps, and the windows of a wide roof are joined by their places."""
        if not (roofs := read_maps(city.table(HEIGHT_MAPS.name, tile), batch)):
            return sketches.sketches_table({}, batch)
        points = {each.id: each.cloud.points for each in read_batch(city.table(TABLE, tile), batch)}
        maps = [roof.maps for roof in roofs.values()]
        drawn = zip(roofs, nets.predictor(name).sketch(network(), map(points.get, roofs), maps=maps), strict=True)
        return sketches.sketches_table({each: Sketched(sketch, roofs[each].why) for each, sketch in drawn}, batch)

    def write(self, target: Path, batches: Sequence[pa.Table]) -> Facts:
        table = pa.concat_tables(batches or [sketches.sketches_table({}, 0)])
        write_table(target, table)
        reasons = {f"{why}_count": count for why, count in sorted(Counter(table["why"].to_pylist()).items())}
        return {"sketch_count": len(table)} | reasons

    def count_checks(self, build: Build, tile: str, facts: Facts) -> list[CountCheck]:
        return [CountCheck("sketches", facts["sketch_count"], row_count(build.city.table(sketches.TABLE, tile)))]


WIREFRAMES = Wireframes()
