"""The lines along which the plan may be cut: where planes meet, where the roof steps, and where walls run on.

A line is a row: unit normal and offset (nx x + ny y = offset), the span that it covers along (-ny, nx), the
metres of border that speak for it, and its kind.
"""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.planar import ascending, height, norm
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.planes.borders import Borders
from roofwright.reconstruct.planes.detection import FREE, RoofPlanes
from roofwright.reconstruct.thresholds import Thresholds

NX, NY, OFFSET, START, END, SUPPORT, KIND = range(7)
OUTLINE, CREASE, SQUARE_STEP, OBLIQUE_STEP = 0.0, 1.0, 2.0, 3.0

OBLIQUE_ANGLES = 12
STEP_SLACK_M = 0.08  # a point may lie this far on the wrong side of a step: pulses are about as wide
STEP_TRIALS = 21
GRID_FROM_LINES = 100
GRID_STEP_M = 12.345  # not a round figure, which walls would coincide with
PARALLEL = math.cos(math.radians(3))


@kernel
def roof_lines(
    points: np.ndarray,
    roof: RoofPlanes,
    all_borders: tuple[Borders, Borders],
    edges: np.ndarray,
    directions: np.ndarray,
    limits: Thresholds,
) -> np.ndarray:
    """The outline's edges in their order, and then the roof's lines with the best supported first.

    An edge's line runs on past its ends, as steps often continue a wall. The second set of borders is drawn as if
    slight planes were not there, so that the faces on either side of a row of ridge tiles can meet.
    """
    lines = np.zeros((len(edges) + len(all_borders[0].lengths) + len(all_borders[1].lengths) + 1, 7))
    for edge in range(len(edges)):
        _outline_line(edges[edge], lines[edge])
    count = len(edges)
    for turn, borders in enumerate(all_borders):
        first, waiting = 0, borders.lengths.copy()
        while first < len(waiting):
            a, b, end = borders.planes[first, 0], borders.planes[first, 1], first
            while end < len(waiting) and borders.planes[end, 0] == a and borders.planes[end, 1] == b:
                end += 1
            ends, lengths = borders.ends[first:end], waiting[first:end]
            if _crease(roof.planes, a, b, ends, lengths, lines[count], limits):
                count += not _repeated(lines, count)
            while turn == 0 and _step(roof, a, b, ends, lengths, directions, lines[count], limits):
                _place_step(points, roof, a, b, lines[count], limits)
                count += not _absorbed(lines, count, limits)
            first = end
    for line in range(count):
        lines[line, START] -= limits.line_reach_m
        lines[line, END] += limits.line_reach_m
    weakness = np.full(count, -np.inf)
    for line in range(len(edges), count):
        weakness[line] = -lines[line, SUPPORT]
    result = np.zeros((count, 7))
    for rank, line in enumerate(ascending(weakness)):
        for term in range(7):
            result[rank, term] = lines[line, term]
    return result


def with_grid(lines: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """A line cuts right through each cell it enters. On a large plan, a coarse grid cut first keeps that local."""
    if len(lines) < GRID_FROM_LINES:
        return lines
    low, high = edges[:, :2].min(axis=0), edges[:, :2].max(axis=0)
    grid = [
        (1 - axis, axis, offset, -np.inf, np.inf, 0, SQUARE_STEP)
        for axis in range(2)
        for offset in np.arange(low[axis] + GRID_STEP_M, high[axis] - GRID_STEP_M / 2, GRID_STEP_M)
    ]
    return np.concatenate([lines[: len(edges)], np.reshape(grid, (-1, 7)), lines[len(edges) :]])


@leaf
def _outline_line(edge: np.ndarray, line: np.ndarray) -> None:
    length = norm(edge[2] - edge[0], edge[3] - edge[1])
    nx, ny = (edge[3] - edge[1]) / length, (edge[0] - edge[2]) / length
    line[NX], line[NY], line[OFFSET] = nx, ny, nx * edge[0] + ny * edge[1]
    line[START], line[END] = nx * edge[1] - ny * edge[0], nx * edge[3] - ny * edge[2]
    line[SUPPORT], line[KIND] = length, OUTLINE


@leaf
def _take(ends: np.ndarray, lengths: np.ndarray, line: np.ndarray, slack_m: float, least_cosine: float) -> None:
    """Give the line the waiting pairs that it parts, and make it span them."""
    nx, ny = line[NX], line[NY]
    line[START], line[END], line[SUPPORT] = np.inf, -np.inf, 0.0
    for pair in range(len(lengths)):
        a, b = nx * ends[pair, 0] + ny * ends[pair, 1], nx * ends[pair, 2] + ny * ends[pair, 3]
        if lengths[pair] == 0 or not min(a, b) - slack_m <= line[OFFSET] <= max(a, b) + slack_m:
            continue
        if b - a >= least_cosine * norm(ends[pair, 2] - ends[pair, 0], ends[pair, 3] - ends[pair, 1]):
            along = (nx * (ends[pair, 1] + ends[pair, 3]) - ny * (ends[pair, 0] + ends[pair, 2])) / 2
            line[START], line[END] = (
                min(line[START], along - lengths[pair] / 2),
                max(line[END], along + lengths[pair] / 2),
            )
            line[SUPPORT] += lengths[pair]
            lengths[pair] = 0.0


@leaf
def _crease(
    planes: np.ndarray, a: int, b: int, ends: np.ndarray, lengths: np.ndarray, line: np.ndarray, limits: Thresholds
) -> bool:
    """Write the line where two planes meet, if their border runs along it."""
    dx, dy = planes[a, 0] - planes[b, 0], planes[a, 1] - planes[b, 1]
    steepness = norm(dx, dy)
    if steepness < 0.02:
        return False
    line[NX], line[NY], line[OFFSET] = dx / steepness, dy / steepness, (planes[b, 2] - planes[a, 2]) / steepness
    line[KIND] = CREASE
    # Where planes meet at a shallow angle, points fit both for a long way, and the border wanders.
    _take(ends, lengths, line, min(0.15 + limits.inlier_m / steepness, 1.5), -1.1)
    return line[SUPPORT] > 0


@kernel
def _step(
    roof: RoofPlanes,
    a: int,
    b: int,
    ends: np.ndarray,
    lengths: np.ndarray,
    directions: np.ndarray,
    line: np.ndarray,
    limits: Thresholds,
) -> bool:
    """Write the line that parts most of the waiting pairs, with plane `b` on its positive side, if any parts enough."""
    best, waiting = limits.shortest_line_m, 0.0
    for length in lengths:
        waiting += length
    if waiting <= best:
        return False
    square = len(directions) + 2
    for turn in range(4 * square + 2 * OBLIQUE_ANGLES):
        if turn >= 4 * square:
            if waiting * limits.oblique_share <= max(best, 4 * limits.spacing_m):
                break
            angle, share = (turn - 4 * square) * math.pi / OBLIQUE_ANGLES, limits.oblique_share
        elif turn < 4 * len(directions):
            angle, share = directions[turn // 4] + turn % 4 * math.pi / 2, 1.0 if turn < 4 else 0.95
        else:  # a wing at its own angle steps along its own slope
            plane = a if turn // 4 == len(directions) else b
            if roof.freedoms[plane] != FREE or norm(roof.planes[plane, 0], roof.planes[plane, 1]) < 0.2:
                continue
            angle = math.atan2(roof.planes[plane, 1], roof.planes[plane, 0]) + turn % 4 * math.pi / 2
            share = limits.oblique_share
        support, offset = _best_offset(ends, lengths, math.cos(angle), math.sin(angle), best / share)
        if share * support > best and (share > 0.9 or support > 4 * limits.spacing_m):
            best, line[KIND] = share * support, SQUARE_STEP if share > 0.9 else OBLIQUE_STEP
            line[NX], line[NY], line[OFFSET] = math.cos(angle), math.sin(angle), offset
    if best == limits.shortest_line_m:
        return False
    if line[KIND] == OBLIQUE_STEP:
        _turn_step(ends, lengths, line)
    _take(ends, lengths, line, STEP_SLACK_M + 1e-6, 0.2)
    return line[SUPPORT] > 0


@kernel
def _best_offset(ends: np.ndarray, lengths: np.ndarray, nx: float, ny: float, least: float) -> tuple[float, float]:
    """The most border that one line with this normal parts, and that line's offset. It may be 0 if under `least`."""
    rows, count, total = np.empty((2, 2 * len(lengths))), 0, 0.0
    positions, changes = rows[0], rows[1]
    for pair in range(len(lengths)):
        if lengths[pair] > 0:
            a, b = nx * ends[pair, 0] + ny * ends[pair, 1], nx * ends[pair, 2] + ny * ends[pair, 3]
            cosine = (b - a) / max(norm(ends[pair, 2] - ends[pair, 0], ends[pair, 3] - ends[pair, 1]), 1e-9)
            if cosine > 0.2:
                positions[count], positions[count + 1] = a - STEP_SLACK_M, b + STEP_SLACK_M
                changes[count], changes[count + 1] = lengths[pair] * cosine, -lengths[pair] * cosine
                count, total = count + 2, total + changes[count]
    if total < least:
        return 0.0, 0.0
    best, offset, support = 0.0, 0.0, 0.0
    order = ascending(positions[:count])
    for rank in range(count - 1):
        support += changes[order[rank]]
        if support > best:
            best, offset = support, (positions[order[rank]] + positions[order[rank + 1]]) / 2
    return best, offset


@kernel
def _turn_step(ends: np.ndarray, lengths: np.ndarray, line: np.ndarray) -> None:
    """Refine an oblique line's direction."""
    angle, best = math.atan2(line[NY], line[NX]), 0.0
    for halving in range(4):
        centre = angle
        for side in range(-1, 2):
            trial = centre + side * math.pi / OBLIQUE_ANGLES / 2 ** (halving + 1)
            support, offset = _best_offset(ends, lengths, math.cos(trial), math.sin(trial), best)
            if support > best:
                best, angle = support, trial
                line[NX], line[NY], line[OFFSET] = math.cos(trial), math.sin(trial), offset


@kernel
def _place_step(points: np.ndarray, roof: RoofPlanes, a: int, b: int, line: np.ndarray, limits: Thresholds) -> None:
    """Slide a step to where the points around it lie nearest to the two roofs and the wall between them."""
    reach, planes = limits.spacing_m + 0.1, roof.planes
    costs = np.zeros(STEP_TRIALS)
    for point in range(len(points)):
        x, y, z = points[point, 0], points[point, 1], points[point, 2]
        across, along = line[NX] * x + line[NY] * y - line[OFFSET], line[NX] * y - line[NY] * x
        # Near its ends a point may be round the corner, and then says nothing about this wall.
        to_end = min(along - line[START], line[END] - along) - limits.spacing_m / 2
        if abs(across) > 2 * reach or to_end <= 0:
            continue
        za, zb = height(planes, a, x, y), height(planes, b, x, y)
        past_wall = max(z - max(za, zb), min(za, zb) - z, 0.0)
        for trial in range(STEP_TRIALS):
            beyond = across - reach * (2 * trial / (STEP_TRIALS - 1) - 1)
            to_roof = z - (zb if beyond > 0 else za)
            costs[trial] += min(to_roof**2, beyond**2 + past_wall**2, 4 * reach**2, to_end**2)
    best, best_cost = 0.0, np.inf
    for trial in range(STEP_TRIALS):
        shift = reach * (2 * trial / (STEP_TRIALS - 1) - 1)
        if costs[trial] + 0.05 * shift**2 < best_cost:
            best, best_cost = shift, costs[trial] + 0.05 * shift**2
    line[OFFSET] += best


@leaf
def _repeated(lines: np.ndarray, new: int) -> bool:
    """Whether the new crease is already there. If so the earlier one is stretched to serve for both."""
    line = lines[new]
    for index in range(new):
        old = lines[index]
        if old[OFFSET] == line[OFFSET] and old[NX] == line[NX] and old[NY] == line[NY]:
            old[START], old[END] = min(old[START], line[START]), max(old[END], line[END])
            return True
    return False


@leaf
def _absorbed(lines: np.ndarray, new: int, limits: Thresholds) -> bool:
    """Whether an earlier line runs where the new step does, and can serve for both. If so it is stretched to do so."""
    line, near_m = lines[new], max(limits.same_line_m, limits.spacing_m / 2)
    for index in range(new):
        old = lines[index]
        if old[KIND] == CREASE or abs(old[NX] * line[NX] + old[NY] * line[NY]) < PARALLEL:
            continue
        start, end, gap, widest = np.inf, -np.inf, 0.0, 0.0
        for along in (line[START], line[END]):
            x, y = line[NX] * line[OFFSET] - line[NY] * along, line[NY] * line[OFFSET] + line[NX] * along
            start, end = min(start, old[NX] * y - old[NY] * x), max(end, old[NX] * y - old[NY] * x)
            gap += (old[NX] * x + old[NY] * y - old[OFFSET]) / 2
            widest = max(widest, abs(old[NX] * x + old[NY] * y - old[OFFSET]))
        if widest < near_m and max(start - old[END], old[START] - end) < 2 * limits.line_reach_m:
            old[START], old[END] = min(old[START], start), max(old[END], end)
            if old[KIND] != OUTLINE:
                old[SUPPORT] += line[SUPPORT]
                old[OFFSET] += gap * line[SUPPORT] / old[SUPPORT]
            return True
    return False
