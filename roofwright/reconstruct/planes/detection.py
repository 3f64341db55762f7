"""The roof planes of one building."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from roofwright.geometry.planar import norm
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.fitting import SUMS, add_point, covariance, fit_facing, fit_level, fit_plane, mean_square
from roofwright.reconstruct.neighbours import NEIGHBOURS, Surface
from roofwright.reconstruct.planes.proposals import choose_planes, misfit, propose_planes
from roofwright.reconstruct.thresholds import Thresholds

LEVEL, FACING, FREE = 0, 1, 2
CLUTTER, WALL = -1, -2
SAME_SLOPE = math.cos(math.radians(15))
STRAY_M = 0.2  # the larger of two planes, carried on, must pass this near the points of the smaller
# A plane of up to 84 degrees is a roof if it has this many points and runs this far in plan, as an A-frame's does.
STEEPEST_NORMAL_Z, STEEP_POINTS, STEEP_RUN_M = 0.1, 30, 1.5


class RoofPlanes(NamedTuple):
    """The last plane is level at the median height, so that some plane suits every cell."""

    planes: np.ndarray  # (k, 3) a, b, c of z = a x + b y + c
    freedoms: np.ndarray  # (k,) LEVEL, FACING (slopes square to a wall) or FREE
    labels: np.ndarray  # (n,) each point's plane, or CLUTTER or WALL


def detect_planes(surface: Surface, directions: np.ndarray, limits: Thresholds) -> RoofPlanes:
    planes, labels = choose_planes(surface, propose_planes(surface, limits), limits.inlier_m)
    freedoms, sums = settle_planes(surface, planes, labels, directions, limits)
    return roof_planes(surface.points, planes, freedoms, sums, labels, limits)


def settle_planes(
    surface: Surface, planes: np.ndarray, labels: np.ndarray, directions: np.ndarray, limits: Thresholds
) -> tuple[np.ndarray, np.ndarray]:
    """Merge and regularise (k, 4) planes of any direction, and their labels, in place. Returns freedoms and sums."""
    for _ in range(2):
        _reassign(surface, planes, labels, limits.inlier_m)
        sums = _merge_coplanar(surface.points, planes, labels, limits)
        freedoms = _regularise(sums, planes, directions, limits)
    return freedoms, sums


def roof_planes(
    points: np.ndarray,
    planes: np.ndarray,
    freedoms: np.ndarray,
    sums: np.ndarray,
    labels: np.ndarray,
    limits: Thresholds,
) -> RoofPlanes:
    """It takes `labels` over."""
    heights = np.sort(points[:, 2])
    return _roof_planes(planes, freedoms, sums, labels, heights[len(heights) // 2], limits)


@kernel
def broad_labels(points: np.ndarray, found: RoofPlanes, limits: Thresholds) -> np.ndarray:
    """The labels, with CLUTTER for the points of planes that are only a row or two wide."""
    sums, labels = np.zeros((len(found.planes), SUMS)), found.labels.copy()
    for point, plane in enumerate(labels):
        if plane >= 0:
            add_point(sums[plane], points, point, 1.0)
    for point, plane in enumerate(labels):
        if plane >= 0:
            xx, xy, _, yy, _, _ = covariance(sums[plane])
            narrowest = (xx + yy) / 2 - norm((xx - yy) / 2, xy)
            if narrowest < (limits.slight_spacings * limits.spacing_m) ** 2 / 12 or sums[plane, 0] <= NEIGHBOURS:
                labels[point] = CLUTTER
    return labels


@kernel
def _reassign(surface: Surface, planes: np.ndarray, labels: np.ndarray, inlier_m: float) -> None:
    """Give each point the plane, among those of its neighbours, that suits it and them best."""
    for point in range(len(labels)):
        best, best_cost, tried = CLUTTER, 1.3, CLUTTER
        for rank in range(-1, NEIGHBOURS):
            plane = labels[point if rank < 0 else surface.neighbours[point, rank]]
            if plane < 0 or plane in (tried, best):
                continue
            tried, others = plane, 0
            for other in range(NEIGHBOURS):
                others += labels[surface.neighbours[point, other]] != plane
            cost = misfit(surface, point, planes, plane, inlier_m) + 0.5 * others / NEIGHBOURS
            if cost < best_cost:
                best, best_cost = plane, cost
        labels[point] = best


@kernel
def _merge_coplanar(points: np.ndarray, planes: np.ndarray, labels: np.ndarray, limits: Thresholds) -> np.ndarray:
    """Join planes that one plane fits nearly as well, near each other or not. Returns each plane's sums."""
    count = len(planes)
    sums, into = np.zeros((count, SUMS)), np.arange(count)
    for point in range(len(points)):
        if labels[point] >= 0:
            add_point(sums[labels[point]], points, point, 1.0)
    both, plane, own = np.zeros(SUMS), np.zeros(4), np.zeros(4)
    for small in range(count - 1, 0, -1):
        best, best_move = -1, 1.0
        for large in range(small):
            alike = abs(
                planes[small, 0] * planes[large, 0]
                + planes[small, 1] * planes[large, 1]
                + planes[small, 2] * planes[large, 2]
            )
            if alike < SAME_SLOPE or sums[small, 0] == 0 or sums[large, 0] == 0:
                continue
            for term in range(SUMS):
                both[term] = sums[small, term] + sums[large, term]
            fit_plane(both, plane)
            move = 0.0
            for part in (small, large):
                fit_plane(sums[part], own)
                allowed = _allowed_square(limits.coplanar_m, sums[part, 0], limits)
                move = max(move, (mean_square(sums[part], plane) - mean_square(sums[part], own)) / allowed)
                if sums[part, 0] >= both[0] / 2:  # far-flung scraps always have some plane in common
                    stray = (mean_square(both, own) - mean_square(both, plane)) * both[0] / (both[0] - sums[part, 0])
                    move = max(move, stray / STRAY_M**2)
            if move < best_move:
                best, best_move = large, move
        if best >= 0:
            for term in range(SUMS):
                sums[best, term] += sums[small, term]
                sums[small, term] = 0.0
            for other in range(count):
                into[other] = best if into[other] == small else into[other]
    for point in range(len(points)):
        if labels[point] >= 0:
            labels[point] = into[labels[point]]
    return sums


@leaf
def _allowed_square(move_m: float, points: float, limits: Thresholds) -> float:
    """The rise in mean squared distance that is either too small to matter or no more than chance."""
    return move_m**2 + 0.6 * limits.inlier_m**2 / points


@kernel
def _regularise(sums: np.ndarray, planes: np.ndarray, directions: np.ndarray, limits: Thresholds) -> np.ndarray:
    """Refit each plane: level if it may be, else square to a wall if it may be. Returns the freedoms."""
    freedoms, trial = np.full(len(planes), FREE), np.zeros(4)
    for index in range(len(planes)):
        own, plane = sums[index], planes[index]
        if own[0] == 0:
            continue
        fit_plane(own, plane)
        limit = mean_square(own, plane) + _allowed_square(limits.regular_m, own[0], limits)
        fit_level(own, trial)
        xx, xy, _, yy, _, _ = covariance(own)
        in_line = xx * yy - xy * xy < (xx + yy) * 0.05**2 and mean_square(own, trial) < limits.inlier_m**2
        if own[0] <= limits.plane_gain + 1 or in_line or mean_square(own, trial) < limit:
            freedoms[index] = LEVEL
            fit_level(own, plane)
            continue
        limit = mean_square(own, plane) + limits.facing_odds * _allowed_square(limits.regular_m, own[0], limits)
        for turn in range(2 * len(directions)):
            angle = directions[turn // 2] + turn % 2 * math.pi / 2
            fit_facing(own, math.cos(angle), math.sin(angle), trial)
            if mean_square(own, trial) < limit:
                freedoms[index], limit = FACING, mean_square(own, trial) - limits.regular_m**2 / 4
                for term in range(4):
                    plane[term] = trial[term]
    return freedoms


@leaf
def _covers_ground(sums: np.ndarray, plane: np.ndarray) -> bool:
    """Whether a plane as steep as a wall reaches so far across the plan that it must be roof."""
    if sums[0] < STEEP_POINTS or plane[2] < STEEPEST_NORMAL_Z:
        return False
    xx, xy, _, yy, _, _ = covariance(sums)
    x, y = plane[0], plane[1]
    return 12 * (x * x * xx + 2 * x * y * xy + y * y * yy) > STEEP_RUN_M**2


@kernel
def _roof_planes(
    planes: np.ndarray,
    freedoms: np.ndarray,
    sums: np.ndarray,
    labels: np.ndarray,
    median_z: float,
    limits: Thresholds,
) -> RoofPlanes:
    """Leave out walls, and planes with too few points."""
    roofs, kinds, renamed = (
        np.zeros((len(planes) + 1, 3)),
        np.full(len(planes) + 1, LEVEL),
        np.full(len(planes), CLUTTER),
    )
    count = 0
    for plane in range(len(planes)):
        x, y, z, offset = planes[plane, 0], planes[plane, 1], planes[plane, 2], planes[plane, 3]
        if z < limits.wall_normal_z and not _covers_ground(sums[plane], planes[plane]):
            renamed[plane] = WALL
        elif sums[plane, 0] >= (limits.skew_points if freedoms[plane] == FREE else 2):
            roofs[count, 0], roofs[count, 1], roofs[count, 2] = -x / z, -y / z, offset / z
            kinds[count], renamed[plane] = freedoms[plane] if norm(x, y) > 1e-9 else LEVEL, count
            count += 1
    roofs[count, 2] = median_z
    for point in range(len(labels)):
        if labels[point] >= 0:
            labels[point] = renamed[labels[point]]
    return RoofPlanes(roofs[: count + 1], kinds[: count + 1], labels)
