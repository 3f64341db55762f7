"""Buildings → the edges that a network sees, on the roofs that need it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from roofwright import nets
from roofwright.engine.build import Build, CountCheck
from roofwright.nets.asking import ask_network
from roofwright.reconstruct.methods import METHODS
from roofwright.reconstruct.settings import PLANES
from roofwright.stages.buildings import BUILDINGS
from roofwright.stages.networks import NetworkStage
from roofwright.store import sketches
from roofwright.store.building_points import Building
from roofwright.store.columns import row_count, write_table
from roofwright.store.records import Facts


class Wireframes(NetworkStage):
    name = "wireframes"
    tables = (sketches.TABLE,)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        buildings = build.done(BUILDINGS, tile)
        return buildings and (buildings.digest, method_of(build))

    def wanted(self, build: Build) -> tuple[str, str | None] | None:
        method = METHODS[method_of(build)]
        if not method.network or not (method.needs_network or nets.is_installed()):
            return None
        return method.network, build.manifest.recipe.model

    def read(self, buildings: list[Building], batch: int, method: str, network: partial[Any]) -> pa.Table:
        found = zip(buildings, ask_network(method, network, [building.cloud for building in buildings]), strict=True)
        return sketches.sketches_table({building.id: sketched for building, sketched in found if sketched}, batch)

    def write(self, target: Path, batches: Sequence[pa.Table]) -> Facts:
        table = pa.concat_tables(batches or [sketches.sketches_table({}, 0)])
        write_table(target, table)
        reasons = {f"{why}_count": count for why, count in sorted(Counter(table["why"].to_pylist()).items())}
        return {"sketch_count": len(table)} | reasons

    def count_checks(self, build: Build, tile: str, facts: Facts) -> list[CountCheck]:
        return [CountCheck("sketches", facts["sketch_count"], row_count(build.city.table(sketches.TABLE, tile)))]


WIREFRAMES = Wireframes()


def method_of(build: Build) -> str:
    """Lower levels of detail have flat roofs, which planes build whatever the method."""
    recipe = build.manifest.recipe
    return recipe.method if "2.2" in recipe.settings.lods else PLANES
