"""Buildings → height maps: one for each building that has points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from roofwright.engine.build import Build, CountCheck, Stage
from roofwright.engine.workers import Job
from roofwright.nets.height_map import Frame, height_map
from roofwright.stages.buildings import BUILDINGS, TABLE
from roofwright.store.building_points import read_batch
from roofwright.store.columns import list_column, row_count, write_table
from roofwright.store.records import Facts

SCHEMA = pa.schema(
    {
        "building_id": pa.string(),
        **{field.name: pa.int32() if field.type == "int" else pa.float64() for field in fields(Frame)},
        "pixels": pa.list_(pa.int32()),
        "heights_m": pa.list_(pa.float32()),
    }
)


class HeightMaps(Stage):
    name = "height_maps"
    tables = ("height_maps",)

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(BUILDINGS, tiles)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        buildings = build.done(BUILDINGS, tile)
        return buildings and buildings.digest

    def job(self, build: Build, tile: str) -> Job:
        source, target = build.city.table(TABLE, tile), build.city.table("height_maps", tile)
        return Job(partial(map_tile, source, build.facts(BUILDINGS, tile)["batch_count"], target))

    def count_checks(self, build: Build, tile: str, facts: Facts) -> list[CountCheck]:
        expected = build.facts(BUILDINGS, tile)["with_points_count"]
        return [CountCheck("height maps", expected, row_count(build.city.table("height_maps", tile)))]


HEIGHT_MAPS = HeightMaps()


def map_tile(source: Path, batch_count: int, target: Path) -> Facts:
    maps = {
        building.id: height_map(building.cloud.points)
        for batch in range(batch_count)
        for building in read_batch(source, batch)
        if len(building.cloud.points)
    }
    columns = [
        list(maps),
        *([getattr(each.frame, field.name) for each in maps.values()] for field in fields(Frame)),
        list_column([each.pixels for each in maps.values()], np.int32),
        list_column([each.heights_m for each in maps.values()], np.float32),
    ]
    write_table(target, pa.table(columns, schema=SCHEMA))
    filled = [len(each.pixels) / each.frame.size_px**2 for each in maps.values()]
    return {"height_map_count": len(maps), "filled_share": round(float(np.mean(filled)), 4) if filled else None}
