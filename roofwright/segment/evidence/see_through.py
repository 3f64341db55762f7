"""Layers that pulses pass through, such as crowns and glass.

A point of such a layer has much lower points on every side, where the edge of a solid roof has them on one side only.
Wires, railings and chimneys pass that test too, so a layer must also be broad.
"""

from __future__ import annotations

import numpy as np

from roofwright.segment.evidence.enclosure import Ring, in_ring
from roofwright.segment.evidence.surroundings import Surroundings

DROP_M, DIP = 0.6, 1.5  # how much lower the points around must be, and by how much more for each metre of distance
BELOW_SPACINGS = 2.7  # how far around they are sought
WALL_M = 0.25  # points of one wall lie this far apart across it
INNER_M, REACH_M, REACH_SPACINGS = 0.6, 1.5, 3.5  # the ring in which a layer goes on around each of its inner points
LAYER_M = 1.0  # points that are lower by more are under the layer
POROUS_SHARE = 0.7  # of the points at a layer's level must let pulses through
LEAST_INNER_POINTS = 6


def layer_reach_m(around: Surroundings) -> float:
    return max(REACH_M, REACH_SPACINGS * around.spacing_m)


def floating(around: Surroundings, mask: np.ndarray, drop_m: float = DROP_M) -> np.ndarray:
    """Those of the points that have lower ones on every side."""
    xyz, found = around.cloud.xyz, np.zeros(len(mask), bool)
    below = Ring(WALL_M, max(BELOW_SPACINGS * around.spacing_m, 3 * WALL_M), drop_m, DIP)
    found[mask] = in_ring(xyz.compress(mask, axis=0), xyz, below)[0]
    return found


def inner_points(around: Surroundings, porous: np.ndarray, raised: np.ndarray, reach_m: float) -> np.ndarray:
    """The rows of the porous points that have such points on every side at their own level, and few solid ones."""
    xyz, rows = around.cloud.xyz, np.flatnonzero(porous)
    level = Ring(INNER_M, reach_m, most_drop_m=LAYER_M)
    points = xyz.take(rows, axis=0)
    is_enclosed, counts = in_ring(points, points, level)
    if np.count_nonzero(is_enclosed) < LEAST_INNER_POINTS:
        return rows[:0]
    rows, counts = rows[is_enclosed], counts[is_enclosed]
    return rows[counts >= POROUS_SHARE * in_ring(xyz[rows], xyz[raised], level)[1]]
