"""Least-squares planes from running sums.

A row of sums holds the weight, then x, y, z, xx, xy, xz, yy, yz, zz.
"""

from __future__ import annotations

import math

import numpy as np

from roofwright.jit import leaf

SUMS = 10


@leaf
def add_point(sums: np.ndarray, points: np.ndarray, point: int, weight: float) -> None:
    x, y, z = points[point, 0], points[point, 1], points[point, 2]
    sums[0] += weight
    sums[1] += weight * x
    sums[2] += weight * y
    sums[3] += weight * z
    sums[4] += weight * x * x
    sums[5] += weight * x * y
    sums[6] += weight * x * z
    sums[7] += weight * y * y
    sums[8] += weight * y * z
    sums[9] += weight * z * z


@leaf
def clear(sums: np.ndarray) -> None:
    for term in range(len(sums)):
        sums[term] = 0.0


@leaf
def covariance(sums: np.ndarray) -> tuple[float, float, float, float, float, float]:
    """xx, xy, xz, yy, yz, zz about the mean."""
    share = 1 / sums[0]
    x, y, z = sums[1] * share, sums[2] * share, sums[3] * share
    xx, xy, xz = sums[4] * share - x * x, sums[5] * share - x * y, sums[6] * share - x * z
    return xx, xy, xz, sums[7] * share - y * y, sums[8] * share - y * z, sums[9] * share - z * z


@leaf
def fit_plane(sums: np.ndarray, plane: np.ndarray) -> None:
    """Write the upward unit normal and offset of the nearest plane: n . p = offset."""
    xx, xy, xz, yy, yz, zz = covariance(sums)
    # Powers of the adjugate single out the direction of least spread.
    a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    d, e, f = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    x, y, z = (a, b, c) if a > d and a > f else (b, d, e) if d > f else (c, e, f)
    for _ in range(3):
        x, y, z = a * x + b * y + c * z, b * x + d * y + e * z, c * x + e * y + f * z
    length = math.sqrt(x * x + y * y + z * z) * (1 if z >= 0 else -1)
    x, y, z = (x / length, y / length, z / length) if abs(length) > 1e-100 else (0.0, 0.0, 1.0)
    plane[0], plane[1], plane[2], plane[3] = x, y, z, (x * sums[1] + y * sums[2] + z * sums[3]) / sums[0]


@leaf
def fit_level(sums: np.ndarray, plane: np.ndarray) -> None:
    plane[0], plane[1], plane[2], plane[3] = 0.0, 0.0, 1.0, sums[3] / sums[0]


@leaf
def fit_facing(sums: np.ndarray, dx: float, dy: float, plane: np.ndarray) -> None:
    """The nearest plane that slopes along the unit direction (dx, dy) alone."""
    xx, xy, xz, yy, yz, zz = covariance(sums)
    angle = math.atan2(2 * (dx * xz + dy * yz), dx * dx * xx + 2 * dx * dy * xy + dy * dy * yy - zz) / 2
    x, y, z = -math.sin(angle) * dx, -math.sin(angle) * dy, math.cos(angle)
    plane[0], plane[1], plane[2], plane[3] = x, y, z, (x * sums[1] + y * sums[2] + z * sums[3]) / sums[0]


@leaf
def mean_square(sums: np.ndarray, plane: np.ndarray) -> float:
    """Mean squared distance from the summed points to a plane."""
    xx, xy, xz, yy, yz, zz = covariance(sums)
    x, y, z = plane[0], plane[1], plane[2]
    offset = (x * sums[1] + y * sums[2] + z * sums[3]) / sums[0] - plane[3]
    return max(x * x * xx + y * y * yy + z * z * zz + 2 * (x * y * xy + x * z * xz + y * z * yz) + offset**2, 0.0)


@leaf
def distance(planes: np.ndarray, plane: int, points: np.ndarray, point: int) -> float:
    x, y, z = points[point, 0], points[point, 1], points[point, 2]
    return abs(planes[plane, 0] * x + planes[plane, 1] * y + planes[plane, 2] * z - planes[plane, 3])
