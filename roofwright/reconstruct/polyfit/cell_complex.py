"""Convex cells that fill a box, and that share their polygons, edges and vertices however often they are cut.

Plain lists: a cell has a few dozen vertices, too few for arrays to pay.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from roofwright.geometry.polygons import Edge, Ring, ring_edges
from roofwright.reconstruct.shell import UnbuildableError

Point = tuple[float, float, float]

BEYOND = -1  # in place of a cell, outside the box
FLOOR, SIDE, LID = -1, -2, -3  # in place of a plane, for the box's own faces
# Far above float64 error at building size and far below any real feature, so only intended coincidences snap.
ON_PLANE_M = 1e-6


@dataclass(eq=False, slots=True)
class Polygon:
    """Its ring runs anticlockwise seen from the cell `front`, into which its plane's normal points."""

    ring: Ring
    plane: int
    back: int
    front: int


class CellComplex:
    def __init__(self, low: Sequence[float], high: Sequence[float]) -> None:
        self.vertices: list[Point] = [
            (x, y, z) for z in (low[2], high[2]) for y in (low[1], high[1]) for x in (low[0], high[0])
        ]
        rings = [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [1, 3, 7, 5], [3, 2, 6, 7], [2, 0, 4, 6]]
        self.polygons: list[Polygon] = []
        self.cells: list[list[Polygon]] = [[]]  # a cell that was cut has none
        self.around: dict[Edge, list[Polygon]] = defaultdict(list)  # by the edge's vertices, the lower first
        for ring, plane in zip(rings, (FLOOR, LID, SIDE, SIDE, SIDE, SIDE), strict=True):
            self._add(Polygon(ring, plane, 0, BEYOND))

    def corners(self, cell: int) -> list[int]:
        return list({vertex: None for polygon in self.cells[cell] for vertex in polygon.ring})

    def cut(self, cell: int, plane: int, equation: Sequence[float]) -> tuple[int, int] | None:
        """The new cells behind the plane and in front of it, or None if it misses."""
        a, b, c, offset = equation
        heights = {}
        for vertex in self.corners(cell):
            x, y, z = self.vertices[vertex]
            height = a * x + b * y + c * z - offset
            heights[vertex] = height if abs(height) > ON_PLANE_M else 0.0
        if min(heights.values()) >= 0 or max(heights.values()) <= 0:
            return None
        for polygon in self.cells[cell]:
            for start, end in list(ring_edges(polygon.ring)):
                if heights[start] * heights[end] < 0:
                    heights[self._cut_edge(start, end, heights[start] / (heights[start] - heights[end]))] = 0.0
        for polygon in list(self.cells[cell]):
            self._cut_polygon(polygon, [heights[vertex] for vertex in polygon.ring])
        back, front = len(self.cells), len(self.cells) + 1
        self.cells += [[], []]
        rim: dict[Edge, None] = {}
        for polygon in self.cells[cell]:
            heir, is_back = back if min(map(heights.__getitem__, polygon.ring)) < 0 else front, polygon.back == cell
            polygon.back, polygon.front = (heir, polygon.front) if is_back else (polygon.back, heir)
            self.cells[heir].append(polygon)
            if heir == back:
                ring = polygon.ring[::-1] if is_back else polygon.ring
                rim |= {edge: None for edge in ring_edges(ring) if heights[edge[0]] == heights[edge[1]] == 0}
        self.cells[cell] = []
        self._add(Polygon(_chained([edge for edge in rim if edge[::-1] not in rim]), plane, back, front))
        return back, front

    def _add(self, polygon: Polygon) -> None:
        self.polygons.append(polygon)
        for cell in {polygon.back, polygon.front} - {BEYOND}:
            self.cells[cell].append(polygon)
        for edge in ring_edges(polygon.ring):
            self.around[_key(*edge)].append(polygon)

    def _cut_edge(self, start: int, end: int, share: float) -> int:
        (x0, y0, z0), (x1, y1, z1), vertex = self.vertices[start], self.vertices[end], len(self.vertices)
        self.vertices.append((x0 + share * (x1 - x0), y0 + share * (y1 - y0), z0 + share * (z1 - z0)))
        polygons = self.around.pop(_key(start, end))
        self.around[start, vertex], self.around[end, vertex] = polygons, list(polygons)
        for polygon in polygons:
            at = polygon.ring.index(start)
            polygon.ring.insert(at if polygon.ring[at - 1] == end else at + 1, vertex)
        return vertex

    def _cut_polygon(self, polygon: Polygon, heights: list[float]) -> None:
        if min(heights) >= 0 or max(heights) <= 0:
            return
        first = next(at for at in range(len(heights)) if heights[at] > 0 >= heights[at - 1]) - 1
        ring, heights = polygon.ring[first:] + polygon.ring[:first], heights[first:] + heights[:first]
        last = next(at for at in range(1, len(heights)) if heights[at] <= 0)
        polygon.ring = [*ring[last:], ring[0]]
        for at in range(last):
            self.around[_key(ring[at], ring[at + 1])].remove(polygon)
        self.around[_key(ring[0], ring[last])].append(polygon)
        self._add(Polygon(ring[: last + 1], polygon.plane, polygon.back, polygon.front))


def _key(start: int, end: int) -> Edge:
    return (start, end) if start < end else (end, start)


def _chained(edges: list[Edge]) -> Ring:
    onward, ring = dict(edges), [start for start, _ in edges[:1]]
    while ring and len(ring) < len(edges) and ring[-1] in onward:
        ring.append(onward[ring[-1]])
    if len(set(ring)) != len(edges) or len(ring) < 3 or onward.get(ring[-1]) != ring[0]:
        raise UnbuildableError("two of its planes all but coincide")
    return ring
