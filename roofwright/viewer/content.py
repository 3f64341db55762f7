"""What the page asks for, made from one state of a city. Positions are metres from an origin near the buildings."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from roofwright.export.buildings import as_text, buildings_of, wireframes_of
from roofwright.export.outlines import flat_faces
from roofwright.export.triangles import following_slots, mesh_of, slot_faces
from roofwright.geometry.render import EDGE_COLOURS
from roofwright.geometry.solid import GROUND_SURFACE, SURFACE_NAMES, Solid
from roofwright.geometry.wireframe import EDGE_KINDS
from roofwright.io.cityjson import Json, dumps
from roofwright.segment.flags import FLAGS
from roofwright.store.results import solids_of
from roofwright.store.snapshot import Batch, Snapshot
from roofwright.viewer import scales

LISTED = 50
MOST_POINTS = 100_000  # of one building; a browser without a graphics card turns slowly with more
FLAT_OUTLINE = len(SURFACE_NAMES)  # a kind of surface that only the viewer has
SHOWN_COLUMNS = ("building_id", "status", "roof_type", "height_m", "rmse_m")
TILES = """
    SELECT tile, min_x, min_y, max_x, max_y, ground_z
    FROM tiles
    LEFT JOIN (SELECT tile, median(ground_z) AS ground_z FROM store.buildings GROUP BY tile) USING (tile)
"""
# The box of each tile's roofs, which may fill only a corner of it, or reach beyond it.
ROOFS = """
    SELECT tile, [min(x1), min(y1), min(z1)] AS low, [max(x1), max(y1), max(z1)] AS high
    FROM store.wireframe_edges JOIN store.buildings USING (building_id)
    GROUP BY tile
"""


class Content:
    """It serves the buildings in parts: a tile, or a share of a large one. Footprints on no tile are only searched."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._units_m = snapshot, snapshot.reference.units_m
        self._selection = snapshot.select(["tile IS NOT NULL"])
        self._tiles = {row.pop("tile"): row for row in snapshot.rows(TILES)}
        (middle,) = snapshot.rows("SELECT median(min_x), median(min_y), median(ground_z) FROM (" + TILES + ")")
        x, y, z = (value or 0.0 for value in middle.values())
        self._origin_m = np.round([x * self._units_m[0], y * self._units_m[1], z])

    @property
    def part_count(self) -> int:
        return len(self._selection.spans)

    def city(self) -> Json:
        rows = self._snapshot.rows
        statuses = rows("SELECT status, count(*) AS count FROM store.buildings GROUP BY status")
        states = rows("SELECT state, count(*) AS count FROM store.tiles WHERE state <> 'done' GROUP BY 1 ORDER BY 1")
        (flagged,) = rows(f"SELECT count(*) AS count FROM store.buildings WHERE len({self._snapshot.flags}) > 0")
        tiles = {tile: self._box(tile) for tile in self._tiles}
        boxes = tiles | {row["tile"]: self._roofs_box(**row) for row in rows(ROOFS)}
        return {
            "name": self._snapshot.name,
            "crs": self._snapshot.reference.name,
            "statuses": {row["status"]: row["count"] for row in statuses},
            "flagged": flagged["count"],
            "unfinished": {row["state"]: row["count"] for row in states},
            "tiles": [box for box in tiles.values() if box],
            "parts": [{"count": span.count, "box": boxes[span.tile]} for span in self._selection.spans],
            "scales": {
                "height_m": _steps(scales.HEIGHT),
                "rmse_m": _steps(scales.FIT),
                "roof_type": _kinds(scales.ROOF_TYPE),
                "status": _kinds(scales.STATUS),
                "flags": _kinds(scales.DOUBT),
            },
            "unknown": scales.UNKNOWN,
            "edge_kinds": list(zip(EDGE_KINDS, EDGE_COLOURS, strict=True)),
        }

    def part(self, number: int) -> bytes:
        """A length, then JSON of that length, then arrays of 4-byte numbers: vertices, triangles and edges."""
        batch = self._selection.batch(self._selection.spans[number])
        shapes = self._shapes(batch)
        shown = batch.rows.select(SHOWN_COLUMNS).to_pydict()
        shown["flags"] = [None if flags is None else list(scales.DOUBT)[bool(flags)] for flags in self._flags(batch)]
        columns = {name: [values[row] for row in shapes] for name, values in shown.items()}
        vertices, triangles, edges, starts = _drawn(list(shapes.values()))
        arrays = [(vertices - self._origin_m).astype("<f4"), triangles.astype("<u4"), edges.astype("<u4")]
        text = dumps({"columns": columns, "starts": starts, "sizes": [array.size for array in arrays]})
        text += b" " * (-len(text) % 4)
        return b"".join([struct.pack("<I", len(text)), text, *(array.tobytes() for array in arrays)])

    def building(self, building_id: str) -> Json | None:
        if not (batch := self._snapshot.building(building_id)):
            return None
        (building,), (row,) = buildings_of(batch), batch.rows.to_pylist()
        own = self._snapshot.own_columns
        attributes: Json = {"tile": batch.tile} | building.attributes
        flags = attributes.pop("flags", []) if "flags" in own else []
        wireframe = wireframes_of(batch).get(building_id)
        points = self._snapshot.points(batch.tile, building_id) if row["point_count"] else np.empty((0, 3))
        shape = building.solid if building.shapes else self._outline(row["geometry"], batch.tile)
        return {
            "id": building_id,
            "flags": [(name, *FLAGS.get(name, ("", ""))) for name in flags],
            # As text, since a browser's numbers would drop the last digits of a long one.
            "attributes": [(name, as_text(v)) for name, v in attributes.items() if name in own and v is not None],
            "footprint": [(name, as_text(v)) for name, v in attributes.items() if name not in own and v is not None],
            "box": shape and self._local(np.array([shape.vertices.min(axis=0), shape.vertices.max(axis=0)])),
            "outline": shape and self._local(_ground_edges(shape)),
            "edges": self._local(wireframe.corners[wireframe.edges]) if wireframe else [],
            "edge_kinds": wireframe.kinds if wireframe else [],
            "points": None if points is None else self._local(points[:: len(points) // MOST_POINTS + 1]),
        }

    def search(self, text: str) -> list[Json]:
        """Ids that hold the text, in any case: the same one first, then those that start with it."""
        return self._snapshot.rows(
            "SELECT building_id, status, rmse_m FROM store.buildings WHERE contains(lower(building_id), lower($1))"
            " ORDER BY building_id <> $1, NOT starts_with(building_id, $1), lod IS NULL, building_id LIMIT $2",
            *(text, LISTED),
        )

    def worst(self) -> list[Json]:
        return self._snapshot.rows(
            "SELECT building_id, status, rmse_m FROM store.buildings WHERE rmse_m IS NOT NULL"
            " ORDER BY rmse_m DESC, building_id LIMIT ?",
            LISTED,
        )

    def flagged(self) -> list[Json]:
        flags = self._snapshot.flags
        return self._snapshot.rows(
            f"SELECT building_id, {flags} AS flags FROM store.buildings WHERE len({flags}) > 0"
            " ORDER BY lod IS NULL, footprint_area_m2 DESC, building_id LIMIT ?",
            LISTED,
        )

    def _flags(self, batch: Batch) -> list[list[str] | None]:
        return batch.rows["flags"].to_pylist() if "flags" in self._snapshot.own_columns else [None] * len(batch.rows)

    def _shapes(self, batch: Batch) -> dict[int, list[Solid]]:
        """By row: the parts of a building's best solid, or else its outline lying on the ground."""
        ids, lods = batch.rows["building_id"].to_pylist(), batch.rows["lod"].to_pylist()
        row_of = {key: row for row, key in enumerate(zip(ids, lods, strict=True))}
        shapes: dict[int, list[Solid]] = {}
        if any(lods):
            solids = batch.table("solids")
            keys = zip(solids["building_id"].to_pylist(), solids["lod"].to_pylist(), strict=True)
            for key, solid in zip(keys, solids_of(solids), strict=True):
                if key in row_of:
                    shapes.setdefault(row_of[key], []).append(solid)
        for row, lod in enumerate(lods):
            if not lod and (outline := self._outline(batch.rows["geometry"][row].as_py(), batch.tile)):
                shapes[row] = [outline]
        return shapes

    def _outline(self, wkb: bytes | None, tile: str | None) -> Solid | None:
        """As faces that look up, and so are drawn like a roof."""
        plan_m = shapely.transform(shapely.from_wkb(wkb), lambda xy: xy * self._units_m[0])
        return flat_faces(plan_m, self._ground(tile) + self._origin_m[2], FLAT_OUTLINE)

    def _box(self, tile: str) -> list[float] | None:
        """Its lowest and its highest corner, both on the ground."""
        plan = [self._tiles[tile][name] for name in ("min_x", "min_y", "max_x", "max_y")]
        if None in plan:
            return None
        corners = np.reshape(plan, (2, 2)) * self._units_m[0] - self._origin_m[:2]
        return np.column_stack([corners, [self._ground(tile)] * 2]).ravel().tolist()

    def _roofs_box(self, tile: str, low: list[float], high: list[float]) -> list[float]:
        corners = np.multiply([low, high], self._units_m) - self._origin_m
        corners[0, 2] = min(corners[0, 2], self._ground(tile))
        return corners.ravel().tolist()

    def _ground(self, tile: str | None) -> float:
        ground_z = self._tiles.get(tile, {}).get("ground_z")
        return 0.0 if ground_z is None else float(ground_z - self._origin_m[2])

    def _local(self, points_m: np.ndarray) -> np.ndarray:
        return np.round(points_m - self._origin_m, 3).ravel()


def _drawn(shapes: Sequence[Sequence[Solid]]) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[int]]:
    """Vertices, triangles but for the floors, each edge once, and where each building's vertices start."""
    if not shapes:
        return np.empty((0, 3)), np.empty(0), np.empty(0), [0]
    mesh = mesh_of([solid for parts in shapes for solid in parts])
    solid = mesh.solid
    edges = np.column_stack([solid.indices, solid.indices[following_slots(solid)]])
    once = (edges[:, 0] < edges[:, 1]) | (solid.surfaces[slot_faces(solid)] == FLAT_OUTLINE)
    starts = mesh.vertex_starts[np.cumsum([0, *map(len, shapes)])].tolist()
    return solid.vertices, mesh.triangles[mesh.surfaces != GROUND_SURFACE], edges[once], starts


def _ground_edges(solid: Solid) -> np.ndarray:
    on_ground = np.isin(solid.surfaces[slot_faces(solid)], (GROUND_SURFACE, FLAT_OUTLINE))
    return solid.vertices[np.column_stack([solid.indices, solid.indices[following_slots(solid)]])[on_ground]]


def _steps(steps: scales.Steps) -> dict[str, Any]:
    return {"limits": steps.limits_m, "labels": steps.labels, "colours": steps.colours}


def _kinds(colours: dict[str, str]) -> dict[str, Any]:
    return {"labels": list(colours), "colours": list(colours.values())}
