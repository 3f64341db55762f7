"""Whether the heights of two tiles agree where they meet.

Another height datum lifts everything by one amount, from exactly the file's border on. A real terrace or quay does
not: it strays from the border or changes its height, its wall returns points, and the roofs across it run on.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from roofwright.geometry.cloud import BUILDING, GROUND, Cloud

REACH_M = 5.0  # points this near the other tile are used
WIDEST_GAP_M = 2.5  # across a wider gap, such as a canal, the land may well have another level
PACE_M = 2.0  # between samples
SIDE_POINTS = 8  # from each tile, for one sample
# The RMSE allowed to two parallel planes, or a share of their step if that is more. One point at the other tile's
# level makes it a fifth. Rough ground is allowed a multiple of what it shows away from the border.
SMOOTH_M, SMOOTH_SHARE, ROUGHNESS_FACTOR = 0.1, 0.12, 2.0
LEAST_STEP_M = 0.3  # kerbs, and the misfit between flight strips, are lower
SAME_STEP_M, SAME_STEP_SHARE = 0.15, 0.05
FEWEST_SAMPLES, ENOUGH_SAMPLES = 6, 15
STEADY_SHARE = 0.8  # of the samples must show the same step
TALLEST_WALL_M = 12.0
WALL_WIDTH_M, WALLED_SHARE = 0.15, 0.3  # so near the border, between the two levels, in so many of the samples
FEWEST_ROOF_SAMPLES = 2
ROUGHNESS_SAMPLES = 50


class _Samples(NamedTuple):
    """One (n,) row for each place along the border."""

    steps_m: np.ndarray
    is_smooth: np.ndarray
    is_roof: np.ndarray
    is_walled: np.ndarray


def height_step(stretches: Iterable[tuple[Cloud, Cloud]]) -> float | None:
    """By how much the second tile lies above the first, from the points of both along stretches of their border.

    It is 0 if they agree or the step is real, and None if too little is seen to tell.
    """
    found: list[_Samples] = []
    samples = None
    for first, second in stretches:
        if found := found + [each for code in (GROUND, BUILDING) if (each := _sample(first, second, code))]:
            samples = _Samples(*map(np.concatenate, zip(*found, strict=True)))
            is_level = samples.is_smooth & (np.abs(samples.steps_m) < LEAST_STEP_M / 2)
            if is_level.sum() >= max(ENOUGH_SAMPLES, len(is_level) / 2):
                return 0.0
    return _steady_step(samples) if samples else None


def _steady_step(samples: _Samples) -> float | None:
    steps_m, is_smooth, is_roof, is_walled = samples
    if is_smooth.sum() < FEWEST_SAMPLES:
        return None
    step_m = float(np.median(steps_m[is_smooth]))
    agrees = is_smooth & (np.abs(steps_m - step_m) < SAME_STEP_M + SAME_STEP_SHARE * abs(step_m))
    # Roofs have ridges and steps of their own, so only the smooth ones have a say.
    is_steady = agrees.sum() >= STEADY_SHARE * np.sum(is_smooth | ~is_roof)
    running_on = np.sum(is_roof & is_smooth & (np.abs(steps_m) < abs(step_m) / 4))
    is_bridged = running_on >= max(FEWEST_ROOF_SAMPLES, np.sum(is_roof & agrees))
    has_wall = abs(step_m) < TALLEST_WALL_M and is_walled[agrees].sum() > WALLED_SHARE * agrees.sum()
    return round(step_m, 2) if abs(step_m) >= LEAST_STEP_M and is_steady and not is_bridged and not has_wall else 0.0


def _sample(first: Cloud, second: Cloud, code: int) -> _Samples | None:
    """Fit two parallel planes to the points of one class about each place, one plane for each tile."""
    sides = [cloud.xyz[cloud.classes == code] for cloud in (first, second)]
    if min(map(len, sides)) < 2 * SIDE_POINTS:
        return None
    trees = [KDTree(side[:, :2]) for side in sides]
    if not len(places := _meeting_places(*trees)):
        return None
    near = np.stack([side[tree.query(places, SIDE_POINTS)[1]] for side, tree in zip(sides, trees, strict=True)], axis=1)
    is_close = np.linalg.norm(near[..., :2] - places[:, None, None], axis=-1).max(axis=(1, 2)) < REACH_M
    levels_z, errors_m = _parallel_planes(near, places)
    steps_m, roughness_m = levels_z[:, 1] - levels_z[:, 0], max(map(_roughness, sides, trees)) * (code == GROUND)
    is_smooth = errors_m < np.maximum(SMOOTH_SHARE * np.abs(steps_m), max(SMOOTH_M, ROUGHNESS_FACTOR * roughness_m))
    is_walled = _is_walled(first, second, places, levels_z) & (code == GROUND)
    is_roof = np.full(len(places), code == BUILDING)
    return _Samples(steps_m[is_close], is_smooth[is_close], is_roof[is_close], is_walled[is_close])


def _parallel_planes(groups: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (n, k, m, 3) points about (n, 2) places, the (n, k) heights there of k planes, and their (n,) RMSE."""
    middles = groups.mean(axis=2)
    spread = (groups - middles[:, :, None]).reshape(len(places), -1, 3)
    moments = spread.transpose(0, 2, 1) @ spread
    slopes = np.linalg.solve(moments[:, :2, :2] + 0.05 * np.eye(2), moments[:, :2, 2:])  # points may lie in one row
    levels_z = middles[..., 2] - ((middles[..., :2] - places[:, None]) @ slopes)[..., 0]
    return levels_z, np.sqrt(np.mean((spread[..., 2] - (spread[..., :2] @ slopes)[..., 0]) ** 2, axis=1))


def _roughness(xyz: np.ndarray, tree: KDTree) -> float:
    places = xyz[:: len(xyz) // ROUGHNESS_SAMPLES + 1, :2]
    return float(np.median(_parallel_planes(xyz[tree.query(places, 2 * SIDE_POINTS)[1]][:, None], places)[1]))


def _meeting_places(first: KDTree, second: KDTree) -> np.ndarray:
    """(n, 2) places midway between two points, one from each tile, that are each other's nearest."""
    gaps_m, partners = second.query(first.data, distance_upper_bound=WIDEST_GAP_M)
    own = np.flatnonzero(np.isfinite(gaps_m))
    own = own[first.query(second.data[partners[own]])[1] == own]
    own = own[np.argsort(gaps_m[own], kind="stable")]
    places = (first.data[own] + second.data[partners[own]]) / 2
    # The border itself often lies on a round figure, where it would be sampled from two rows of cells.
    return places[np.unique(np.floor(places / PACE_M + 0.37) @ (1, 1j), return_index=True)[1]]


def _is_walled(first: Cloud, second: Cloud, places: np.ndarray, levels_z: np.ndarray) -> np.ndarray:
    """Whether most pulses that ended between the two levels, about each place, did so where the tiles meet."""
    ends = [cloud.xyz[cloud.return_number >= cloud.return_count] for cloud in (first, second)]
    lows, highs = (np.sort(levels_z) @ [[0.8, 0.2], [0.2, 0.8]]).T
    if not all(map(len, ends)):
        return np.zeros(len(places), bool)
    # Tiles are cut along the axes, so each one ends at one of the sides of its box.
    boxes = np.array([[*side[:, :2].min(axis=0), *side[:, :2].max(axis=0)] for side in ends])
    shared = np.sort([boxes[:, :2].max(axis=0), boxes[:, 2:].min(axis=0)], axis=0)
    if np.ptp(shared, axis=0).min() > WIDEST_GAP_M:  # tiles that overlap show one place at two heights
        return np.zeros(len(places), bool)
    xyz = np.vstack(ends)
    gaps_m, nearest = KDTree(places).query(xyz[:, :2])
    is_between = (gaps_m < PACE_M) & (xyz[:, 2] > lows[nearest]) & (xyz[:, 2] < highs[nearest])
    is_on_line = np.all((xyz[:, :2] > shared[0] - WALL_WIDTH_M) & (xyz[:, :2] < shared[1] + WALL_WIDTH_M), axis=1)
    return np.bincount(nearest[is_between], np.where(is_on_line[is_between], 1, -1), len(places)) > 0
