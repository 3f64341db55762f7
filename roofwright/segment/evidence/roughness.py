"""Telling foliage from roofs by how far points stray from a plane."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from roofwright.jit import kernel

NEIGHBOURS = 10
# The thickness of a point's neighbourhood, for its radius. Leaves give about 0.25, a ridge 0.15, and a plane 0.05.
ROUGHNESS = 0.15
EVEN_M = 0.07  # the RMS by which the tops of nine cells of one roof face stray from their plane


def local_shapes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each of (n, 3) points lies among rough ones, and the upward part of its normal."""
    if len(points) <= NEIGHBOURS:
        return np.ones(len(points), bool), np.zeros(len(points))
    radii_m, near = KDTree(points, balanced_tree=False).query(points, NEIGHBOURS)
    offsets = points[near] - points[near].mean(axis=1, keepdims=True)
    spreads, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets / NEIGHBOURS)
    is_rough = spreads[:, 0] > (ROUGHNESS * radii_m[:, -1]) ** 2
    return is_rough[near].mean(axis=1) >= 0.5, np.abs(axes[:, 2, 0])


@kernel
def uneven_cells(points: np.ndarray, cells: np.ndarray, columns: int, rows: int) -> np.ndarray:
    """The raster of the cells whose highest point lies in no three by three cells that are planar.

    It is far cheaper than `local_shapes`, and says where that is worth asking.
    """
    tops = np.full(columns * rows, -1)
    for point in range(len(points)):
        if tops[cells[point]] < 0 or points[point, 2] > points[tops[cells[point]], 2]:
            tops[cells[point]] = point
    uneven = np.zeros((columns, rows), np.bool_)
    for column in range(columns):
        for row in range(rows):
            uneven[column, row] = tops[column * rows + row] >= 0
    for column in range(1, columns - 1):
        for row in range(1, rows - 1):
            middle = tops[column * rows + row]
            if middle < 0:
                continue
            count = sx = sy = sz = xx = yy = xy = xz = yz = zz = 0.0
            for step in range(9):
                top = tops[(column + step // 3 - 1) * rows + row + step % 3 - 1]
                if top >= 0:
                    x, y = points[top, 0] - points[middle, 0], points[top, 1] - points[middle, 1]
                    z = points[top, 2] - points[middle, 2]
                    count, sx, sy, sz = count + 1, sx + x, sy + y, sz + z
                    xx, yy, xy, xz, yz, zz = xx + x * x, yy + y * y, xy + x * y, xz + x * z, yz + y * z, zz + z * z
            xx, yy, xy = xx - sx * sx / count, yy - sy * sy / count, xy - sx * sy / count
            xz, yz, zz = xz - sx * sz / count, yz - sy * sz / count, zz - sz * sz / count
            explained = (xz * xz * yy - 2 * xz * yz * xy + yz * yz * xx) / (xx * yy - xy * xy)
            if count >= 6 and zz - explained < EVEN_M**2 * (count - 3):
                for step in range(9):
                    uneven[column + step // 3 - 1, row + step % 3 - 1] = False
    return uneven
