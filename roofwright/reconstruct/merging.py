"""Merge the corners that should meet: hips at a corner of the outline, the apex of a pyramid, the ends of a sliver."""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry import ascending, segment_distance, segment_gap
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.roof import (
    GONE,
    INNER,
    ON_OUTLINE,
    OUTLINE_CORNER,
    Roof,
    copy_roof,
    fold,
    joined,
    jump,
    length,
    on_outline,
)
from roofwright.reconstruct.thresholds import Thresholds

ALWAYS_M = 0.02  # a shorter edge is merged at any price
STRAIGHT_M = 0.1  # a bend in a border that strays less than this from a straight line is ironed out


@kernel
def merge_corners(given: Roof, limits: Thresholds) -> Roof:
    """Collapse short edges, the shortest first, where that costs little fit and leaves a roof that can be built."""
    roof, lengths = copy_roof(given), np.zeros(len(given.crease))
    for _ in range(3):
        for edge in range(len(lengths)):
            lengths[edge] = np.inf if roof.origin[2 * edge] == GONE else length(roof, 2 * edge)
        changed = False
        for edge in ascending(lengths):
            if roof.origin[2 * edge] == GONE:
                continue
            half = 2 * edge + (roof.rank[roof.origin[2 * edge]] > roof.rank[roof.origin[2 * edge + 1]])
            kept, x, y = roof.origin[half ^ 1], 0.0, 0.0
            if _is_needless(roof, half) or _is_needless(roof, half ^ 1):
                half ^= not _is_needless(roof, half)
                kept = roof.origin[half ^ 1]
                x, y = roof.xy[kept, 0], roof.xy[kept, 1]
            elif length(roof, half) < limits.merge_m and _may_collapse(roof, half):
                x, y, cost = _meeting_point(roof, half)
                if cost > limits.merge_price and length(roof, half) > ALWAYS_M:
                    continue
            else:
                continue
            trial = copy_roof(roof)
            _collapse(trial, half, x, y)
            if _is_sound(trial, kept):
                roof, changed = trial, True
        if not changed:
            break
    return roof


@leaf
def _is_needless(roof: Roof, half: int) -> bool:
    """Whether a half-edge starts at a mere bend in a border, which could as well run straight."""
    vertex, other = roof.origin[half], -1
    if roof.rank[vertex] == OUTLINE_CORNER:
        return False
    for candidate in range(len(roof.origin)):
        if roof.origin[candidate] == vertex and candidate != half:
            if other >= 0:
                return False
            other = candidate
    if other < 0 or roof.crease[half >> 1] != roof.crease[other >> 1]:
        return False
    a, b, xy = roof.origin[half ^ 1], roof.origin[other ^ 1], roof.xy
    stray = segment_distance(xy[vertex, 0], xy[vertex, 1], xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1])
    return length(roof, half) <= length(roof, other) and (roof.crease[half >> 1] or stray < STRAIGHT_M)


@leaf
def _may_collapse(roof: Roof, half: int) -> bool:
    """The outline keeps its shape: the end that gives way is an inner one, or slides along the outline."""
    rank = roof.rank[roof.origin[half]]
    return rank == INNER or (rank == ON_OUTLINE and on_outline(roof, half))


@leaf
def stiffness(roof: Roof, half: int) -> float:
    """Misfit for each square metre by which one end of an inner edge is pushed off its line."""
    if roof.crease[half >> 1]:  # the planes must follow
        left, right = roof.areas[roof.side[half]], roof.areas[roof.side[half ^ 1]]
        steepness = fold(roof, half) ** 2
        return steepness / (1 + steepness / 2) * left * right / (left + right) / 4
    return 0.3 * length(roof, half)


@leaf
def _meeting_point(roof: Roof, half: int) -> tuple[float, float, float]:
    """Where both ends of a half-edge can meet at the least cost to the other edges, and that cost."""
    gone, kept, xy = roof.origin[half], roof.origin[half ^ 1], roof.xy
    dx, dy = xy[gone, 0] - xy[kept, 0], xy[gone, 1] - xy[kept, 1]
    # A quadratic in the offset from the kept end, with a weak pull to the middle.
    pull = 1e-3
    xx, xy_, yy, bx, by, constant = pull, 0.0, pull, pull * dx / 2, pull * dy / 2, 0.0
    tx, ty = 0.0, 0.0
    for other in range(len(roof.origin)):
        if roof.origin[other] not in (gone, kept):
            continue
        nx, ny = roof.normals[other >> 1, 0], roof.normals[other >> 1, 1]
        if on_outline(roof, other):
            tx, ty = -ny, nx
        elif other >> 1 != half >> 1:
            weight, offset = stiffness(roof, other), (nx * dx + ny * dy) * (roof.origin[other] == gone)
            xx, xy_, yy = xx + weight * nx * nx, xy_ + weight * nx * ny, yy + weight * ny * ny
            bx, by, constant = bx + weight * offset * nx, by + weight * offset * ny, constant + weight * offset**2
    x, y = 0.0, 0.0
    if roof.rank[kept] == INNER:
        x, y = (yy * bx - xy_ * by) / (xx * yy - xy_**2), (xx * by - xy_ * bx) / (xx * yy - xy_**2)
    elif roof.rank[kept] == ON_OUTLINE:
        along = (tx * bx + ty * by) / (tx * tx * xx + 2 * tx * ty * xy_ + ty * ty * yy)
        x, y = along * tx, along * ty
    if (x - dx / 2) ** 2 + (y - dy / 2) ** 2 > dx * dx + dy * dy:
        x, y = 0.0, 0.0
    cost = xx * x * x + 2 * xy_ * x * y + yy * y * y - 2 * (bx * x + by * y) + constant
    return xy[kept, 0] + x, xy[kept, 1] + y, cost


@leaf
def _collapse(roof: Roof, half: int, x: float, y: float) -> None:
    """Remove a half-edge, and join its start to its end at (x, y). A triangle beside it closes up."""
    gone, kept, origin, side = roof.origin[half], roof.origin[half ^ 1], roof.origin, roof.side
    origin[half], origin[half ^ 1] = GONE, GONE
    roof.xy[kept, 0], roof.xy[kept, 1] = x, y
    for moved in range(len(origin)):
        if origin[moved] != gone:
            continue
        for stays in range(len(origin)):
            if origin[stays] == kept and origin[stays ^ 1] == origin[moved ^ 1]:
                if on_outline(roof, moved):
                    for axis in range(2):
                        roof.normals[stays >> 1, axis] = roof.normals[moved >> 1, axis]
                flip = int(side[stays] != side[moved ^ 1] or side[stays] < 0)
                side[stays ^ flip] = side[moved ^ flip]
                roof.crease[stays >> 1] &= roof.crease[moved >> 1]
                origin[moved], origin[moved ^ 1] = GONE, GONE
                if side[stays] == side[stays ^ 1]:
                    origin[stays], origin[stays ^ 1] = GONE, GONE
                break
        if origin[moved] == gone:
            origin[moved] = kept


@kernel
def _is_sound(roof: Roof, vertex: int) -> bool:
    """Whether the edges at a vertex cross nothing, agree on the planes between them, and climb to one peak only."""
    halves, angles, count, xy = np.zeros(len(roof.origin), np.int64), np.zeros(len(roof.origin)), 0, roof.xy
    for half in range(len(roof.origin)):
        if roof.origin[half] == vertex:
            far = roof.origin[half ^ 1]
            halves[count], angles[count] = half, math.atan2(xy[far, 1] - xy[vertex, 1], xy[far, 0] - xy[vertex, 0])
            count += 1
            if _runs_into_another(roof, half):
                return False
    order, turns, last_sign = ascending(angles[:count]), 0, 0
    for turn in range(2 * count):  # twice round, so that the second lap counts every change of direction
        half, after = halves[order[turn % count]], halves[order[(turn + 1) % count]]
        if roof.side[half] != roof.side[after ^ 1]:
            return False
        for earlier in range(turn % count):
            if roof.side[halves[order[earlier]]] == roof.side[half]:
                return False
        if not joined(roof, half):
            sign = 1 if jump(roof, half) > 0 else -1
            turns, last_sign = turns + (turn >= count and sign != last_sign), sign
    return turns <= 2


@leaf
def _runs_into_another(roof: Roof, half: int) -> bool:
    a, b, xy = roof.origin[half], roof.origin[half ^ 1], roof.xy
    if length(roof, half) < ALWAYS_M:  # to be merged in its turn
        return False
    for other in range(0, len(roof.origin), 2):
        c, d = roof.origin[other], roof.origin[other + 1]
        if c == GONE or c in (a, b) or d in (a, b):
            continue
        if segment_gap(xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], xy[c, 0], xy[c, 1], xy[d, 0], xy[d, 1]) == 0:
            return True
    return False
