"""A roof as a graph on the plan, with a plane on each side of every edge."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from roofwright.geometry.planar import height, norm
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.planes.cells import OUTSIDE, Cells, centre
from roofwright.reconstruct.planes.lines import NX, NY

INNER, ON_OUTLINE, OUTLINE_CORNER = 0, 1, 2
GONE = -1
NOISE_M, NUDGE_M = 0.03, 0.08
SAME_LEVEL_M = 0.003  # faces this close at a corner share a vertex: validators snap at a millimetre


class Roof(NamedTuple):
    """Half-edge h leaves `origin[h]` with the plane `side[h]` on its left. Its twin is h ^ 1."""

    xy: np.ndarray  # (vertices, 2)
    rank: np.ndarray  # (vertices,) INNER, ON_OUTLINE or OUTLINE_CORNER
    origin: np.ndarray  # (halves,) GONE once the edge is removed
    side: np.ndarray  # (halves,) a plane, or OUTSIDE
    normals: np.ndarray  # (edges, 2) of the line that the edge came from
    crease: np.ndarray  # (edges,) bool, whether the two planes meet along the edge
    planes: np.ndarray  # (k, 3)
    areas: np.ndarray  # (k,) m² of the plan under each plane
    slack: float  # from 0 to 1, how readily planes that nearly meet are made to
    counts: np.ndarray  # vertices and edges handed out so far


@kernel
def trace_roof(cells: Cells, lines: np.ndarray, planes: np.ndarray, labels: np.ndarray, slack: float) -> Roof:
    """The borders between differently labelled cells, as straight edges from corner to corner."""
    names, corner_count, edge_count = np.full(len(cells.xy), -1), 0, 0
    for half in range(len(cells.origin)):
        if labels[cells.cell[half]] != labels[cells.cell[half ^ 1]]:
            before, after = (
                _next_border(cells, labels, half),
                _next_border(cells, labels, _next_border(cells, labels, half)),
            )
            a, b = cells.line[half], cells.line[before]
            if after != half or abs(lines[a, NX] * lines[b, NY] - lines[a, NY] * lines[b, NX]) >= 1e-6:
                edge_count += 1
                if names[cells.origin[half]] < 0:
                    names[cells.origin[half]] = corner_count
                    corner_count += 1
    roof = empty_roof(corner_count, edge_count // 2, planes, slack)
    roof.counts[0] = corner_count
    for half in range(len(cells.origin)):
        left, right, start = labels[cells.cell[half]], labels[cells.cell[half ^ 1]], names[cells.origin[half]]
        if left > right and start >= 0:
            last = half
            while names[cells.origin[last ^ 1]] < 0:
                last = _next_border(cells, labels, last ^ 1)
            edge = add_edge(roof, start, names[cells.origin[last ^ 1]], left, right)
            for axis in range(2):
                roof.xy[start, axis] = cells.xy[cells.origin[half], axis]
                roof.xy[roof.origin[2 * edge + 1], axis] = cells.xy[cells.origin[last ^ 1], axis]
                roof.normals[edge, axis] = lines[cells.line[half], axis]
            roof.crease[edge] = right != OUTSIDE and _nearly_meet(roof, 2 * edge) and _nearly_meet(roof, 2 * edge + 1)
    _rank_corners(roof)
    for cell in range(len(labels)):
        if labels[cell] != OUTSIDE:
            roof.areas[labels[cell]] += centre(cells, cell)[2]
    return roof


@leaf
def _next_border(cells: Cells, labels: np.ndarray, half: int) -> int:
    """The next half-edge clockwise about the same vertex that parts two labels."""
    half = cells.following[half ^ 1]
    while labels[cells.cell[half]] == labels[cells.cell[half ^ 1]]:
        half = cells.following[half ^ 1]
    return half


@kernel
def _rank_corners(roof: Roof) -> None:
    seen = np.full(len(roof.xy), -1)
    for half in range(2 * roof.counts[1]):
        if on_outline(roof, half):
            vertex, edge, other = roof.origin[half], half >> 1, seen[roof.origin[half]]
            turn = roof.normals[edge, 0] * roof.normals[other, 1] - roof.normals[edge, 1] * roof.normals[other, 0]
            roof.rank[vertex], seen[vertex] = OUTLINE_CORNER if other >= 0 and abs(turn) >= 1e-6 else ON_OUTLINE, edge


@leaf
def on_outline(roof: Roof, half: int) -> bool:
    return roof.side[half] == OUTSIDE or roof.side[half ^ 1] == OUTSIDE


@leaf
def side_height(roof: Roof, half: int, vertex: int) -> float:
    """Height over a vertex of what lies left of a half-edge: its plane, or the ground."""
    return (
        0.0
        if roof.side[half] == OUTSIDE
        else height(roof.planes, roof.side[half], roof.xy[vertex, 0], roof.xy[vertex, 1])
    )


@leaf
def jump(roof: Roof, half: int) -> float:
    """How much higher the left of a half-edge is than the right, at its start."""
    return side_height(roof, half, roof.origin[half]) - side_height(roof, half ^ 1, roof.origin[half])


@leaf
def fold(roof: Roof, half: int) -> float:
    """How fast the planes on either side of an inner half-edge part, in metres a metre."""
    left, right = roof.side[half], roof.side[half ^ 1]
    return norm(roof.planes[left, 0] - roof.planes[right, 0], roof.planes[left, 1] - roof.planes[right, 1])


@leaf
def length(roof: Roof, half: int) -> float:
    a, b = roof.origin[half], roof.origin[half ^ 1]
    return norm(roof.xy[a, 0] - roof.xy[b, 0], roof.xy[a, 1] - roof.xy[b, 1])


@leaf
def _nearly_meet(roof: Roof, half: int) -> bool:
    """Whether the jump is within noise, or would close if the vertex moved a little."""
    return abs(jump(roof, half)) < SAME_LEVEL_M + roof.slack * (NOISE_M + NUDGE_M * min(fold(roof, half), 1.0))


@leaf
def joined(roof: Roof, half: int) -> bool:
    """Whether the planes on either side of a half-edge should share a vertex at its start."""
    return not on_outline(roof, half) and (roof.crease[half >> 1] or _nearly_meet(roof, half))


@leaf
def stiffness(roof: Roof, half: int) -> float:
    """Misfit for each square metre by which one end of an inner edge is pushed off its line."""
    if roof.crease[half >> 1]:  # the planes must follow
        left, right = roof.areas[roof.side[half]], roof.areas[roof.side[half ^ 1]]
        steepness = fold(roof, half) ** 2
        return steepness / (1 + steepness / 2) * left * right / (left + right) / 4
    return 0.3 * length(roof, half)


@leaf
def has_room(roof: Roof) -> bool:
    """Whether two more vertices and two more edges fit."""
    return roof.counts[0] + 2 <= len(roof.xy) and roof.counts[1] + 2 <= len(roof.crease)


@leaf
def add_vertex(roof: Roof, x: float, y: float, rank: int) -> int:
    vertex = roof.counts[0]
    roof.xy[vertex, 0], roof.xy[vertex, 1], roof.rank[vertex], roof.counts[0] = x, y, rank, vertex + 1
    return vertex


@leaf
def add_edge(roof: Roof, start: int, end: int, left: int, right: int) -> int:
    edge = roof.counts[1]
    roof.origin[2 * edge], roof.origin[2 * edge + 1], roof.counts[1] = start, end, edge + 1
    roof.side[2 * edge], roof.side[2 * edge + 1] = left, right
    return edge


@kernel
def empty_roof(vertices: int, edges: int, planes: np.ndarray, slack: float) -> Roof:
    """With room for that many, and for what merging and extruding add."""
    vertices, edges = 2 * vertices + 8, 2 * edges + 8
    xy, rank = np.zeros((vertices, 2)), np.zeros(vertices, np.int64)
    origin, side = np.full(2 * edges, GONE), np.zeros(2 * edges, np.int64)
    normals, crease = np.zeros((edges, 2)), np.zeros(edges, np.bool_)
    areas, counts = np.zeros(len(planes)), np.zeros(2, np.int64)
    return Roof(xy, rank, origin, side, normals, crease, planes.copy(), areas, slack, counts)


@kernel
def copy_roof(roof: Roof) -> Roof:
    return Roof(
        roof.xy.copy(), roof.rank.copy(), roof.origin.copy(), roof.side.copy(), roof.normals.copy(),
        roof.crease.copy(), roof.planes.copy(), roof.areas, roof.slack, roof.counts.copy(),
    )  # fmt: skip
