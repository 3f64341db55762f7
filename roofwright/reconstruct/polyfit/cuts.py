"""The planes that space is cut with: those of the points, and the walls that a scan from the air does not show."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from roofwright.reconstruct.plan import Plan
from roofwright.reconstruct.planes.lines import END, KIND, NX, NY, OFFSET, SQUARE_STEP, START
from roofwright.reconstruct.polyfit.evidence import Evidence

Marks = tuple[np.ndarray, np.ndarray]  # (n, 3) places, and the plane that is wanted at each

MARK_M = 0.5  # between the marks that say where a plane is wanted
# A measured wall is one of the outline's if it runs along it this closely. It takes that wall's place if it has
# this share of the points that a fully seen wall would have. A sparser one is less sure than the outline.
SAME_WALL_M, SAME_WALL_COSINE, SEEN_SHARE = 0.3, math.cos(math.radians(12)), 0.2
WALL_REACH_M = 0.6  # a wall that replaces one of the outline's goes on this far, to meet the next
STEP_REACH_M = 1.0
SAME_STEP_M = 0.25
# A measured wall this far under the roof's edge gets a level underside from there to it, this far below the roof.
OVERHANG_RANGE_M, SOFFIT_M = (0.3, 2.5), 0.1


@dataclass(frozen=True, eq=False)
class Cuts:
    """A plane cuts only the cells that it has marks in or near. Cutting all would give too many polygons."""

    planes: np.ndarray  # (k, 4) unit normals and offsets. The first are the evidence's.
    outline: np.ndarray  # (m, 2, 2) the ends of the outer walls in plan
    outline_planes: np.ndarray  # (m,)
    marks: np.ndarray  # (n, 3)
    mark_planes: np.ndarray  # (n,)
    labels: np.ndarray  # the evidence's, with the points of dropped walls given to the outline's


def make_cuts(plan: Plan, evidence: Evidence) -> Cuts:
    points, labels, planes = evidence.surface.points, evidence.labels.copy(), list(evidence.planes)
    outline, outline_planes = plan.edges.reshape(-1, 2, 2).copy(), []
    on_outline = np.zeros(len(points), bool)
    for ends in outline:
        plane, near = _outer_wall(ends, evidence)
        on_outline |= near
        if plane is None:
            plane = _added(planes, _upright(ends))
            labels[near] = -1
        else:
            normal, way = planes[plane][:2], (ends[1] - ends[0]) / np.hypot(*(ends[1] - ends[0]))
            ends += np.outer(planes[plane][3] - ends @ normal, normal) + np.outer((-1, 1), WALL_REACH_M * way)
        outline_planes.append(plane)
    held = (labels >= 0) & ~on_outline
    marks = [_on_planes(points[held], labels[held], evidence.planes), _gap_marks(evidence)]
    marks += _inner_walls(evidence, np.where(held, labels, -1), planes) + _steps(evidence, planes)
    places, owners = (np.concatenate(column) for column in zip(*marks, strict=True))
    keys = np.floor(places / MARK_M).astype(np.int64) @ (1 << 48, 1 << 32, 1 << 16) + owners
    kept = np.unique(keys, return_index=True)[1]
    return Cuts(np.array(planes), outline, np.array(outline_planes), places[kept], owners[kept], labels)


def _upright(ends: np.ndarray) -> np.ndarray:
    (dx, dy), length_m = ends[1] - ends[0], np.hypot(*(ends[1] - ends[0]))
    return np.array([dy, -dx, 0, ends[0] @ (dy, -dx)]) / length_m


def _added(planes: list[np.ndarray], plane: np.ndarray) -> int:
    planes.append(plane)
    return len(planes) - 1


def _outer_wall(ends: np.ndarray, evidence: Evidence) -> tuple[int | None, np.ndarray]:
    """The measured wall that stands in for an edge of the outline, if any, and all wall points along that edge."""
    points, labels, planes = evidence.surface.points, evidence.labels, evidence.planes
    edge, span = _upright(ends), ends[1] - ends[0]
    parallel = np.append(np.abs(planes[:, :3] @ edge[:3]) > SAME_WALL_COSINE, False)
    shares = (points[:, :2] - ends[0]) @ span / (span @ span)
    near = parallel[labels] & (np.abs(points @ edge[:3] - edge[3]) < SAME_WALL_M) & (shares > 0) & (shares < 1)
    if not near.any():
        return None, near
    plane = int((counts := np.bincount(labels[near])).argmax())
    height_m = max(points[near, 2].max(), 2.0)
    is_seen = counts[plane] * evidence.limits.spacing_m**2 > SEEN_SHARE * height_m * np.hypot(*span)
    is_along = planes[plane, 2] == 0 and np.abs(ends @ planes[plane, :2] - planes[plane, 3]).max() < 2 * SAME_WALL_M
    return plane if is_seen and is_along else None, near


def _on_planes(points: np.ndarray, labels: np.ndarray, planes: np.ndarray) -> Marks:
    normals = planes[labels, :3]
    return points - normals * ((normals * points).sum(axis=1) - planes[labels, 3])[:, None], labels


def _gap_marks(evidence: Evidence) -> Marks:
    """Each roof plane is also wanted over the empty part of the plan that is nearest to it."""
    nearest_points = evidence.nearest_points
    stride = max(round(MARK_M / nearest_points.pixel_m), 1)
    pixels = np.argwhere(nearest_points.inside[::stride, ::stride]) * stride
    plan_xy = (pixels + 0.5) * nearest_points.pixel_m + (nearest_points.x0, nearest_points.y0)
    return np.column_stack([plan_xy, evidence.top_z(plan_xy)]), evidence.labels[nearest_points.owners[*pixels.T]]


def _inner_walls(evidence: Evidence, labels: np.ndarray, planes: list[np.ndarray]) -> list[Marks]:
    """A measured wall is wanted from whatever lies before it up to the roof behind it."""
    marks = []
    for wall in np.flatnonzero(evidence.planes[:, 2] == 0).tolist():
        if (own := labels == wall).any():
            points = _on_planes(evidence.surface.points[own], labels[own], evidence.planes)[0]
            feet, outwards = points[:, :2], evidence.sides[own, None] * planes[wall][:2]
            before, behind = (evidence.top_z(feet + step_m * outwards) for step_m in (OVERHANG_RANGE_M[1], -MARK_M))
            marks.append(_curtain(feet, before, behind, wall))
            is_under = (evidence.top_z(feet + OVERHANG_RANGE_M[0] * outwards) > points[:, 2]) & (before < points[:, 2])
            if is_under.mean() > 0.5:
                marks.append(_soffit(evidence, feet[is_under], outwards[is_under], planes))
    return marks


def _soffit(evidence: Evidence, feet: np.ndarray, outwards: np.ndarray, planes: list[np.ndarray]) -> Marks:
    """A level plane just under the lowest part of the roof that juts out over a wall."""
    reach = feet + np.multiply.outer(np.arange(*OVERHANG_RANGE_M, 0.2), outwards)
    heights = evidence.top_z(reach.reshape(-1, 2))
    is_overhang = heights > max(np.median(heights[: len(feet)]) - OVERHANG_RANGE_M[1], 0)
    level_z = float(np.quantile(heights[is_overhang], 0.02)) - SOFFIT_M
    return np.column_stack([reach[0], np.full(len(feet), level_z)]), np.full(len(feet), _level(planes, level_z))


def _level(planes: list[np.ndarray], z: float) -> int:
    known = (index for index, plane in enumerate(planes) if plane[2] == 1 and -0.3 < plane[3] - z < SOFFIT_M / 2)
    return _added(planes, np.array([0, 0, 1, z])) if (index := next(known, None)) is None else index


def _steps(evidence: Evidence, planes: list[np.ndarray]) -> list[Marks]:
    """An upright plane wherever the roof jumps, unless a wall that is known stands there."""
    marks, trim_m = [], evidence.limits.line_reach_m - STEP_REACH_M
    for line in evidence.lines[evidence.lines[:, KIND] >= SQUARE_STEP]:
        normal, along = line[[NX, NY]], np.arange(line[START] + trim_m, line[END] - trim_m, MARK_M)
        feet = normal * line[OFFSET] + np.outer(along, (-normal[1], normal[0]))
        known = np.array(planes)
        gaps = np.abs(feet[[0, -1]] @ known[:, :2].T - known[:, 3]).max(axis=0)
        gaps[(known[:, 2] != 0) | (np.abs(known[:, :2] @ normal) < SAME_WALL_COSINE)] = np.inf
        plane = int(gaps.argmin()) if gaps.min() < SAME_STEP_M else _added(planes, np.array([*normal, 0, line[OFFSET]]))
        feet += np.outer(planes[plane][3] - feet @ planes[plane][:2], planes[plane][:2])
        low, high = np.sort([evidence.top_z(feet + way * MARK_M * normal) for way in (-1, 1)], axis=0)
        marks.append(_curtain(feet, low + (low <= 0) * (high - low), high, plane))
    return marks


def _curtain(feet: np.ndarray, low: np.ndarray, high: np.ndarray, plane: int) -> Marks:
    """Marks over (n, 2) places, between two heights at each."""
    shares = np.linspace(0, 1, int(np.max(high - low, initial=0) / (2 * MARK_M)) + 2)[:, None]
    places = np.column_stack([np.tile(feet, (len(shares), 1)), (low + shares * (high - low)).ravel()])
    return places, np.full(len(places), plane)
