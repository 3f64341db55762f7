"""What real scans show on a roof and nobody draws: gutters, ledges, parapets, panels, twigs and sagging rafters.

A network that saw only bare faces takes each for a small roof. They are added to the points, anew each time that a
roof is shown, and the labels stay as they are.
"""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.wireframe import EAVE, STEP, VERGE, Wireframe

# The share of the roofs that get each.
PARAPET_SHARE, RIM_SHARE, PANEL_SHARE, TWIG_SHARE, SAG_SHARE = 0.3, 0.5, 0.25, 0.2, 0.5
# All stay under what the generator labels as a part: a strip of 0.6 m, or a step of 0.25 m around a face.
PARAPET_WIDTH_M, PARAPET_HEIGHT_M, LEDGE_WIDTH_M, PANEL_HEIGHT_M = (0.2, 0.5), (0.1, 0.6), (0.1, 0.5), (0.05, 0.2)
SAG_M, SAG_LENGTH_M = 0.05, (3.0, 14.0)
SHORTEST_RIM_M, MOST_RIMS = 1.5, 12
BESIDE_M, LEVEL_M = 1.2, 0.2  # the points that show on which side of an edge its roof lies, and whether that is level


def with_fittings(points: np.ndarray, wireframe: Wireframe, random: np.random.Generator) -> np.ndarray:
    """The (n, 3) points of a roof whose walls run along the axes, some of them moved, and then some more."""
    parapets, rims, panels, twigs, sags = random.random(5) < (
        (PARAPET_SHARE, RIM_SHARE, PANEL_SHARE, TWIG_SHARE, SAG_SHARE)
    )
    moved, added = points.copy(), []
    free = wireframe.edges[np.isin(wireframe.kinds, (EAVE, VERGE, STEP))]
    width_m, height_m = random.uniform(*PARAPET_WIDTH_M), random.uniform(*PARAPET_HEIGHT_M)
    for start, end in wireframe.corners[random.permutation(free)[:MOST_RIMS]] if parapets or rims else ():
        if not (rim := _rim(points, start, end)):
            continue
        outward, beside, inward_m, is_level = rim
        if parapets and is_level:
            top = beside[inward_m < width_m]
            moved[top, 2] = points[top, 2] + height_m
        if rims and random.random() < 0.35:
            added.append(_under_rim(start, end, outward, len(beside) / BESIDE_M, random))
    for _ in range(random.integers(1, 4) if panels else 0):
        on_panel = np.abs(points - points[random.integers(len(points))]) < (*random.uniform(0.5, 3, 2), 1.5)
        moved[on_panel.all(axis=1), 2] += random.uniform(*PANEL_HEIGHT_M)
    for ends in wireframe.corners[random.permutation(free)[: random.integers(1, 3)]] if twigs else ():
        middle = ends[0] + random.random() * (ends[1] - ends[0]) + random.normal(0, 0.4, 3)
        added.append(random.normal(middle, random.uniform(0.15, 0.6, 3), (random.integers(len(points) // 120 + 2), 3)))
    if sags:
        waves = math.tau / random.uniform(*SAG_LENGTH_M, (2, 3)) * random.normal(0, 0.7, (2, 3))
        moved[:, 2] += np.sin(points[:, :2] @ waves + random.uniform(0, math.tau, 3)) @ random.normal(0, SAG_M / 2, 3)
    return np.vstack([moved, *added])


def _rim(
    points: np.ndarray, start: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool] | None:
    """If the roof ends at this edge: the way out, the points beside it, how far in they are, and if they are level."""
    span, reach = end - start, points - start
    if (length_m := math.hypot(*span[:2])) < SHORTEST_RIM_M:
        return None
    outward = np.array([span[1], -span[0], 0]) / length_m
    near = np.flatnonzero(np.abs(reach @ outward) < BESIDE_M)
    shares, out_m = reach[near, :2] @ span[:2] / length_m**2, reach[near] @ outward
    over_m = np.abs(reach[near, 2] - shares * span[2])
    own = (np.abs(shares - 0.5) < 0.5) & (over_m < LEVEL_M + np.abs(out_m))
    if own.sum() < 3 or abs(side := np.sign(out_m[own]).mean()) < 0.7:
        return None
    is_level = abs(span[2]) < 0.1 * length_m and np.median(over_m[own]) < LEVEL_M / 2
    return -np.sign(side) * outward, near[own], np.sign(side) * out_m[own], bool(is_level)


def _under_rim(
    start: np.ndarray, end: np.ndarray, outward: np.ndarray, per_m: float, random: np.random.Generator
) -> np.ndarray:
    """A gutter, a ledge or the top of a facade, along a part of an edge. A strip of 1 m has `per_m` points."""
    first, last = np.sort(random.uniform(-0.4, 1.4, 2).clip(0, 1))
    width_m, kind = random.uniform(*LEDGE_WIDTH_M), random.integers(3)
    drop_m = random.uniform(0.4, 3)
    low, high = (
        ((first, 0, 0.05), (last, width_m / 3, 0.25)),
        ((first, 0, drop_m), (last, width_m, drop_m + 0.3 * random.random())),
        ((first, -0.1, 0.1), (last, width_m / 2, drop_m)),
    )[kind]
    count = random.poisson(per_m * (last - first) * (high[1] - low[1]) * random.uniform(0.4, 1.2))
    return start + random.uniform(low, high, (count, 3)) @ np.array([end - start, outward, (0, 0, -1)])
