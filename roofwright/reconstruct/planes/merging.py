"""Merge the corners that should meet: hips at a corner of the outline, the apex of a pyramid, the sides of a sliver."""

from __future__ import annotations

import numpy as np

from roofwright.geometry.planar import ascending, segment_distance, segment_gap
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.planes.pinches import fan, pinch
from roofwright.reconstruct.planes.roof import (
    GONE,
    INNER,
    ON_OUTLINE,
    OUTLINE_CORNER,
    Roof,
    add_edge,
    add_vertex,
    copy_roof,
    has_room,
    length,
    on_outline,
    stiffness,
)
from roofwright.reconstruct.thresholds import Thresholds

ROUNDS = 4
STRAIGHT_M = 0.1  # a bend in a border that strays less than this from a straight line is ironed out
NEAR_LEVEL_M = 0.15  # before the refit, faces this close in height at a corner may yet meet there


@kernel
def merge_corners(roof: Roof, limits: Thresholds) -> tuple[Roof, bool]:
    """Collapse short edges and narrow gaps where that costs little fit. Returns a copy, and whether it differs."""
    roof, lengths, changes = copy_roof(roof), np.zeros(len(roof.crease)), 0
    for _ in range(ROUNDS):
        before = changes
        for edge in range(len(lengths)):
            lengths[edge] = np.inf if roof.origin[2 * edge] == GONE else length(roof, 2 * edge)
        for edge in ascending(lengths):
            half, x, y = _collapse_for(roof, edge, limits)
            if half >= 0:
                trial, kept = copy_roof(roof), roof.origin[half ^ 1]
                _collapse(trial, half, x, y)
                if _is_sound(trial, kept, length(roof, half) < limits.sliver_m):
                    roof, changes = trial, changes + 1
        for vertex in range(roof.counts[0]):
            edge, x, y = _edge_too_near(roof, vertex, limits.sliver_m)
            if edge >= 0 and has_room(roof):
                trial = copy_roof(roof)
                if _is_sound(trial, _snap(trial, vertex, edge, x, y), limits.sliver_m > 0):
                    roof, changes = trial, changes + 1
        if changes == before:
            break
    return roof, changes > 0


@leaf
def _collapse_for(roof: Roof, edge: int, limits: Thresholds) -> tuple[int, float, float]:
    """The half of an edge whose start should join its end, or -1, and where."""
    if roof.origin[2 * edge] == GONE:
        return -1, 0.0, 0.0
    for half in range(2 * edge, 2 * edge + 2):
        if _is_needless(roof, half):
            return half, roof.xy[roof.origin[half ^ 1], 0], roof.xy[roof.origin[half ^ 1], 1]
    half = 2 * edge + (roof.rank[roof.origin[2 * edge]] > roof.rank[roof.origin[2 * edge + 1]])
    rank = roof.rank[roof.origin[half]]
    # The outline keeps its shape: the end that gives way is an inner one, or slides along the outline.
    if length(roof, half) < limits.merge_m and (rank == INNER or (rank == ON_OUTLINE and on_outline(roof, half))):
        x, y, cost = _meeting_point(roof, half)
        if cost < limits.merge_penalty or length(roof, half) < limits.sliver_m:
            return half, x, y
    return -1, 0.0, 0.0


@leaf
def _is_needless(roof: Roof, half: int) -> bool:
    """Whether a half-edge starts at a mere bend in a border, which could as well run straight."""
    vertex, other = roof.origin[half], -1
    if roof.rank[vertex] == OUTLINE_CORNER:
        return False
    for candidate in range(2 * roof.counts[1]):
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
def _meeting_point(roof: Roof, half: int) -> tuple[float, float, float]:
    """Where both ends of a half-edge can meet at the least cost to the other edges, and that cost."""
    gone, kept, xy = roof.origin[half], roof.origin[half ^ 1], roof.xy
    dx, dy = xy[gone, 0] - xy[kept, 0], xy[gone, 1] - xy[kept, 1]
    # A quadratic in the offset from the kept end, with a weak pull to the middle.
    pull = 1e-3
    xx, xy_, yy, bx, by, constant = pull, 0.0, pull, pull * dx / 2, pull * dy / 2, 0.0
    tx, ty = 0.0, 0.0
    for other in range(2 * roof.counts[1]):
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


@leaf
def _edge_too_near(roof: Roof, vertex: int, sliver_m: float) -> tuple[int, float, float]:
    """The nearest edge whose side a vertex almost touches, or -1, and the point on it."""
    xy, x, y, used = roof.xy, roof.xy[vertex, 0], roof.xy[vertex, 1], False
    best, best_gap, best_x, best_y = -1, sliver_m, 0.0, 0.0
    for edge in range(roof.counts[1]):
        a, b = roof.origin[2 * edge], roof.origin[2 * edge + 1]
        used |= vertex in (a, b)
        if a == GONE or vertex in (a, b) or (roof.rank[vertex] != INNER and on_outline(roof, 2 * edge)):
            continue
        dx, dy = xy[b, 0] - xy[a, 0], xy[b, 1] - xy[a, 1]
        along = (x - xy[a, 0]) * dx + (y - xy[a, 1]) * dy
        if 0 < along < dx * dx + dy * dy:
            gap, share = segment_distance(x, y, xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1]), along / (dx * dx + dy * dy)
            if gap < best_gap:
                best, best_gap, best_x, best_y = edge, gap, xy[a, 0] + share * dx, xy[a, 1] + share * dy
    return best if used else -1, best_x, best_y


@leaf
def _snap(roof: Roof, vertex: int, edge: int, x: float, y: float) -> int:
    """Split an edge at (x, y) and join a vertex to it there. Returns the vertex that remains."""
    half = 2 * edge
    middle = add_vertex(roof, x, y, ON_OUTLINE if on_outline(roof, half) else INNER)
    rest = add_edge(roof, middle, roof.origin[half + 1], roof.side[half], roof.side[half + 1])
    roof.origin[half + 1], roof.crease[rest] = middle, roof.crease[edge]
    roof.normals[rest, 0], roof.normals[rest, 1] = roof.normals[edge, 0], roof.normals[edge, 1]
    gone, kept = (vertex, middle) if roof.rank[vertex] == INNER else (middle, vertex)
    _collapse(
        roof, 2 * add_edge(roof, gone, kept, roof.side[half], roof.side[half]), roof.xy[kept, 0], roof.xy[kept, 1]
    )
    return kept


@kernel
def _is_sound(roof: Roof, vertex: int, may_pinch: bool) -> bool:
    """Whether the edges at a vertex cross nothing and agree on the planes between them."""
    halves = fan(roof, vertex)
    for slot, half in enumerate(halves):
        if roof.side[half] != roof.side[halves[(slot + 1) % len(halves)] ^ 1] or _runs_into_another(roof, half):
            return False
    return may_pinch or len(halves) == 0 or pinch(roof, halves, -1, NEAR_LEVEL_M) == 0


@leaf
def _runs_into_another(roof: Roof, half: int) -> bool:
    a, b, xy = roof.origin[half], roof.origin[half ^ 1], roof.xy
    for other in range(0, 2 * roof.counts[1], 2):
        c, d = roof.origin[other], roof.origin[other + 1]
        if c == GONE or c in (a, b) or d in (a, b):
            continue
        if segment_gap(xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], xy[c, 0], xy[c, 1], xy[d, 0], xy[d, 1]) == 0:
            return True
    return False
