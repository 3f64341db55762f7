"""A network's edges as lines that cut the plan. Where two fitted planes meet along one, their line takes its place."""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.planar import height, norm
from roofwright.geometry.sketch import Sketch
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.guided.drawn_planes import least_turns
from roofwright.reconstruct.planes.lines import (
    CREASE,
    END,
    KIND,
    NX,
    NY,
    OBLIQUE_STEP,
    OFFSET,
    OUTLINE,
    SQUARE_STEP,
    START,
)

ON_PLANE_M, ON_CREASE_M = 0.35, 0.5  # how far an edge's ends may be from a plane, and in plan from where two meet
LEAST_FOLD = 0.1  # in rise over run; planes that differ less meet anywhere
SQUARE_M, SQUARE_RAD = 0.5, 0.1  # an edge follows a wall if that turns one end by less, or itself by less
SAME_STEP_M = 0.3  # a nearer step that the points gave is the same one, and better placed
EAVE_M, EAVE_SPACINGS = 0.4, 0.7  # the network is not shown the outline, and draws it this far off
SAME_CREASE_M = 1e-6
REACH_M = 1.0  # a line cuts this far past the edge's ends
PARALLEL = math.cos(math.radians(8))


def with_drawn_lines(
    lines: np.ndarray, planes: np.ndarray, sketch: Sketch, directions: np.ndarray, spacing_m: float
) -> np.ndarray:
    """The lines, stretched to cover the edges that run along them, and then one more for each other edge."""
    ends = sketch.corners[sketch.edges]
    dx, dy = (ends[:, 1, :2] - ends[:, 0, :2]).T
    lengths_m, angles = np.hypot(dx, dy), np.arctan2(-dx, dy)
    turns = least_turns(angles, directions)
    square = (np.abs(np.sin(turns)) * lengths_m < SQUARE_M) | (np.abs(turns) < SQUARE_RAD)
    nx, ny, (x, y, _) = np.cos(angles - turns * square), np.sin(angles - turns * square), ends.mean(axis=1).T
    steps = np.column_stack(
        [nx, ny, nx * x + ny * y, 0 * x, 0 * x, lengths_m, np.where(square, SQUARE_STEP, OBLIQUE_STEP)]
    )
    return _added(
        np.vstack([lines, steps]), np.ascontiguousarray(ends), planes[:-1], max(EAVE_M, EAVE_SPACINGS * spacing_m)
    )


@kernel
def _added(lines: np.ndarray, ends: np.ndarray, planes: np.ndarray, eave_m: float) -> np.ndarray:
    """The last rows of `lines` are the edges, each taken for a step."""
    count = first = len(lines) - len(ends)
    holding = np.zeros(len(planes), np.int64)
    for edge in range(len(ends)):
        for term in range(lines.shape[1]):
            lines[count, term] = lines[first + edge, term]
        _fold(ends[edge], planes, holding, lines[count])
        _, lines[count, START], lines[count, END] = _beside(lines[count], ends[edge])
        count += not _absorbed(lines, count, ends[edge], eave_m)
    return lines[:count]


@leaf
def _fold(ends: np.ndarray, planes: np.ndarray, holding: np.ndarray, line: np.ndarray) -> None:
    """Make the line that of the two planes which meet nearest to the edge, if any do."""
    count, best_m = 0, ON_CREASE_M
    for plane in range(len(planes)):
        gap_m = 0.0
        for end in range(2):
            gap_m = max(gap_m, abs(height(planes, plane, ends[end, 0], ends[end, 1]) - ends[end, 2]))
        if gap_m < ON_PLANE_M * norm(1.0, norm(planes[plane, 0], planes[plane, 1])):
            holding[count] = plane
            count += 1
    for second in range(count):
        for first in range(second):
            a, b = holding[first], holding[second]
            dx, dy, dz = planes[a, 0] - planes[b, 0], planes[a, 1] - planes[b, 1], planes[a, 2] - planes[b, 2]
            fold = norm(dx, dy)
            gap_m = max(abs(dx * ends[0, 0] + dy * ends[0, 1] + dz), abs(dx * ends[1, 0] + dy * ends[1, 1] + dz)) / fold
            if fold > LEAST_FOLD and gap_m < best_m:
                best_m, line[NX], line[NY], line[OFFSET], line[KIND] = gap_m, dx / fold, dy / fold, -dz / fold, CREASE


@leaf
def _beside(line: np.ndarray, ends: np.ndarray) -> tuple[float, float, float]:
    """How far the edge's middle is from the line, and the span along the line that would cover it."""
    a, b = line[NX] * ends[0, 1] - line[NY] * ends[0, 0], line[NX] * ends[1, 1] - line[NY] * ends[1, 0]
    across = (line[NX] * (ends[0, 0] + ends[1, 0]) + line[NY] * (ends[0, 1] + ends[1, 1])) / 2 - line[OFFSET]
    return across, min(a, b) - REACH_M, max(a, b) + REACH_M


@leaf
def _absorbed(lines: np.ndarray, new: int, ends: np.ndarray, eave_m: float) -> bool:
    """Whether an earlier line serves for the new one. If so the nearest is stretched to cover its edge."""
    line, best, best_m = lines[new], -1, np.inf
    own_across = _beside(line, ends)[0]
    for index in range(new):
        old = lines[index]
        cosine, sine = old[NX] * line[NX] + old[NY] * line[NY], old[NX] * line[NY] - old[NY] * line[NX]
        across, start, end = _beside(old, ends)
        gap_m = abs(across - own_across * cosine) + abs(sine) * ((end - start) / 2 - REACH_M)
        near_m = SAME_CREASE_M if line[KIND] == CREASE else eave_m if old[KIND] == OUTLINE else SAME_STEP_M
        if abs(cosine) > PARALLEL and gap_m < min(near_m, best_m) and start < old[END] and end > old[START]:
            best, best_m = index, gap_m
    if best >= 0:
        _, start, end = _beside(lines[best], ends)
        lines[best, START], lines[best, END] = min(lines[best, START], start), max(lines[best, END], end)
    return best >= 0
