"""Where the ground meets each stretch of a wall."""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.planar import grouped
from roofwright.jit import kernel

STRETCH_M = 5.0  # the ground beside this much wall is taken as one plane
STRETCH_POINTS = 3  # fewest points whose median shrugs off one wrong one
PLANE_POINTS = 6
EVEN_M = 0.12  # ground that strays further from its plane has a step in it, or false points
DAMPING_M2 = 0.02  # keeps the plane level across points that lie in a row
OVERSHOOT_M = 0.5  # the plane is followed no further than this under its lowest point


@kernel
def wall_feet(edges: np.ndarray, ground: np.ndarray, stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest level of each stretch that has enough points, and the count of those points.

    `ground` is (n, 3), the nearest to the wall first.
    """
    total = stretch.max() + 1
    starts, members = grouped(stretch, total)
    levels, counts, found = np.zeros(total), np.zeros(total, np.int64), 0
    for index in range(total):
        own = members[starts[index] : starts[index + 1]]
        if len(own) < STRETCH_POINTS:
            continue
        nearer = own[: max(len(own) // 3, PLANE_POINTS)]
        level = _level_on_plane(edges, ground, own, index)
        if math.isnan(level):
            level = _level_on_plane(edges, ground, nearer, index)
        if math.isnan(level):
            level = _sorted_heights(ground, nearer)[max(len(nearer) // 3, 1)]
        levels[found], counts[found] = level, len(own)
        found += 1
    return levels[:found], counts[:found]


@kernel
def _level_on_plane(edges: np.ndarray, ground: np.ndarray, rows: np.ndarray, stretch: int) -> float:
    """The lowest that the least-squares plane of these points comes along the stretch. NaN if they lie on none."""
    if len(rows) < PLANE_POINTS:
        return np.nan
    x0, y0, z0, lowest_z = 0.0, 0.0, 0.0, np.inf
    for row in rows:
        x0, y0, z0 = x0 + ground[row, 0] / len(rows), y0 + ground[row, 1] / len(rows), z0 + ground[row, 2] / len(rows)
        lowest_z = min(lowest_z, ground[row, 2])
    xx = yy = DAMPING_M2 * len(rows)
    xy = xz = yz = zz = 0.0
    for row in rows:
        x, y, z = ground[row, 0] - x0, ground[row, 1] - y0, ground[row, 2] - z0
        xx, yy, xy, xz, yz, zz = xx + x * x, yy + y * y, xy + x * y, xz + x * z, yz + y * z, zz + z * z
    east, north = (xz * yy - yz * xy) / (xx * yy - xy * xy), (yz * xx - xz * xy) / (xx * yy - xy * xy)
    if zz - east * xz - north * yz - DAMPING_M2 * len(rows) * (east**2 + north**2) > EVEN_M**2 * (len(rows) - 3):
        return np.nan
    level, walked_m = np.inf, 0.0
    for edge in range(len(edges)):
        dx, dy = edges[edge, 2] - edges[edge, 0], edges[edge, 3] - edges[edge, 1]
        length_m = math.sqrt(dx * dx + dy * dy)
        first_m, last_m = max(stretch * STRETCH_M - walked_m, 0.0), min((stretch + 1) * STRETCH_M - walked_m, length_m)
        if length_m > 0 and first_m <= last_m:
            for share in (first_m / length_m, last_m / length_m):
                x, y = edges[edge, 0] + share * dx - x0, edges[edge, 1] + share * dy - y0
                level = min(level, z0 + east * x + north * y)
        walked_m += length_m
    return max(level, lowest_z - OVERSHOOT_M) if EVEN_M < abs(level - z0) < np.inf else z0


@kernel
def _sorted_heights(ground: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """By insertion, since they are few and NumPy's sort takes seconds to compile."""
    z = np.zeros(len(rows))
    for count in range(len(rows)):
        slot = count
        while slot and z[slot - 1] > ground[rows[count], 2]:
            z[slot], slot = z[slot - 1], slot - 1
        z[slot] = ground[rows[count], 2]
    return z
