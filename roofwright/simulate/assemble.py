"""The exact solid of a design: its highest surface, its lowest, and walls between them."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from roofwright.geometry.convex import Cap, Facet, Plane, Point, bounds, envelope, facets, height, same_plane, subtract
from roofwright.geometry.polygons import (
    Edge,
    Ring,
    UnusableShape,
    face_edges,
    is_closed,
    points_on_edges,
    ring_edges,
    tidy,
    weld,
    with_points,
)
from roofwright.geometry.solid import GROUND_SURFACE, ROOF_SURFACE, WALL_SURFACE, Solid
from roofwright.simulate.blocks import Design

EXACT_M = 1e-6
# No survey resolves a roof edge, gap or step smaller than this, so no label holds one.
SMALLEST_FEATURE_M = 0.25
# Nor does one show a roof that folds, or an edge that turns, by less than some four degrees.
FAINTEST_BEND = 0.07
# Shorter edges, which can arise under the eaves, would not survive rounding.
SHORTEST_EDGE_M = 0.01
EAVE_THICKNESS_M = 0.2
LOWEST_ROOF_M = 1.8
GROUND: Plane = (0.0, 0.0, 0.0)

Cell = tuple[Ring, Plane]


def check_roof(design: Design) -> None:
    """Refuse a roof with features that are too fine. This costs a fraction of `assemble`."""
    points, (cells,) = _plan_graph(_top(design))
    _check_features(points, _sides(cells))


def assemble(design: Design) -> Solid:
    points, (top, bottom) = _plan_graph(_top(design), _bottom(design))
    plan = points.tolist()
    loops = [[(*plan[index], height(plane, plan[index])) for index in ring] for ring, plane in top]
    loops += [[(*plan[index], height(plane, plan[index])) for index in ring[::-1]] for ring, plane in bottom]
    surfaces = [ROOF_SURFACE] * len(top) + [GROUND_SURFACE if plane == GROUND else WALL_SURFACE for _, plane in bottom]
    above, below = _sides(top), _sides(bottom)
    _check_joints(plan, above, below)
    for (start, end), lower, upper in _walls(above, below):
        a, b = plan[start], plan[end]
        gaps = height(upper, a) - height(lower, a), height(upper, b) - height(lower, b)
        if max(gaps) > EXACT_M:
            if min(gaps) < -EXACT_M:
                raise UnusableShape("roofs cross at a wall")
            loops.append([(*at, height(plane, at)) for at, plane in ((a, lower), (b, lower), (b, upper), (a, upper))])
            surfaces.append(WALL_SURFACE)
    vertices = np.array([corner for loop in loops for corner in loop])
    starts = np.cumsum([0, *map(len, loops)])
    loose = Solid(vertices, np.arange(len(vertices)), starts, np.arange(len(starts)), np.array(surfaces, np.uint8))
    solid = tidy(loose, EXACT_M)
    if not is_closed(solid) or _touches_itself(solid):
        raise UnusableShape("blocks touch at an edge or a corner")
    if np.count_nonzero(solid.surfaces == GROUND_SURFACE) != 1:
        raise UnusableShape("blocks stand apart")
    return solid


def _top(design: Design) -> list[Facet]:
    pieces = envelope([(block.plan, block.planes) for block in design.blocks])
    for terrace in design.terraces:
        lines = bounds(terrace[0])
        pieces = [(rest, plane) for piece, plane in pieces for rest in subtract(piece, lines)] + [terrace]
    return pieces


def _bottom(design: Design) -> list[Facet]:
    """The lowest surface is the highest one of the building turned upside down."""
    caps: list[Cap] = [(block.walls, [GROUND]) for block in design.blocks if block.walls]
    for block in design.blocks:
        soffits = facets((block.eaves, block.planes))
        caps += [(plan, [(-a, -b, EAVE_THICKNESS_M - c)]) for plan, (a, b, c) in soffits]
    return [(plan, (-a, -b, -c)) for plan, (a, b, c) in envelope(caps)]


def _plan_graph(*layers: list[Facet]) -> tuple[np.ndarray, list[list[Cell]]]:
    """(n, 2) points shared by all layers, and each facet as a ring through every point on its border."""
    corners = np.array([corner for layer in layers for plan, _ in layer for corner in plan])
    points, renamed = weld(corners, EXACT_M)
    names = iter(renamed.tolist())
    cells = [[([next(names) for _ in plan], plane) for plan, plane in layer] for layer in layers]
    edges = dict.fromkeys(edge for layer in cells for ring, _ in layer for edge in ring_edges(ring))
    if any(start == end for start, end in edges):
        raise UnusableShape("a feature is too small")
    inserted = points_on_edges(points, list(edges), EXACT_M)
    return points, [[(with_points(ring, inserted), plane) for ring, plane in layer] for layer in cells]


def _sides(cells: list[Cell]) -> dict[Edge, Plane]:
    """The plane on the left of each directed edge."""
    return {edge: plane for ring, plane in cells for edge in ring_edges(ring)}


def _walls(top: dict[Edge, Plane], bottom: dict[Edge, Plane]) -> list[tuple[Edge, Plane, Plane]]:
    """Each edge with the planes under and over its wall, should the building be on its left."""
    outline = [edge for edge in top if edge[::-1] not in top]
    if set(outline) != {edge for edge in bottom if edge[::-1] not in bottom}:
        raise UnusableShape("a roof has nothing under it")
    return (
        [(edge, bottom[edge], top[edge]) for edge in outline]
        + [(edge, top[edge[::-1]], plane) for edge, plane in top.items() if edge[::-1] in top]
        + [(edge, plane, bottom[edge[::-1]]) for edge, plane in bottom.items() if edge[::-1] in bottom]
    )


def _touches_itself(solid: Solid) -> bool:
    faces = solid.faces
    edges = [edge for edge in face_edges(faces) if edge[0] < edge[1]]
    return (
        len(weld(solid.vertices, SHORTEST_EDGE_M)[0]) < len(solid.vertices)
        or bool(points_on_edges(solid.vertices, edges, SHORTEST_EDGE_M / 2))
        or any(len(set().union(*face)) < sum(map(len, face)) for face in faces)
    )


def _check_joints(plan: list[Point], top: dict[Edge, Plane], bottom: dict[Edge, Plane]) -> None:
    """Two eaves that are neighbours in plan may pass over each other in space, where no wall can join them."""
    for (start, end), roof in top.items():
        soffit = bottom.get((end, start), GROUND)
        if any(height(roof, plan[index]) < height(soffit, plan[index]) + SHORTEST_EDGE_M for index in (start, end)):
            raise UnusableShape("eaves pass each other")


def _check_features(points: np.ndarray, top: dict[Edge, Plane]) -> None:
    plan = points.tolist()
    borders = [edge for edge, plane in top.items() if not same_plane(plane, top.get(edge[::-1], GROUND))]
    headings, levels = defaultdict(list), defaultdict(list)
    for start, end in borders:
        length = math.dist(plan[start], plan[end])
        heading = (plan[end][0] - plan[start][0]) / length, (plan[end][1] - plan[start][1]) / length
        for index in (start, end):
            headings[index].append(heading)
            levels[index].append(height(top[start, end], plan[index]))
    turns = {index: max(abs(x * v - y * u) for u, v in others) for index, ((x, y), *others) in headings.items()}
    corners = [index for index, sine in turns.items() if sine > EXACT_M * 100]
    if any(turns[index] < FAINTEST_BEND for index in corners) or any(_faint(plan, top, edge) for edge in borders):
        raise UnusableShape("a corner or a fold is too faint")
    for index in corners:
        ordered = sorted(levels[index])
        steps = (upper - lower for lower, upper in pairwise(ordered))
        if ordered[0] < LOWEST_ROOF_M or any(EXACT_M < step < SMALLEST_FEATURE_M for step in steps):
            raise UnusableShape("a roof or a step is too low")
    # A corner's distance to the borders that it is not on, leaving out those that lead straight to it.
    start, end = points[np.array(borders).T]
    along, offset = end - start, points[corners][:, None] - start
    length = np.linalg.norm(along, axis=1)
    share = np.clip((offset * along).sum(axis=2) / length**2, 0, 1)
    gap = np.linalg.norm(offset - share[..., None] * along, axis=2)
    in_line = np.abs(offset[..., 0] * along[:, 1] - offset[..., 1] * along[:, 0]) < EXACT_M * 100 * length
    crowded = len(weld(points[corners], SMALLEST_FEATURE_M)[0]) < len(corners)
    if crowded or np.any((gap < SMALLEST_FEATURE_M) & ~in_line):
        raise UnusableShape("a feature is too small")


def _faint(plan: list[Point], top: dict[Edge, Plane], edge: Edge) -> bool:
    left, right = top[edge], top.get(edge[::-1], GROUND)
    meet = abs(height(left, plan[edge[0]]) - height(right, plan[edge[0]])) < EXACT_M
    return meet and math.dist(left[:2], right[:2]) < FAINTEST_BEND
