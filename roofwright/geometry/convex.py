"""Convex polygons in plan, and the upper envelope of the roofs that stand on them.

Plain floats and tuples: the polygons have a handful of corners, too few for arrays to pay.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

Point = tuple[float, float]
Polygon = Sequence[Point]  # convex and anticlockwise; empty when nothing is left of it
Plane = tuple[float, float, float]  # a x + b y + c: a height, or a half-plane where it is not negative
Facet = tuple[Polygon, Plane]
Cap = tuple[Polygon, Sequence[Plane]]  # over the polygon, the lowest of the planes

# Far above float64 error at building size and far below any real feature, so only intended coincidences snap.
SAME_M = 1e-7


def height(plane: Plane, point: Point) -> float:
    return plane[0] * point[0] + plane[1] * point[1] + plane[2]


def edges(polygon: Polygon) -> Iterator[tuple[Point, Point]]:
    return pairwise([*polygon, *polygon[:1]])


def left_of(start: Point, end: Point, by_m: float = 0.0) -> Plane:
    """The distance to the left of a line, less `by_m`."""
    length = math.dist(start, end)
    a, b = (start[1] - end[1]) / length, (end[0] - start[0]) / length
    return a, b, -a * start[0] - b * start[1] - by_m


def split(polygon: Polygon, line: Plane) -> tuple[Polygon, Polygon]:
    """The parts inside and outside a half-plane."""
    a, b, c = line
    values = [a * x + b * y + c for x, y in polygon]
    if not values or min(values) > -SAME_M:
        return polygon, ()
    if max(values) < SAME_M:
        return (), polygon
    inside, outside = [], []
    last, last_value = polygon[-1], values[-1]
    for point, value in zip(polygon, values, strict=True):
        if min(value, last_value) <= -SAME_M and max(value, last_value) >= SAME_M:
            share = last_value / (last_value - value)
            crossing = (last[0] + share * (point[0] - last[0]), last[1] + share * (point[1] - last[1]))
            inside.append(crossing)
            outside.append(crossing)
        if value > -SAME_M:
            inside.append(point)
        if value < SAME_M:
            outside.append(point)
        last, last_value = point, value
    return inside, outside


def clip(polygon: Polygon, lines: Iterable[Plane]) -> Polygon:
    for line in lines:
        polygon = split(polygon, line)[0]
        if not polygon:
            break
    return polygon


def bounds(polygon: Polygon) -> list[Plane]:
    """The half-planes whose intersection is the polygon."""
    return [left_of(start, end) for start, end in edges(polygon)]


def subtract(polygon: Polygon, lines: Sequence[Plane]) -> list[Polygon]:
    """Convex pieces of what lies outside the intersection of the half-planes."""
    if not clip(polygon, lines):
        return [polygon]
    pieces = []
    for line in lines:
        polygon, outside = split(polygon, line)
        if outside:
            pieces.append(outside)
    return pieces


def facets(cap: Cap) -> list[Facet]:
    """Where each plane of a cap is the lowest."""
    plan, planes = cap
    found = []
    for index, plane in enumerate(planes):
        if not any(same_plane(plane, earlier) for earlier in planes[:index]):
            found.append((clip(plan, (_above(other, plane) for other in planes)), plane))
    return [facet for facet in found if facet[0]]


def envelope(caps: Sequence[Cap]) -> list[Facet]:
    """Convex pieces of the highest surface. Where two caps coincide, the earlier one counts."""
    outlines = [bounds(plan) for plan, _ in caps]
    visible: list[Facet] = []
    for index, cap in enumerate(caps):
        for polygon, plane in facets(cap):
            pieces = [polygon]
            for other, (_, planes) in enumerate(caps):
                if other == index or (other > index and any(same_plane(plane, rival) for rival in planes)):
                    continue
                cover = outlines[other] + [_above(rival, plane) for rival in planes]
                pieces = [rest for piece in pieces for rest in subtract(piece, cover)]
                if not pieces:
                    break
            visible += [(piece, plane) for piece in pieces]
    return visible


def same_plane(one: Plane, other: Plane) -> bool:
    return abs(one[0] - other[0]) + abs(one[1] - other[1]) + abs(one[2] - other[2]) < SAME_M / 100


def _above(upper: Plane, lower: Plane) -> Plane:
    return upper[0] - lower[0], upper[1] - lower[1], upper[2] - lower[2]
