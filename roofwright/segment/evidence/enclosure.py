"""Whether points have others on every side of them in plan."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from roofwright.geometry.planar import grouped
from roofwright.jit import kernel, leaf

SECTORS = 16
EVERY_SECTOR = (1 << SECTORS) - 1
TAN_SECTOR = math.tan(2 * math.pi / SECTORS)


class Ring(NamedTuple):
    """The others that count for a point: those between two radii, and lower than it by an amount within a range.

    The least drop grows by `dip` for each metre of distance. It is negative where higher points count too.
    """

    inner_m: float
    outer_m: float
    least_drop_m: float = -math.inf
    dip: float = 0.0
    most_drop_m: float = math.inf


def in_ring(points: np.ndarray, others: np.ndarray, ring: Ring) -> tuple[np.ndarray, np.ndarray]:
    """For (n, 3) points: whether the others in the ring leave no third of the compass empty, and how many they are."""
    if not len(points) or not len(others):
        return np.zeros(len(points), bool), np.zeros(len(points), np.int64)
    return _in_ring(points, others, Ring(*map(float, ring)))


@kernel
def _in_ring(points: np.ndarray, others: np.ndarray, ring: Ring) -> tuple[np.ndarray, np.ndarray]:
    x0, y0, x1, y1, side_m = np.inf, np.inf, -np.inf, -np.inf, ring.outer_m
    for other in range(len(others)):
        x, y = others[other, 0], others[other, 1]
        x0, y0, x1, y1 = min(x0, x), min(y0, y), max(x1, x), max(y1, y)
    columns, rows = int((x1 - x0) / side_m) + 1, int((y1 - y0) / side_m) + 1
    cells, lowest = np.zeros(len(others), np.int64), np.full(columns * rows, np.inf)
    for other in range(len(others)):
        cells[other] = int((others[other, 0] - x0) / side_m) * rows + int((others[other, 1] - y0) / side_m)
        lowest[cells[other]] = min(lowest[cells[other]], others[other, 2])
    starts, members = grouped(cells, columns * rows)
    xs, ys, zs = np.zeros(len(others)), np.zeros(len(others)), np.zeros(len(others))
    for slot, other in enumerate(members):
        xs[slot], ys[slot], zs[slot] = others[other, 0], others[other, 1], others[other, 2]
    is_enclosed, counts = np.zeros(len(points), np.bool_), np.zeros(len(points), np.int64)
    for point in range(len(points)):
        x, y, z, sectors = points[point, 0], points[point, 1], points[point, 2], 0
        column, row = math.floor((x - x0) / side_m), math.floor((y - y0) / side_m)
        for near_column in range(max(column - 1, 0), min(column + 2, columns)):
            first, end = near_column * rows + max(row - 1, 0), near_column * rows + min(row + 2, rows)
            while first < end and z - lowest[first] < ring.least_drop_m:
                first += 1
            while first < end and z - lowest[end - 1] < ring.least_drop_m:
                end -= 1
            if first < end:
                near = slice(starts[first], starts[end])
                seen, count = _sectors(xs[near], ys[near], zs[near], x, y, z, ring)
                sectors, counts[point] = sectors | seen, counts[point] + count
        twice = sectors | sectors << SECTORS
        is_enclosed[point] = (twice | twice >> 1 | twice >> 2 | twice >> 3 | twice >> 4) & EVERY_SECTOR == EVERY_SECTOR
    return is_enclosed, counts


@leaf
def _sectors(
    xs: np.ndarray, ys: np.ndarray, zs: np.ndarray, x: float, y: float, z: float, ring: Ring
) -> tuple[int, int]:
    """A bit for each sixteenth of the compass, anticlockwise from east, in which the ring holds one of the points, and
    how many it holds. Without a branch in the loop, the processor takes several points at a time."""
    sectors = count = 0
    for i in range(len(xs)):
        dx, dy, drop_m = xs[i] - x, ys[i] - y, z - zs[i]
        square = dx * dx + dy * dy
        is_held = (ring.least_drop_m <= drop_m) & (drop_m <= ring.most_drop_m)
        is_held &= (ring.inner_m**2 < square) & (square <= ring.outer_m**2)
        is_held &= ring.dip**2 * square <= (drop_m - ring.least_drop_m) ** 2
        is_south = dy < 0
        is_turned = (-dx if is_south else dx) < 0
        along, across = abs(dy if is_turned else dx), abs(dx if is_turned else dy)
        sector = 8 * is_south + 4 * is_turned
        sector += (across > TAN_SECTOR * along) + (across > along) + (TAN_SECTOR * across > along)
        sectors, count = sectors | np.int64(is_held) << sector, count + is_held
    return sectors, count
