"""The kinds of a sketch's edges: those of a solid's edges where it has them, and else what the points say."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from roofwright.geometry.roof_edges import LEVEL_EDGE
from roofwright.geometry.sketch import Sketch
from roofwright.geometry.wireframe import EAVE, HIP, RIDGE, STEP, VALLEY, VERGE, Wireframe
from roofwright.geometry.wireframe_score import hausdorff_distances

SAME_EDGE_M = 0.8
BLUR_M, SIDE_SPACINGS = 0.2, 2.5  # points nearer to an edge may be on either side, and a side reaches so much further
STEP_M, STEEPEST = 0.3, 1.2  # a side that is further up or down than this, and this slope, is another level


def with_kinds(sketch: Sketch, built: Sequence[Wireframe], points: np.ndarray, spacing_m: float) -> Wireframe:
    segments = sketch.corners[sketch.edges]
    gaps_m = hausdorff_distances(segments, np.vstack([each.corners[each.edges] for each in built]))
    kinds = np.concatenate([each.kinds for each in built])[gaps_m.argmin(axis=1)]
    for edge in np.flatnonzero(gaps_m.min(axis=1) > SAME_EDGE_M):
        kinds[edge] = _seen_kind(segments[edge], points, spacing_m)
    return Wireframe(sketch.corners, sketch.edges, kinds)


def _seen_kind(ends: np.ndarray, points: np.ndarray, spacing_m: float) -> int:
    span, reach = ends[1] - ends[0], points - ends[0]
    length_m, is_level = max(float(np.hypot(*span[:2])), 1e-6), abs(span[2]) < LEVEL_EDGE * np.linalg.norm(span)
    shares, aside_m = reach[:, :2] @ span[:2] / length_m**2, reach[:, :2] @ (span[1], -span[0]) / length_m
    over_m, beside = reach[:, 2] - shares * span[2], np.abs(shares - 0.5) < 0.5
    sides = [beside & (out_m > BLUR_M) & (out_m < BLUR_M + SIDE_SPACINGS * spacing_m) for out_m in (aside_m, -aside_m)]
    if 3 * min(counts := [side.sum() for side in sides]) <= max(counts):
        return EAVE if is_level else VERGE
    rises_m = [np.median(over_m[side]) for side in sides]
    if any(np.median(np.abs(over_m[side]) - STEEPEST * np.abs(aside_m[side])) > STEP_M for side in sides):
        return STEP
    return VALLEY if sum(rises_m) > 0 else RIDGE if is_level else HIP
