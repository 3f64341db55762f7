"""A building without a solid, as its outline lying on the ground: level of detail 0."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import shapely

from roofwright.export.buildings import Building, buildings_of
from roofwright.geometry.solid import GRID_M, GROUND_SURFACE, Solid
from roofwright.io.cityjson import OUTLINE_LOD, Shape
from roofwright.store.columns import first_corners

if TYPE_CHECKING:  # a run's workers load this module, and need no DuckDB
    from roofwright.store.snapshot import Batch, Selection

# Validators take corners that are closer than a millimetre for one.
SHORTEST_EDGE_M = 0.002
# No map of the Earth reaches this far. Beyond it lie no-data values, which would overflow the grid.
FARTHEST_M = 1e9
GROUNDS = "SELECT ST_AsWKB(geometry), ground_z FROM store.buildings WHERE isfinite(ground_z)"


class Outlines:
    """Each lies at its own `ground_z`, or else at that of the nearest building that has one, or else at 0."""

    def __init__(self, selection: Selection) -> None:
        self.selection = selection

    def __iter__(self) -> Iterator[Building]:
        return (building for batch in self.selection for building in self.buildings_of(batch))

    def buildings_of(self, batch: Batch) -> list[Building]:
        """One for each row. A footprint that has no area gives no shape."""
        plans, levels_m = self._laid(batch)
        faces = map(flat_faces, _on_grid(plans), levels_m, [GROUND_SURFACE] * len(plans))
        return [
            replace(building, shapes=[Shape(0, OUTLINE_LOD, solid, [])] if solid else [])
            for building, solid in zip(buildings_of(batch), faces, strict=True)
        ]

    def widened(self, extent_m: list[float] | None) -> list[float] | None:
        """The box, low corner first, that holds these outlines and `extent_m`."""
        boxes = [np.reshape(extent_m or [], (-1, 3))]
        for plans, levels_m in map(self._laid, self.selection):
            boxes.append(np.column_stack([shapely.bounds(plans).reshape(-1, 2), np.repeat(levels_m, 2)]))
            boxes[-1][:, :2] = np.round(boxes[-1][:, :2] / GRID_M) * GRID_M
        corners = np.vstack(boxes)
        corners = corners[np.isfinite(corners).all(axis=1)]
        return [*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist()] if len(corners) else None

    def _laid(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Polygons and the height of each, in metres."""
        plans = shapely.from_wkb(batch.rows["geometry"].to_pylist())
        levels_m = np.array(batch.rows["ground_z"].to_pylist(), float)
        unit_m = batch.snapshot.reference.plan_unit_m
        plans[~(np.abs(shapely.bounds(plans)).max(axis=1) * unit_m < FARTHEST_M)] = None
        if (unknown := ~np.isfinite(levels_m) & ~shapely.is_missing(plans)).any():
            tree, known_m = self._grounds
            asked, nearest = tree.query_nearest(shapely.centroid(plans[unknown]), all_matches=False)
            levels_m[np.flatnonzero(unknown)[asked]] = known_m[nearest]
        return shapely.transform(plans, lambda xy: xy * unit_m), np.round(np.nan_to_num(levels_m) / GRID_M) * GRID_M

    @cached_property
    def _grounds(self) -> tuple[shapely.STRtree, np.ndarray]:
        """A corner stands for each building, since parsing the outlines of a whole city takes seconds."""
        found = [np.empty((0, 3))]
        for rows in self.selection.snapshot.stream(GROUNDS):
            found.append(np.column_stack([first_corners(rows[0]), np.from_dlpack(rows[1])]))
        xyz = np.vstack(found)
        xyz = xyz[np.isfinite(xyz[:, 0])]
        xyz = xyz[np.lexsort(xyz.T)]  # or the order of the rows would settle ties
        return shapely.STRtree(shapely.points(xyz[:, :2])), xyz[:, 2]


def _on_grid(plans_m: np.ndarray) -> np.ndarray:
    """Valid polygons on the solids' grid. For nearly all it is enough to round the corners."""
    plans_m = shapely.simplify(plans_m, SHORTEST_EDGE_M)
    rounded = shapely.transform(plans_m, lambda xy: np.round(xy / GRID_M) * GRID_M)
    is_hard = ~shapely.is_valid(rounded) | (_shortest_edges_m(rounded) < SHORTEST_EDGE_M)
    valid = shapely.make_valid(plans_m[is_hard], method="structure", keep_collapsed=False)
    rounded[is_hard] = shapely.set_precision(valid, GRID_M)
    return rounded


def _shortest_edges_m(plans_m: np.ndarray) -> np.ndarray:
    xy, owners = shapely.get_coordinates(plans_m, return_index=True)
    shortest_m = np.full(len(plans_m), np.inf)
    np.minimum.at(shortest_m, owners[1:], np.where(np.diff(owners), np.inf, np.hypot(*np.diff(xy, axis=0).T)))
    return shortest_m


def flat_faces(plan_m: shapely.Geometry | None, level_m: float, surface: int) -> Solid | None:
    """A face that looks up for each polygon. They close no volume."""
    plan_m = shapely.orient_polygons(plan_m)
    if isinstance(plan_m, shapely.Polygon) and not plan_m.is_empty and not shapely.get_num_interior_rings(plan_m):
        rings = [[shapely.get_coordinates(plan_m)[:-1]]]  # as most are, and several times quicker
    else:
        polygons = shapely.get_parts(plan_m)
        rings = [[shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(each)] for each in polygons]
    if not (faces := [face for face in rings if face]):
        return None
    corners = np.vstack([ring for face in faces for ring in face])
    numbers = iter(range(len(corners)))
    numbered = [[[next(numbers) for _ in ring] for ring in face] for face in faces]
    return Solid.from_faces(
        np.column_stack([corners, np.full(len(corners), level_m)]), numbered, [surface] * len(faces)
    )
