"""The one elevation at which a building's walls end."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from roofwright.geometry.cloud import GROUND, Cloud
from roofwright.segment.grid import PointGrid
from roofwright.segment.plan import nearest_edges

RINGS_M = (2.5, 6.0, 15.0)  # ground is sought this far out, stopping at the first ring that holds enough
STRETCH_M = 5.0  # the ground beside this much wall is taken as level
STRETCH_POINTS = 3  # fewest points whose median shrugs off one wrong one
ENOUGH_POINTS = 8
STOREY_M = 2.5  # the least that a roof is taken to stand above ground that was never seen


def ground_level(
    cloud: Cloud, grid: PointGrid, edges: np.ndarray, bounds: Sequence[float], roof_points: np.ndarray
) -> float:
    """The ground beside the lowest stretch of the outline, so that on a slope no wall ends in the air."""
    for ring_m in RINGS_M:
        near = grid.within(bounds, ring_m)
        ground = near[cloud.classes[near] == GROUND]
        distance, _, way = nearest_edges(edges, grid.xyz, ground)
        close = distance <= ring_m
        z = grid.xyz[ground[close], 2]
        if len(z) >= ENOUGH_POINTS:
            return _lowest_stretch(z, (way[close] / STRETCH_M).astype(np.int64))
    if len(z):
        return float(np.median(z))
    return _unseen_ground(grid.xyz[near, 2], roof_points[:, 2])


def _lowest_stretch(z: np.ndarray, stretch: np.ndarray) -> float:
    counts = np.bincount(stretch)
    middles = (np.cumsum(counts) - counts + (counts - 1) // 2)[counts >= STRETCH_POINTS]
    if not len(middles):
        return float(np.sort(z)[1])
    return float(z[np.lexsort((z, stretch))[middles]].min())


def _unseen_ground(near_z: np.ndarray, roof_z: np.ndarray) -> float:
    """Walls, water and cars reach down to about the ground. Where there are only roofs, allow one storey."""
    if not len(near_z):
        return math.nan
    lowest = float(np.percentile(near_z, 0.5))
    return min(lowest, float(np.percentile(roof_z, 20)) - STOREY_M) if len(roof_z) else lowest
