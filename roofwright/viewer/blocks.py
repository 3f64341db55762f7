"""What the page shows besides the view `buildings`: roofs without a footprint, and buildings of the old city alone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely

from roofwright.compare.unbuilt import UNBUILT_ROOFS
from roofwright.geometry.solid import Solid
from roofwright.io.cityjson import Json
from roofwright.store.snapshot import BATCH_ROWS, Snapshot
from roofwright.viewer.changes import MEASURES, Changes, lost_height_m
from roofwright.viewer.frame import Frame
from roofwright.viewer.meshes import block
from roofwright.viewer.scales import OLD_ONLY, UNMAPPED

SQUARE_M = 250.0  # the blocks in one such square are loaded together. Larger ones would widen the first view.
ROOFS = f"SELECT * REPLACE (ST_AsWKB(geometry) AS geometry) {UNBUILT_ROOFS} ORDER BY roof_id"


@dataclass(frozen=True)
class Block:
    """`status` is one of the two that only the viewer has. Without a height it lies flat on the ground."""

    id: str
    status: str
    plan_m: shapely.Geometry
    ground_z: float
    height_m: float | None
    attributes: Json
    change: Json | None = None
    flags: list[str] | None = None

    @property
    def solid(self) -> Solid | None:
        return block(self.plan_m, self.ground_z, self.height_m)


def read_blocks(snapshot: Snapshot, frame: Frame, changes: Changes) -> list[list[Block]]:
    """In groups that lie near each other."""
    blocks = {each.id: each for each in _unmapped_roofs(snapshot, frame)}
    rows = [(row, plan) for row in changes.others if (plan := frame.plan_m(row["geometry"]))]
    for (row, plan), ground_z in zip(rows, _levels_z(frame, [plan for _, plan in rows]), strict=True):
        name, change = row["building_id"], {name: row[name] for name in MEASURES}
        if not row["old_building_id"] and name in blocks:
            blocks[name] = replace(blocks[name], change=change)
            continue
        while name in blocks or name in changes.taken_ids:  # ids that are feature numbers name another building now
            name += " (old)"
        height_m = None if row["new_building_id"] else lost_height_m(row)  # or it would hide what replaced it
        blocks[name] = Block(name, OLD_ONLY, plan, ground_z, height_m, {}, change)
    squares = defaultdict(list)
    corners = shapely.bounds([each.plan_m for each in blocks.values()]).reshape(-1, 4)[:, :2] // SQUARE_M
    for each, (column, row_number) in zip(blocks.values(), corners.tolist(), strict=True):
        squares[column, row_number].append(each)
    return [own[start : start + BATCH_ROWS] for own in squares.values() for start in range(0, len(own), BATCH_ROWS)]


def _unmapped_roofs(snapshot: Snapshot, frame: Frame) -> Iterator[Block]:
    rows = snapshot.rows(ROOFS) if snapshot.has_view("unmapped_roofs") else []
    for row, plan in zip(rows, frame.plans_m([row.pop("geometry") for row in rows]), strict=True):
        name, ground_z = row.pop("roof_id"), frame.ground_z(row["tile"], row["ground_z"])
        if plan is not None:
            yield Block(name, UNMAPPED, plan, ground_z, row["height_m"], row, flags=row.pop("flags"))


def _levels_z(frame: Frame, plans_m: list[shapely.Geometry]) -> np.ndarray:
    """The ground level of the tile that is nearest to each."""
    boxes = np.reshape(list(frame.tile_boxes().values()), (-1, 6)) + np.tile(frame.origin_m, 2)
    if not len(boxes) or not plans_m:
        return np.full(len(plans_m), frame.origin_m[2])
    return boxes[shapely.STRtree(shapely.box(*boxes[:, [0, 1, 3, 4]].T)).nearest(plans_m), 2]
