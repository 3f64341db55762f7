"""What a network's sketch changes in the penalty of a roof: borders and corners cost less where it drew them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from roofwright.geometry.planar import segment_distance
from roofwright.geometry.sketch import Sketch
from roofwright.jit import kernel
from roofwright.reconstruct.guided.drawn_lines import with_drawn_lines
from roofwright.reconstruct.guided.drawn_planes import with_drawn_planes
from roofwright.reconstruct.plan import Plan
from roofwright.reconstruct.planes.detection import RoofPlanes
from roofwright.reconstruct.planes.energy import Energy
from roofwright.reconstruct.thresholds import UNSEEN_M2, Thresholds

# A faint edge still helps, since the points have the last word.
FAINTEST_CONFIDENCE = 0.2
SHORTEST_EDGE_M = 0.2  # in plan; a shorter edge has no direction
MOST_EDGES = 2000  # bounds the work on a huge block
DRAWN_BORDER_SHARE = 0.3  # of the usual penalty. A corner that is drawn costs nothing.
# How far a drawn edge may be off: this much, and this many point spacings more.
BLUR_M, BLUR_SPACINGS = 0.4, 0.3
# In a sparse cloud, `planes` penalises each extra corner more, to avoid fitting noise. A guided roof has to beat a
# plain one, so it may try more. Each pair holds the values at these two spacings, those of about 5 and 2 points/m².
SPACINGS_M = (0.6, 0.85)
UNDRAWN_SHARES, PLANE_GAIN_SHARES, SKEW_POINT_SHARES = (1.0, 0.2), (1.0, 0.8), (1.0, 0.6)
# Cheap corners would let a row of two or three points become a fin, so a strip must be this much wider.
WIDTH_FACTORS = (1.0, 1.6)


@dataclass(frozen=True, eq=False)
class SketchGuide:
    """A sketch in the plan's frame, as the guide of a partition."""

    sketch: Sketch
    plan: Plan
    unseen_m2: float  # of the plan, far from every point

    def limits(self, limits: Thresholds) -> Thresholds:
        return with_smaller_planes(limits)

    def planes(self, found: RoofPlanes, points: np.ndarray) -> RoofPlanes:
        return with_drawn_planes(found, points, self.sketch, self.plan.directions)

    def unseen(self, points: np.ndarray, found: RoofPlanes, limits: Thresholds) -> tuple[np.ndarray, RoofPlanes]:
        if self.unseen_m2 < UNSEEN_M2:
            return points, found
        from roofwright.reconstruct.guided.drawn_faces import with_drawn_faces  # loads SciPy's image tools

        return with_drawn_faces(points, found, self.sketch, self.plan, limits.spacing_m)

    def lines(self, lines: np.ndarray, found: RoofPlanes, limits: Thresholds) -> np.ndarray:
        return with_drawn_lines(lines, found.planes, self.sketch, self.plan.directions, limits.spacing_m)

    def energy(self, energy: Energy, limits: Thresholds) -> Energy:
        return discounted(energy, self.sketch, limits)


def local_sketch(sketch: Sketch, plan: Plan) -> Sketch:
    """The edges that are worth following, in the plan's frame, with the surest first."""
    spans = np.diff(sketch.corners[sketch.edges, :2], axis=1)[:, 0]
    usable = np.flatnonzero((sketch.confidences > FAINTEST_CONFIDENCE) & (np.hypot(*spans.T) > SHORTEST_EDGE_M))
    sketch = sketch.only(usable[np.argsort(-sketch.confidences[usable], kind="stable")[:MOST_EDGES]])
    return replace(sketch, corners=plan.to_local(sketch.corners))


def with_smaller_planes(limits: Thresholds) -> Thresholds:
    """Accept smaller planes, if the cloud is sparse."""
    return limits._replace(
        plane_gain=limits.plane_gain * _by_spacing(limits, PLANE_GAIN_SHARES),
        skew_points=limits.skew_points * _by_spacing(limits, SKEW_POINT_SHARES),
    )


def discounted(energy: Energy, sketch: Sketch, limits: Thresholds) -> Energy:
    cells, undrawn, wider = energy.cells, _by_spacing(limits, UNDRAWN_SHARES), _by_spacing(limits, WIDTH_FACTORS)
    blur_m, plan_xy = BLUR_M + BLUR_SPACINGS * limits.spacing_m, sketch.corners[:, :2]
    at_corners = _support(np.tile(cells.xy, 2), np.tile(plan_xy, 2), sketch.corner_confidences, blur_m)
    borders, drawn = cells.xy[cells.origin].reshape(-1, 4), plan_xy[sketch.edges].reshape(-1, 4)
    at_borders = _support(borders, np.ascontiguousarray(drawn), sketch.confidences, blur_m)
    return energy._replace(
        narrow_m=energy.narrow_m * wider,
        slenderness=energy.slenderness * wider,
        corner_shares=undrawn * (1 - at_corners),
        border_shares=math.sqrt(undrawn) * (1 - at_borders) + DRAWN_BORDER_SHARE * at_borders,
    )


def _by_spacing(limits: Thresholds, values: tuple[float, float]) -> float:
    return float(np.interp(limits.spacing_m, SPACINGS_M, values))


@kernel
def _support(segments: np.ndarray, drawn: np.ndarray, confidences: np.ndarray, blur_m: float) -> np.ndarray:
    """From 0 to 1, how surely each of (n, 4) segments lies along one of (m, 4) drawn ones. Either may be a point."""
    support = np.zeros(len(segments))
    for segment in range(len(segments)):
        for other in range(len(drawn)):
            ax, ay, bx, by = drawn[other, 0], drawn[other, 1], drawn[other, 2], drawn[other, 3]
            gap_m = segment_distance(segments[segment, 0], segments[segment, 1], ax, ay, bx, by)
            if gap_m < 3 * blur_m:
                gap_m = max(gap_m, segment_distance(segments[segment, 2], segments[segment, 3], ax, ay, bx, by))
                support[segment] = max(support[segment], confidences[other] * math.exp(-((gap_m / blur_m) ** 2) / 2))
    return support
