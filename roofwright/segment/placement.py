"""Moving each side of an outline to where the roof ends, or to the wall under it."""

from __future__ import annotations

import numpy as np

from roofwright.segment.grid import PointGrid, cell_keys
from roofwright.segment.straighten import Sides

WALL_DROP_M = 1.0  # a point this far under the top of its column is on a wall
COLUMN_M = 0.5
BAND_M = 1.0  # points further from a side have no say in its place
TOLERANCE_M = 0.3  # a point further than this from the model counts as lost
SOFTNESS_M = 0.04  # about a survey's noise
SHIFTS_M = np.arange(-0.6, 0.41, 0.025)  # inwards by the depth of eaves, outwards by what the rough ring cuts off
STAY_PENALTY = 0.5  # in rows of points for each m² of shift: without wall points a side stays at the roof's edge


class Placer:
    """Places sides among one block's (n, 3) points."""

    def __init__(self, points: np.ndarray, spacing_m: float) -> None:
        self._grid, self._spacing_m = PointGrid(points), spacing_m
        self._on_wall = np.zeros(len(points), bool)
        for offset in ((0, 0), (0.5, 0), (0, 0.5), (0.5, 0.5)):  # overlapping columns, so that borders hide nothing
            keys, column = np.unique(
                cell_keys(points[:, :2] + COLUMN_M * np.array(offset), COLUMN_M), return_inverse=True
            )
            top = np.full(len(keys), -np.inf)
            np.maximum.at(top, column, points[:, 2])
            self._on_wall |= points[:, 2] < top[column] - WALL_DROP_M

    def place(self, sides: Sides) -> Sides:
        """The same sides, each shifted to lose the fewest points: those outside it, and wall points inside."""
        centres = sides.centres.copy()
        ends = np.roll(sides.starts, -1, axis=0)
        for centre, direction, start, end in zip(centres, sides.directions, sides.starts, ends, strict=True):
            outward = np.array([direction[1], -direction[0]])
            near = np.sort(self._grid.within((*np.minimum(start, end), *np.maximum(start, end)), BAND_M))
            offsets = self._grid.xyz[near, :2] - centre
            along, out = offsets @ direction, offsets @ outward
            first, last = (start - centre) @ direction, (end - centre) @ direction
            beside = (along > first + TOLERANCE_M) & (along < last - TOLERANCE_M) & (np.abs(out) < BAND_M)
            if not beside.any():
                continue
            gap = out[beside] - SHIFTS_M[:, None]
            gap = np.where(self._on_wall[near[beside]], np.abs(gap), gap)
            lost = np.sum(1 / (1 + np.exp((TOLERANCE_M - gap) / SOFTNESS_M)), axis=1)
            centre += (
                outward * SHIFTS_M[np.argmin(lost + STAY_PENALTY * (last - first) / self._spacing_m * SHIFTS_M**2)]
            )
        return Sides(centres, sides.directions, sides.starts)
