"""Where things lie on the page: in metres from an origin near the buildings, since a browser has 32-bit reals."""

from __future__ import annotations

import math

import numpy as np
import shapely

from roofwright.export.outlines import FARTHEST_M
from roofwright.store.snapshot import Snapshot

TILES = """
    SELECT tile, min_x, min_y, max_x, max_y, ground_z, top_z
    FROM store.tiles
    LEFT JOIN (
        SELECT tile, median(ground_z) AS ground_z, max(ground_z + height_m) AS top_z FROM store.buildings GROUP BY tile
    ) USING (tile)
    ORDER BY tile
"""
SIDES = ("min_x", "min_y", "max_x", "max_y")


class Frame:
    """The page has no terrain, so what has no ground level of its own lies at the median one of its tile."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._unit_m = snapshot.reference.plan_unit_m
        self._tiles = {row["tile"]: row for row in snapshot.rows(TILES)}
        (middle,) = snapshot.rows(f"SELECT median(min_x), median(min_y), median(ground_z) FROM ({TILES})")
        x, y, z = (value or 0.0 for value in middle.values())
        self.origin_m = np.round([x * self._unit_m, y * self._unit_m, z])

    def local(self, points_m: np.ndarray) -> np.ndarray:
        return np.round(points_m - self.origin_m, 3).ravel()

    def plan_m(self, wkb: bytes | None) -> shapely.Geometry | None:
        """None if the outline has no place on Earth."""
        return self.plans_m([wkb])[0]

    def plans_m(self, wkbs: list[bytes | None]) -> np.ndarray:
        plans = shapely.from_wkb(np.array(wkbs, object))
        if self._unit_m != 1:
            plans = shapely.transform(plans, lambda xy: xy * self._unit_m)
        return np.where(np.abs(shapely.bounds(plans)).max(axis=1) < FARTHEST_M, plans, np.array(None))

    def ground_z(self, tile: str | None, own_z: float | None = None) -> float:
        levels_z = (own_z, self._tiles.get(tile, {}).get("ground_z"), self.origin_m[2])
        return next(float(z) for z in levels_z if z is not None and math.isfinite(z))

    def tile_boxes(self) -> dict[str, list[float]]:
        """The lowest and the highest corner of each tile that has points, from its ground to its highest roof."""
        boxes = {}
        for tile, row in self._tiles.items():
            if row["min_x"] is not None:
                x0, y0, x1, y1 = (row[name] * self._unit_m for name in SIDES)
                corners = [(x0, y0, self.ground_z(tile)), (x1, y1, self.ground_z(tile, row["top_z"]))]
                boxes[tile] = self.local(np.array(corners)).tolist()
        return boxes
