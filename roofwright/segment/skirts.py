"""The sloping skirt that a raster or image matching puts where a wall stands.

top
───╮ ↑ ↑ ┐            Smoothing spreads a step equally to both sides of its middle. So a skirt reaches as far
     ╲   │            towards the roof as it does towards its foot, and a mansard above a sharp wall is no part
       ╲ │            of it. Its upper half is put back on the roof, and its lower half on what lies below.
         │ ╲
         └ ↓ ╰────
             foot
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from roofwright.geometry.cloud import BUILDING, UNCLASSIFIED, Cloud
from roofwright.jit import kernel, leaf
from roofwright.segment.grid import WAYS, cell_keys, key_cells

NEAR_M = 2.0  # to a building point, for a point to be looked at
# Where two walls in three are sharp, a steep slope is real. A sample of the points in nine cells of this size decides.
DISTRICT_M, SAMPLE_SHARE = 5.0, 0.25
SHARP_VOTE = 0.5  # even where cells are averaged, half of a wall happens to fall between two of them
SCATTER = (75.48776662, 56.98402910)  # which picks the sample by place, and in no pattern that a grid has
NEIGHBOURS = 10  # a cell, the eight around it, and the first that is two cells away
FINEST_STEP_M = 0.3
STEPS = 11  # of a profile, to either side of its point
LEAST_SLOPE = 0.3  # at any point of a skirt
WALL_SLOPE = 1.7  # at its middle. That is 60°, and few roofs are steeper
MIDDLE_SHARE, END_SHARE = (
    0.75,
    0.2,
)  # of that slope: above one lies the skirt's middle, and below the other it has ended
BEND = 0.2  # unless the slope still falls by this much from step to step
LOWEST_M = 2.0
# From the middle to the foot. A narrower one is taken for a wall as it is, and a wider one is a roof.
NARROWEST_M, WIDEST_M, WIDEST_STEPS = 0.35, 1.4, 2.1
STEEPEST_ROOF = 1.5  # that is continued over a skirt
BATCH_POINTS = 100_000
NUDGE_M = (1.3e-5, 0.7e-5)  # so that no place is equally near to two cells


def without_skirts(cloud: Cloud) -> Cloud:
    """The same points, with those on a building's skirt moved up or down, and classed like the surface that they join.

    A survey with several returns to a pulse is a laser's, which shows walls as they are.
    """
    is_building = cloud.classes == BUILDING
    if len(cloud) < NEIGHBOURS or not is_building.any() or cloud.return_count.max() > 1:
        return cloud
    tree = KDTree(cloud.xyz[:, :2], balanced_tree=False, compact_nodes=False)
    near = np.flatnonzero(_sum_around(cloud.xyz, NEAR_M, np.flatnonzero(is_building), 1.0))
    sample = near[(cloud.xyz[near, :2] @ SCATTER) % 1 < SAMPLE_SHARE]
    votes = _judged(cloud.xyz, is_building, tree, sample)[2]
    rows = near[_sum_around(cloud.xyz, DISTRICT_M, sample, np.maximum(votes, -SHARP_VOTE))[near] > 0]
    heights, on_roof, _ = _judged(cloud.xyz, is_building, tree, rows)
    is_moved = np.isfinite(heights) & (on_roof | is_building[rows])
    xyz, classes = cloud.xyz.copy(), cloud.classes.copy()
    xyz[rows[is_moved], 2] = heights[is_moved].round(4)
    classes[rows[is_moved]] = np.where(on_roof[is_moved], BUILDING, UNCLASSIFIED)
    return replace(cloud, xyz=xyz, classes=classes)


def _sum_around(xyz: np.ndarray, cell_m: float, rows: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    """For every point, the weights of those `rows` that lie in its cell and the eight around it."""
    keys, cell_of = np.unique(cell_keys(xyz, cell_m), return_inverse=True)
    sums = np.bincount(cell_of[rows], np.broadcast_to(weights, rows.shape), len(keys))
    centres, totals = (key_cells(keys) + 0.5) * cell_m, sums.copy()
    for way in WAYS:
        beside = cell_keys(centres + np.multiply(way, cell_m), cell_m)
        slots = np.searchsorted(keys, beside).clip(max=len(keys) - 1)
        totals += sums[slots] * (keys[slots] == beside)
    return totals[cell_of]


def _judged(xyz: np.ndarray, is_building: np.ndarray, tree: KDTree, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """What `_sharpened` says of each of the rows."""
    heights, on_roof, votes = np.full(len(rows), np.nan), np.zeros(len(rows), bool), np.zeros(len(rows))
    for first in range(0, len(rows), BATCH_POINTS):
        steep, profiles, along_m, step_m = _profiles(xyz, tree, rows[first : first + BATCH_POINTS])
        own = first + steep
        heights[own], on_roof[own], votes[own] = _sharpened(along_m, xyz[profiles, 2], is_building[profiles], step_m)
    return heights, on_roof, votes


def _profiles(xyz: np.ndarray, tree: KDTree, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """Which of the rows lie on a slope, and for each the (2 STEPS + 1,) points on a line up it.

    With them come how far along the line each lies, which is NaN in a gap, and the length of a step.
    """
    distance_m, near = tree.query(xyz[rows, :2], NEIGHBOURS)
    # Strictly nearer than the last, because which of several equally far cells the tree returns is chance.
    slopes = _slopes(xyz, near, (distance_m < distance_m[:, -1:] - 1e-3).sum(axis=1))
    steepness = np.linalg.norm(slopes, axis=1)
    is_steep = steepness > LEAST_SLOPE
    rows, uphill = rows[is_steep], slopes[is_steep] / steepness[is_steep, None]
    # On a grid, a step of this length reaches the next row or column.
    step_m = np.maximum(distance_m[is_steep, -1] / 2, FINEST_STEP_M) / np.abs(uphill).max(axis=1)
    line = np.arange(-STEPS, STEPS + 1)[:, None] * (uphill * step_m[:, None])[:, None]
    gap_m, profiles = tree.query(xyz[rows, None, :2] + line + NUDGE_M)
    profiles[:, STEPS] = rows
    along_m = ((xyz[profiles, :2] - xyz[rows, None, :2]) * uphill[:, None]).sum(axis=2)
    return np.flatnonzero(is_steep), profiles, np.where(gap_m < step_m[:, None], along_m, np.nan), step_m


@kernel
def _slopes(xyz: np.ndarray, near: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(n, 2): the gradient of the least-squares plane through the first `counts` of each row of points."""
    slopes = np.zeros((len(near), 2))
    for row in range(len(near)):
        count, own = max(counts[row], 1), near[row, 0]
        sx = sy = sz = xx = xy = yy = xz = yz = 0.0
        for point in near[row, :count]:
            x, y, z = xyz[point, 0] - xyz[own, 0], xyz[point, 1] - xyz[own, 1], xyz[point, 2] - xyz[own, 2]
            sx, sy, sz = sx + x, sy + y, sz + z
            xx, xy, yy, xz, yz = xx + x * x, xy + x * y, yy + y * y, xz + x * z, yz + y * z
        xx, xy, yy = xx - sx * sx / count, xy - sx * sy / count, yy - sy * sy / count
        xz, yz = xz - sx * sz / count, yz - sy * sz / count
        determinant = xx * yy - xy * xy
        if determinant > 1e-9:
            slopes[row, 0] = round((xz * yy - yz * xy) / determinant, 6)  # whatever the order of the sums
            slopes[row, 1] = round((yz * xx - xz * xy) / determinant, 6)
    return slopes


@kernel
def _sharpened(
    along_m: np.ndarray, heights: np.ndarray, is_building: np.ndarray, step_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The new height of each profile's own point, or NaN if it is on no skirt, and whether it then lies on a roof.

    The third is its vote: 1 in the middle of a skirt, -1 beside a sharp wall, and else 0.
    """
    moved, on_roof, votes = np.full(len(heights), np.nan), np.zeros(len(heights), np.bool_), np.zeros(len(heights))
    slopes = np.zeros(2 * STEPS)
    for row in range(len(heights)):
        along, z = along_m[row], heights[row]
        for i in range(2 * STEPS):
            run_m = along[i + 1] - along[i]
            slopes[i] = 0.0 if np.isnan(run_m) else (z[i + 1] - z[i]) / max(run_m, step_m[row] / 2)
        widest_m = max(WIDEST_M, WIDEST_STEPS * step_m[row])
        reach = min(int(widest_m / step_m[row] + 0.5), STEPS - 3)
        steepest = STEPS - reach + int(np.argmax(slopes[STEPS - reach : STEPS + reach]))
        if slopes[steepest] < WALL_SLOPE:
            continue
        foot, top, half_m = _skirt(along, z, slopes, steepest, step_m[row])
        if not (foot >= 2 and top <= 2 * STEPS - 2 and half_m <= widest_m and z[top] - z[foot] >= LOWEST_M):
            continue
        if not (is_building[row, top] or is_building[row, top + 1]):
            continue
        if STEPS - 1 <= steepest <= STEPS:
            votes[row] = 1 if half_m >= NARROWEST_M and top - foot > 1 else -1
        if half_m < NARROWEST_M or not foot < STEPS < top:
            continue
        if z[STEPS] > (z[top] + z[foot]) / 2:
            moved[row], on_roof[row] = z[top] - _gentler(slopes[top], slopes[top + 1]) * along[top], True
        else:
            moved[row] = z[foot] - _gentler(slopes[foot - 1], slopes[foot - 2]) * along[foot]
            on_roof[row] = is_building[row, foot - 1]
    return moved, on_roof, votes


@leaf
def _skirt(
    along_m: np.ndarray, z: np.ndarray, slopes: np.ndarray, steepest: int, step_m: float
) -> tuple[int, int, float]:
    """The points of a profile at the foot and the top of its steepest slope, and the half-width of that."""
    slope = slopes[steepest]
    foot, top = steepest, steepest + 1
    while foot > 0 and slopes[foot - 1] > MIDDLE_SHARE * slope:
        foot -= 1
    while top < len(slopes) and slopes[top] > MIDDLE_SHARE * slope:
        top += 1
    middle_m = 0.0
    for i in range(foot, top):
        middle_m += (z[i + 1] - z[i]) / (z[top] - z[foot]) * (along_m[i] + along_m[i + 1]) / 2
    while foot > 0 and slopes[foot - 1] > END_SHARE * slope:
        foot -= 1
    half_m = middle_m - along_m[foot]
    while foot > 2 and slopes[foot - 1] > max(slopes[foot - 2], 0.0) + BEND:
        foot -= 1
    end_m = 2 * middle_m - along_m[foot] - step_m / 4
    while top < len(slopes) - 2 and along_m[top] < end_m:
        if slopes[top] <= min(END_SHARE * slope, slopes[top + 1] + BEND):
            break
        top += 1
    # Cells seldom lie alike on both sides of the middle. On a level roof, one that is left over stands out.
    if top < len(slopes) - 2 and slopes[top] > END_SHARE * slope and abs(slopes[top + 1]) < BEND:
        top += 1
    return foot, top, half_m


@leaf
def _gentler(first: float, second: float) -> float:
    """Of two slopes beyond a skirt, since the nearer may still be a part of it. Level if they disagree."""
    gentler = 0.0 if first * second < 0 else first if abs(first) < abs(second) else second
    return min(max(gentler, -STEEPEST_ROOF), STEEPEST_ROOF)
