"""Corners that no solid can be built around, and their cure.

Where high and low faces alternate about a corner, four walls would share one vertical edge. Where one face comes
to a corner twice, its ring would touch itself. Cutting a few centimetres off one face's tip cures both.
"""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.planar import ascending
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.planes.cells import OUTSIDE
from roofwright.reconstruct.planes.roof import (
    INNER,
    ON_OUTLINE,
    SAME_LEVEL_M,
    Roof,
    add_edge,
    add_vertex,
    has_room,
    length,
    on_outline,
    side_height,
)

TIP_M = 0.04


@kernel
def fan(roof: Roof, vertex: int) -> np.ndarray:
    """The half-edges that leave a vertex, anticlockwise."""
    halves, angles, count, xy = np.zeros(len(roof.origin), np.int64), np.zeros(len(roof.origin)), 0, roof.xy
    for half in range(len(roof.origin)):
        if roof.origin[half] == vertex:
            far = roof.origin[half ^ 1]
            halves[count], angles[count] = half, math.atan2(xy[far, 1] - xy[vertex, 1], xy[far, 0] - xy[vertex, 0])
            count += 1
    order = ascending(angles[:count])
    for rank in range(count):
        order[rank] = halves[order[rank]]
    return order


@leaf
def pinch(roof: Roof, halves: np.ndarray, skipped: int, same_m: float) -> int:
    """How many peaks too many, and repeated faces, there are about a fan, without the face left of `skipped`."""
    count, repeats, turns, last_sign, last = len(halves), 0, 0, 0, -1
    for turn in range(3 * count):  # only the last lap counts, when the direction of climb is known
        half = halves[turn % count]
        if half == skipped or (last >= 0 and roof.side[half] == roof.side[last]):
            continue
        if last >= 0:
            rise = side_height(roof, half, roof.origin[half]) - side_height(roof, last, roof.origin[half])
            if abs(rise) > same_m:
                sign = 1 if rise > 0 else -1
                turns, last_sign = turns + (turn >= 2 * count and sign != last_sign), sign
        for earlier in range(turn - 2 * count):
            repeats += halves[earlier] != skipped and roof.side[halves[earlier]] == roof.side[half]
        last = half
    return max(turns - 2, 0) // 2 + repeats


@kernel
def open_pinches(roof: Roof) -> None:
    degrees = np.zeros(len(roof.xy), np.int64)
    for vertex in roof.origin:
        degrees[max(vertex, 0)] += vertex >= 0
    for vertex in range(len(degrees)):
        for _ in range(degrees[vertex] - 3):
            halves = fan(roof, vertex)
            if len(halves) < 4 or not has_room(roof) or not pinch(roof, halves, -1, SAME_LEVEL_M):
                break
            best, best_cost = -1, np.inf
            for slot in range(len(halves)):
                first, second = halves[slot], halves[(slot + 1) % len(halves)]
                sine = _sine(roof, first, second)
                cost = pinch(roof, halves, first, SAME_LEVEL_M) + (1 - sine) / 2
                if roof.side[first] != OUTSIDE and sine > 0.05 and cost < best_cost:
                    best, best_cost = slot, cost
            if best >= 0:
                _cut_tip(roof, halves[best], halves[(best + 1) % len(halves)])


@leaf
def _sine(roof: Roof, first: int, second: int) -> float:
    xy, v, a, b = roof.xy, roof.origin[first], roof.origin[first ^ 1], roof.origin[second ^ 1]
    cross = (xy[a, 0] - xy[v, 0]) * (xy[b, 1] - xy[v, 1]) - (xy[a, 1] - xy[v, 1]) * (xy[b, 0] - xy[v, 0])
    return cross / (length(roof, first) * length(roof, second))


@leaf
def _cut_tip(roof: Roof, first: int, second: int) -> None:
    """Give the tip of the face between two half-edges to the face beside it."""
    vertex, face, before, after = roof.origin[first], roof.side[first], roof.side[first ^ 1], roof.side[second]
    keep_first = on_outline(roof, first) or (roof.crease[second >> 1] and not on_outline(roof, second))
    for half in (first, second):
        far, share, xy = roof.origin[half ^ 1], min(TIP_M / length(roof, half), 0.3), roof.xy
        x, y = (
            xy[vertex, 0] + share * (xy[far, 0] - xy[vertex, 0]),
            xy[vertex, 1] + share * (xy[far, 1] - xy[vertex, 1]),
        )
        roof.origin[half] = add_vertex(roof, x, y, ON_OUTLINE if on_outline(roof, half) else INNER)
    add_edge(roof, roof.origin[second], roof.origin[first], face, after if keep_first else before)
    if before != after:
        add_edge(roof, vertex, roof.origin[first if keep_first else second], after, before)
