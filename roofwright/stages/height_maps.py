"""Buildings → the roofs that the network is to see, and their height maps. A wide roof has one for each window."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roofwright.engine.build import Build, CountCheck, Stage
from roofwright.engine.workers import Job, Outcome
from roofwright.nets.height_map import Frame, HeightMap
from roofwright.reconstruct.methods import SKETCHERS, why_asked
from roofwright.reconstruct.settings import PLANES
from roofwright.stages.buildings import BUILDINGS, TABLE
from roofwright.store.building_points import read_batch
from roofwright.store.columns import arrays_of, read_table, row_count, write_table
from roofwright.store.records import Facts

FRAME_COLUMNS = {field.name: pa.int32() if field.type == "int" else pa.float64() for field in fields(Frame)}
SCHEMA = pa.schema(
    {
        "building_id": pa.string(),
        **FRAME_COLUMNS,
        "pixels": pa.list_(pa.int32()),
        "heights_m": pa.list_(pa.float32()),
        "why": pa.string(),
        "batch": pa.int32(),  # that of the building in `building_points`
    }
)


@dataclass(frozen=True, eq=False)
class MappedRoof:
    why: str  # the method's reason to ask its network
    maps: list[HeightMap]


class HeightMaps(Stage):
    name = "height_maps"
    tables = ("height_maps",)

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(BUILDINGS, tiles)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        buildings = build.done(BUILDINGS, tile)
        return buildings and (buildings.digest, method_of(build))

    def job(self, build: Build, tile: str) -> Job:
        source, method = build.city.table(TABLE, tile), method_of(build)
        batches = range(build.facts(BUILDINGS, tile)["batch_count"] if method in SKETCHERS else 0)
        parts = [partial(map_batch, source, batch, method) for batch in batches]
        return Job(partial(write_maps, build.city.table(self.name, tile)), parts)

    def execute(self, build: Build, jobs: Iterable[tuple[str, Job]], count: int) -> Iterator[tuple[str, Outcome]]:
        if method_of(build) not in SKETCHERS:  # empty tables, which are not worth a trip to a worker
            return ((tile, Outcome(job.finish())) for tile, job in jobs)
        return super().execute(build, jobs, count)

    def count_checks(self, build: Build, tile: str, facts: Facts) -> list[CountCheck]:
        return [CountCheck("height maps", facts["height_map_count"], row_count(build.city.table(self.name, tile)))]


HEIGHT_MAPS = HeightMaps()


def method_of(build: Build) -> str:
    """Lower levels of detail have flat roofs, which planes build whatever the method."""
    recipe = build.manifest.recipe
    return recipe.method if "2.2" in recipe.settings.lods else PLANES


def map_batch(source: Path, batch: int, method: str) -> pa.Table:
    from roofwright.nets.roof_maps import window_maps

    rows = [
        {"building_id": building.id, "why": why, "batch": batch, "pixels": each.pixels, "heights_m": each.heights_m}
        | asdict(each.frame)
        for building in read_batch(source, batch)
        if not building.error and (why := why_asked(method, building.cloud))
        for each in window_maps(building.cloud.points)
    ]
    return pa.Table.from_pylist(rows, SCHEMA)


def write_maps(target: Path, *batches: pa.Table) -> Facts:
    table = pa.concat_tables(batches or [SCHEMA.empty_table()])
    write_table(target, table)
    filled = pc.list_value_length(table["pixels"]).to_numpy() / table["size_px"].to_numpy() ** 2
    return {
        "roof_count": len(table["building_id"].unique()),
        "height_map_count": len(table),
        "filled_share": round(float(filled.mean()), 4) if len(table) else None,
    }


def read_maps(path: Path, batch: int) -> dict[str, MappedRoof]:
    table = read_table(path).filter(pc.field("batch") == batch)
    rows = table.select(["building_id", "why", *FRAME_COLUMNS]).to_pylist()
    arrays = arrays_of(table["pixels"], np.int32), arrays_of(table["heights_m"], np.float32)
    roofs: dict[str, MappedRoof] = {}
    for row, pixels, heights_m in zip(rows, *arrays, strict=True):
        roof = roofs.setdefault(row.pop("building_id"), MappedRoof(row.pop("why"), []))
        roof.maps.append(HeightMap(Frame(**row), pixels, heights_m))
    return roofs
