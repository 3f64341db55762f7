"""Finding points by place, and cells that are the same in every window of a survey."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from roofwright.geometry.planar import grouped
from roofwright.jit import kernel

BUCKET_M = 2.0  # small beside a house, so that a query looks at few points outside its box
MAX_BUCKETS_A_SIDE = 1024  # buckets grow instead, so that one stray coordinate cannot exhaust the memory
WAYS = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1))  # from a cell to those around it
MOST_TIES = 40
_KEY_ROW = 1 << 32


class PointGrid:
    """An index of (n, 3) points by plan position. Its layout never shows in which points a query finds."""

    def __init__(self, xyz: np.ndarray) -> None:
        self.xyz = np.ascontiguousarray(xyz, dtype=np.float64)
        x, y = self.xyz[:, :2].T if len(xyz) else np.zeros((2, 1))
        self._x0, self._y0 = float(x.min()), float(y.min())
        width, height = float(x.max()) - self._x0, float(y.max()) - self._y0
        self._size = max(BUCKET_M, max(width, height) / MAX_BUCKETS_A_SIDE)
        self._columns, self._rows = int(width / self._size) + 1, int(height / self._size) + 1
        buckets = raster_cells(self.xyz, self._x0, self._y0, self._size, self._rows)
        self._starts, self._order = grouped(buckets, self._columns * self._rows)

    def within(self, bounds: Sequence[float], margin_m: float = 0.0) -> np.ndarray:
        """Indices of the points in the box (x0, y0, x1, y1), grown by a margin, in no particular order."""
        x0, y0, x1, y1 = bounds
        box = (x0 - margin_m, y0 - margin_m, x1 + margin_m, y1 + margin_m)
        layout = (self._x0, self._y0, self._size, self._columns, self._rows)
        return _in_box(self.xyz, self._starts, self._order, *layout, *box)


def cell_keys(xy: np.ndarray, cell_m: float) -> np.ndarray:
    """One integer for each point's cell, counted from the origin of the coordinates. They sort by x, then y."""
    column, row = (np.floor(xy[:, axis] / cell_m).astype(np.int64) for axis in (0, 1))
    return column * _KEY_ROW + (row + _KEY_ROW // 2)


def key_cells(keys: np.ndarray) -> np.ndarray:
    """The (n, 2) column and row that `cell_keys` packed."""
    return np.column_stack([keys // _KEY_ROW, keys % _KEY_ROW - _KEY_ROW // 2])


def in_order(points: np.ndarray) -> np.ndarray:
    """(n, 3) points sorted by x, y and z, so that sums and ties do not depend on how they came."""
    return points[place_order(points)]


def place_order(points: np.ndarray) -> np.ndarray:
    """The indices that sort (n, 3) points so. Sorting by x alone and then mending its ties is quicker than lexsort."""
    points = np.require(points, np.float64, ("C", "W"))
    order = points[:, 0].argsort()
    return order if _sort_ties(points, order) else np.lexsort(points.T[::-1])


@kernel
def _sort_ties(points: np.ndarray, order: np.ndarray) -> bool:
    """By insertion. It gives up where many points share an x, as those of a raster do."""
    for rank in range(1, len(order)):
        point, slot = order[rank], rank
        while slot and points[order[slot - 1], 0] == points[point, 0]:
            other = order[slot - 1]
            if (points[other, 1], points[other, 2], other) < (points[point, 1], points[point, 2], point):
                break
            order[slot], slot = other, slot - 1
        order[slot] = point
        if rank - slot > MOST_TIES:
            return False
    return True


@kernel
def raster_cells(xyz: np.ndarray, x0: float, y0: float, size: float, rows: int) -> np.ndarray:
    """Each point's cell, as an index into a flattened raster that has its corner at (x0, y0)."""
    buckets = np.empty(len(xyz), np.int64)
    for i in range(len(xyz)):
        buckets[i] = int((xyz[i, 0] - x0) / size) * rows + int((xyz[i, 1] - y0) / size)
    return buckets


@kernel
def _in_box(
    xyz: np.ndarray,
    starts: np.ndarray,
    order: np.ndarray,
    x0: float,
    y0: float,
    size: float,
    columns: int,
    rows: int,
    left: float,
    bottom: float,
    right: float,
    top: float,
) -> np.ndarray:
    first_column, end_column = max(int((left - x0) / size), 0), min(int((right - x0) / size) + 1, columns)
    first_row = min(max(int((bottom - y0) / size), 0), rows)
    end_row = max(min(int((top - y0) / size) + 1, rows), first_row)
    count = 0
    for column in range(first_column, end_column):
        count += starts[column * rows + end_row] - starts[column * rows + first_row]
    found = np.empty(count, np.int64)
    count = 0
    for column in range(first_column, end_column):
        for slot in range(starts[column * rows + first_row], starts[column * rows + end_row]):
            i = order[slot]
            if left <= xyz[i, 0] <= right and bottom <= xyz[i, 1] <= top:
                found[count] = i
                count += 1
    return found[:count]
