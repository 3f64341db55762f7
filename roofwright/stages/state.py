"""How far each tile has come."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa

from roofwright.stages.build import Build, Stage
from roofwright.stages.buildings import BUILDINGS
from roofwright.stages.classes import CLASSES
from roofwright.stages.height_maps import HEIGHT_MAPS
from roofwright.stages.points import POINTS
from roofwright.stages.solids import SOLIDS
from roofwright.stages.wireframes import WIREFRAMES

TILE_STAGES: tuple[Stage, ...] = (POINTS, CLASSES, BUILDINGS, HEIGHT_MAPS, WIREFRAMES, SOLIDS)
BOX_COLUMNS = ("min_x", "min_y", "max_x", "max_y")
TILES = pa.schema(
    {
        **dict.fromkeys(("tile", "source", "state", "reason"), pa.string()),
        **dict.fromkeys(("point_count", "dropped_count"), pa.int64()),
        "reclassified": pa.bool_(),
        **dict.fromkeys((*BOX_COLUMNS, *(f"{stage.name}_s" for stage in TILE_STAGES)), pa.float64()),
    }
)


@dataclass(frozen=True)
class TileState:
    """`state` is done, failed, stale (in the results, but outdated) or pending (not made from the present inputs)."""

    state: str
    reason: str | None = None


def tile_state(build: Build, tile: str) -> TileState:
    for stage in TILE_STAGES:
        if (record := build.current(stage, tile)) and record.error:
            return TileState("failed", record.error)
    if not build.done(SOLIDS, tile):
        return TileState("pending")
    reason = next(filter(None, (build.outdated(stage, tile) for stage in TILE_STAGES)), None)
    return TileState("stale" if reason else "done", reason)


def tiles_table(build: Build) -> pa.Table:
    rows = []
    for tile in build.tiles:
        records = {stage.name: record for stage in TILE_STAGES if (record := build.done(stage, tile))}
        points = records["points"].facts if "points" in records else {}
        box = [value / build.manifest.reference.plan_unit_m for value in points.get("bounds") or ()]
        rows.append(
            {"tile": tile, "source": build.manifest.tiles[tile].path, "reclassified": "classes" in records}
            | vars(tile_state(build, tile))
            | points
            | dict(zip(BOX_COLUMNS, box, strict=False))
            | {f"{name}_s": record.seconds for name, record in records.items()}
        )
    return pa.Table.from_pylist(rows, TILES)


def has_work(build: Build) -> bool:
    return any(tile_state(build, tile).state != "done" for tile in build.tiles)
