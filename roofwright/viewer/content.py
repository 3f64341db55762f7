"""What the page asks for, made from one state of a city."""

from __future__ import annotations

import struct
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from roofwright.geometry.render import EDGE_COLOURS
from roofwright.geometry.solid import Solid
from roofwright.geometry.wireframe import EDGE_KINDS
from roofwright.io.cityjson import Json, dumps
from roofwright.store.results import solids_of
from roofwright.store.snapshot import Batch, Snapshot, Span
from roofwright.viewer import scales
from roofwright.viewer.blocks import Block, read_blocks
from roofwright.viewer.changes import Changes, lost_height_m, read_changes
from roofwright.viewer.frame import Frame
from roofwright.viewer.listing import Listing
from roofwright.viewer.meshes import block, drawn

if TYPE_CHECKING:
    from roofwright.viewer.chosen import Chosen

COLUMNS = ("building_id", "status", "roof_type", "height_m", "rmse_m", "flags", "change", "position")
SELECTED = """
    building_id, status, roof_type, height_m, rmse_m, {flags} AS flags, lod, ground_z, volume_m3, tile,
    ST_AsWKB(CASE WHEN lod IS NULL THEN geometry END) AS geometry
"""
BUILT_PLANS = "SELECT ST_AsWKB(geometry) FROM store.buildings WHERE tile = ? AND lod IS NOT NULL"
FEW_PARTS = 16  # so few fill the first view, which is then fitted to their buildings rather than to their tiles


class Content:
    """It serves the buildings in parts: a tile, or a share of a large one. Footprints on no tile are only listed."""

    def __init__(self, snapshot: Snapshot, compared: Path | None = None) -> None:
        self._snapshot, self._frame = snapshot, Frame(snapshot)
        self._selection = snapshot.select(["tile IS NOT NULL"], columns=SELECTED.format(flags=snapshot.flags))
        self._changes = read_changes(compared, snapshot) if compared else Changes()
        self._groups = read_blocks(snapshot, self._frame, self._changes)
        self._blocks = {each.id: each for group in self._groups for each in group}

    @property
    def part_count(self) -> int:
        return len(self._selection.spans) + len(self._groups)

    @cached_property
    def listing(self) -> Listing:
        return Listing(self._selection, list(self._blocks.values()), self._changes)

    @cached_property
    def _chosen(self) -> Chosen:
        from roofwright.viewer.chosen import (
            Chosen,
        )  # SciPy and Numba are slow to load, and the first view needs neither

        return Chosen(self._snapshot, self._frame, self._changes)

    def city(self) -> Json:
        rows = self._snapshot.rows
        statuses = rows("SELECT status, count(*) AS count FROM store.buildings GROUP BY status")
        states = rows("SELECT state, count(*) AS count FROM store.tiles WHERE state <> 'done' GROUP BY 1 ORDER BY 1")
        (flagged,) = rows(f"SELECT count(*) AS count FROM store.buildings WHERE len({self._snapshot.flags}) > 0")
        tiles = self._frame.tile_boxes()
        parts: list[Json] = [
            {"count": span.count, "box": self._box(span, tiles.get(span.tile or ""))} for span in self._selection.spans
        ]
        parts += [{"count": len(group), "box": self._group_box(group)} for group in self._groups]
        return {
            "name": self._snapshot.name,
            "crs": self._snapshot.reference.name,
            "origin": self._frame.origin_m,
            "compared": self._changes.name,
            "statuses": {row["status"]: row["count"] for row in statuses},
            "flagged": flagged["count"],
            "unmapped": sum(each.status == scales.UNMAPPED for each in self._blocks.values()),
            "unfinished": {row["state"]: row["count"] for row in states},
            "tiles": [[*box[:5], box[2]] for box in tiles.values()],
            "parts": parts,
            "scales": {
                "height_m": _steps(scales.HEIGHT),
                "rmse_m": _steps(scales.FIT),
                "roof_type": _kinds(scales.ROOF_TYPE),
                "status": _kinds(scales.SHOWN_STATUS),
                "flags": _kinds(scales.DOUBT),
                "change": _kinds(scales.CHANGE),
            },
            "distance_scale": _steps(scales.DISTANCE) | {"labels": scales.DISTANCE_LABELS},
            "point_kinds": _kinds({name: colour for name, (colour, _) in scales.POINT_KINDS.items()}),
            "unknown": scales.UNKNOWN,
            "edge_kinds": list(zip(EDGE_KINDS, EDGE_COLOURS, strict=True)),
        }

    def part(self, number: int) -> bytes:
        """A length, then JSON of that length, then arrays of 4-byte numbers: vertices, triangles and edges."""
        spans = self._selection.spans
        shown = self._buildings(spans[number]) if number < len(spans) else self._group(number - len(spans))
        columns = {name: [row.get(name) for row, _ in shown] for name in COLUMNS}
        vertices, triangles, edges, starts = drawn([solids for _, solids in shown])
        arrays = [(vertices - self._frame.origin_m).astype("<f4"), triangles.astype("<u4"), edges.astype("<u4")]
        text = dumps({"columns": columns, "starts": starts, "sizes": [array.size for array in arrays]})
        text += b" " * (-len(text) % 4)
        return b"".join([struct.pack("<I", len(text)), text, *(array.tobytes() for array in arrays)])

    def building(self, building_id: str, lod: str | None = None) -> Json | None:
        if each := self._blocks.get(building_id):
            return self._chosen.block(each) | {"row": _block_row(each)}
        batch = self._snapshot.building(building_id)
        return self._chosen.building(batch, lod) | {"row": self._rows(batch)[0]} if batch else None

    def surroundings(self, building_id: str) -> Json | None:
        source = self._blocks.get(building_id) or self._snapshot.building(building_id)
        return self._chosen.surroundings(source) if source else None

    def _rows(self, batch: Batch) -> list[Json]:
        """What a building can be coloured by."""
        rows = batch.rows.select([name for name in COLUMNS if name in self._snapshot.own_columns]).to_pylist()
        for row in rows:
            row["flags"] = None if row.get("flags") is None else list(scales.DOUBT)[bool(row["flags"])]
            row["change"] = self._changes.by_id.get(row["building_id"], {}).get("change")
        return rows

    def _buildings(self, span: Span) -> list[tuple[Json, list[Solid]]]:
        """Each with the parts of its best solid, or else its outline lying on the ground."""
        batch = self._selection.batch(span)
        rows, lods = self._rows(batch), batch.rows["lod"].to_pylist()
        shapes: dict[tuple[str, str | None], list[Solid]] = {}
        if any(lods):
            solids = batch.table("solids")
            keys = zip(solids["building_id"].to_pylist(), solids["lod"].to_pylist(), strict=True)
            for key, solid in zip(keys, solids_of(solids), strict=True):
                shapes.setdefault(key, []).append(solid)
        shown = []
        for index, (row, lod) in enumerate(zip(rows, lods, strict=True)):
            if own := shapes.get((row["building_id"], lod)) if lod else self._outline(batch, index):
                shown.append((row | {"position": span.first + index}, own))
        return shown

    def _outline(self, batch: Batch, index: int) -> list[Solid]:
        name, wkb, own_z = (batch.rows[each][index].as_py() for each in ("building_id", "geometry", "ground_z"))
        height_m = lost_height_m(self._changes.by_id.get(name))
        shape = block(self._frame.plan_m(wkb), self._frame.ground_z(batch.tile, own_z), height_m)
        return [shape] if shape else []

    def _group(self, number: int) -> list[tuple[Json, list[Solid]]]:
        first = list(accumulate(map(len, self._groups), initial=len(self._selection) + 1))[number]
        return [
            (_block_row(each) | {"position": position}, [solid])
            for position, each in enumerate(self._groups[number], first)
            if (solid := each.solid)
        ]

    def _box(self, span: Span, tile_box: list[float] | None) -> list[float] | None:
        """Buildings may fill only a corner of their tile, or reach beyond it."""
        if not tile_box or len(self._selection.spans) > FEW_PARTS:
            return tile_box
        plans = shapely.from_wkb(self._snapshot.table(BUILT_PLANS, span.tile)[0].to_pylist())
        if not len(plans):
            return tile_box
        x0, y0, x1, y1 = shapely.total_bounds(plans) * self._snapshot.reference.plan_unit_m
        x, y, _ = self._frame.origin_m
        return [float(side) for side in (x0 - x, y0 - y, tile_box[2], x1 - x, y1 - y, tile_box[5])]

    def _group_box(self, group: list[Block]) -> np.ndarray:
        x0, y0, x1, y1 = shapely.total_bounds([each.plan_m for each in group])
        levels_z = [z for each in group for z in (each.ground_z, each.ground_z + (each.height_m or 0))]
        return self._frame.local(np.array([(x0, y0, min(levels_z)), (x1, y1, max(levels_z))]))


def _block_row(each: Block) -> Json:
    change = each.change and each.change["change"]
    return {"building_id": each.id, "status": each.status, "height_m": each.height_m, "change": change}


def _steps(steps: scales.Steps) -> dict[str, Any]:
    return {"limits": steps.limits_m, "labels": steps.labels, "colours": steps.colours}


def _kinds(colours: dict[str, str]) -> dict[str, Any]:
    return {"labels": list(colours), "colours": list(colours.values())}
