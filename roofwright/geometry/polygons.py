"""From loose polygons to one shell whose faces are whole planes."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import shapely
from scipy.spatial import cKDTree

from roofwright.geometry.areas import area_vectors
from roofwright.geometry.solid import Solid

Ring = list[int]
Face = list[Ring]
Edge = tuple[int, int]

# Faces that fold by more than this stay apart, however narrow they are.
COPLANAR_COSINE = np.cos(np.radians(5))
# Edge and vertex pairs compared at once, which bounds the memory that a huge model takes.
PAIRS_AT_ONCE = 1_000_000


class UnusableShape(Exception):
    """A shape that cannot serve as truth. The message is a short reason, under which it is counted."""


def tidy(solid: Solid, tolerance_m: float) -> Solid:
    """Weld vertices, mend T-junctions, merge coplanar neighbours and drop the vertices on straight edges."""
    vertices, faces, surfaces = welded_faces(solid, tolerance_m)
    normals = area_vectors(Solid.from_faces(vertices, faces, surfaces))
    groups = _coplanar_groups(vertices, faces, surfaces, normals, tolerance_m)
    merged = [_outline(vertices, [faces[face] for face in group], normals[group[0]]) for group in groups]
    straight = straight_vertices(vertices, face_edges(merged), tolerance_m)
    merged = [[[index for index in ring if index not in straight] for ring in face] for face in merged]
    packed = Solid.from_faces(vertices, *_without_collapsed(merged, [surfaces[group[0]] for group in groups]))
    used, indices = np.unique(packed.indices, return_inverse=True)
    return Solid(vertices[used], indices, packed.ring_starts, packed.face_starts, packed.surfaces)


def welded_faces(solid: Solid, tolerance_m: float) -> tuple[np.ndarray, list[Face], list[int]]:
    """Vertices, faces and their surfaces, such that faces which touch share their edges."""
    vertices, renamed = weld(solid.vertices, tolerance_m)
    welded = Solid(vertices, renamed[solid.indices], solid.ring_starts, solid.face_starts, solid.surfaces)
    faces, surfaces = _without_collapsed(welded.faces, solid.surfaces.tolist())
    if not faces:
        raise UnusableShape("no faces")
    return vertices, _mended(vertices, faces, tolerance_m), surfaces


def weld(points: np.ndarray, tolerance_m: float) -> tuple[np.ndarray, np.ndarray]:
    """The distinct points, and the index among them of each given one."""
    pairs = cKDTree(points).query_pairs(tolerance_m, output_type="ndarray")
    first = np.arange(len(points))
    while np.any(first[pairs[:, 0]] != first[pairs[:, 1]]):
        np.minimum.at(first, pairs, first[pairs[:, ::-1]])
    kept, renamed = np.unique(first, return_inverse=True)
    return points[kept], renamed


def ring_edges(ring: Ring) -> Iterable[Edge]:
    return zip(ring, ring[1:] + ring[:1], strict=True)


def face_edges(faces: Iterable[Face]) -> list[Edge]:
    return [edge for face in faces for ring in face for edge in ring_edges(ring)]


def cycles(edges: Iterable[Edge]) -> list[Ring]:
    """Chain directed edges into rings, none of which passes a vertex twice."""
    onward = defaultdict(list)
    for start, end in edges:
        onward[start].append(end)
    rings = []
    for first in list(onward):
        path = [first]
        while onward[path[-1]]:
            following = onward[path[-1]].pop()
            if following in path:
                at = path.index(following)
                rings.append(path[at:])
                del path[at:]
            path.append(following)
        if len(path) > 1:
            raise UnusableShape("faces overlap")
    return rings


def points_on_edges(points: np.ndarray, edges: Sequence[Edge], tolerance_m: float) -> dict[Edge, Ring]:
    """For each edge that passes through ends of the others, those ends in order along it."""
    found: dict[Edge, Ring] = defaultdict(list)
    if not edges:
        return found
    pairs = np.array(edges)
    ends = np.unique(pairs)
    step = max(1, PAIRS_AT_ONCE // len(ends))
    for first in range(0, len(pairs), step):
        start, end = points[pairs[first : first + step].T]
        length = np.linalg.norm(end - start, axis=1, keepdims=True)
        unit = (end - start) / length
        along = unit @ points[ends].T - (unit * start).sum(axis=1, keepdims=True)
        edge, point = np.nonzero((along > tolerance_m) & (along < length - tolerance_m))
        reach = along[edge, point]
        aside = points[ends[point]] - start[edge] - reach[:, None] * unit[edge]
        on = np.flatnonzero(np.einsum("ij,ij->i", aside, aside) < tolerance_m**2)
        on = on[np.argsort(reach[on], kind="stable")]
        for which, index in zip(edge[on].tolist(), ends[point[on]].tolist(), strict=True):
            found[edges[first + which]].append(index)
    return found


def with_points(ring: Ring, inserted: dict[Edge, Ring]) -> Ring:
    return [index for edge in ring_edges(ring) for index in (edge[0], *inserted.get(edge, ()))]


def straight_vertices(vertices: np.ndarray, edges: Iterable[Edge], tolerance_m: float) -> dict[int, Edge]:
    """Vertices between two edges only, in the order in which they can go, each with the edge that replaces it."""
    neighbours = defaultdict(set)
    for start, end in edges:
        neighbours[start].add(end)
        neighbours[end].add(start)
    points = vertices.tolist()
    straight = {}
    for index, pair in neighbours.items():
        if len(pair) != 2:
            continue
        before, after = sorted(pair)
        if after not in neighbours[before] and _aside(points[index], points[before], points[after]) < tolerance_m:
            straight[index] = before, after
            # Later vertices are judged against the longer edge, so a fine curve keeps its shape.
            neighbours[before] ^= {index, after}
            neighbours[after] ^= {index, before}
    return straight


def is_closed(solid: Solid) -> bool:
    """Whether every edge is used exactly once in each direction."""
    uses = Counter(face_edges(solid.faces))
    return all(count == 1 and (end, start) in uses for (start, end), count in uses.items())


def plan_of(solid: Solid, surface: int) -> shapely.Polygon | shapely.MultiPolygon:
    """What the faces of one surface kind cover, seen from above."""
    plan = solid.vertices[:, :2]
    polygons = [
        shapely.Polygon(plan[face[0]], [plan[hole] for hole in face[1:]])
        for face, kind in zip(solid.faces, solid.surfaces, strict=True)
        if kind == surface
    ]
    # Growing by a millimetre and shrinking again closes the hairlines that rounded vertices leave between faces.
    grown = shapely.union_all(shapely.buffer(shapely.make_valid(polygons), 1e-3, join_style="mitre"))
    return grown.buffer(-1e-3, join_style="mitre").simplify(2e-3)


def _without_collapsed(faces: list[Face], surfaces: list[int]) -> tuple[list[Face], list[int]]:
    kept_faces, kept_surfaces = [], []
    for face, surface in zip(faces, surfaces, strict=True):
        rings = [[start for start, end in ring_edges(ring) if start != end] for ring in face]
        if rings and len(rings[0]) >= 3:
            kept_faces.append([ring for ring in rings if len(ring) >= 3])
            kept_surfaces.append(surface)
    return kept_faces, kept_surfaces


def _mended(vertices: np.ndarray, faces: list[Face], tolerance_m: float) -> list[Face]:
    edges = dict.fromkeys(face_edges(faces))
    inserted = points_on_edges(vertices, [edge for edge in edges if edge[::-1] not in edges], tolerance_m)
    return [[with_points(ring, inserted) for ring in face] for face in faces] if inserted else faces


def _coplanar_groups(
    vertices: np.ndarray, faces: list[Face], surfaces: list[int], normals: np.ndarray, tolerance_m: float
) -> list[list[int]]:
    """Grow each group from its largest face, so that a curved roof cannot creep into one plane."""
    owner = {edge: index for index, face in enumerate(faces) for ring in face for edge in ring_edges(ring)}
    areas = np.linalg.norm(normals, axis=1)
    units, points = (normals / np.maximum(areas, 1e-30)[:, None]).tolist(), vertices.tolist()
    slivers = (areas < tolerance_m).tolist()  # too thin for their normals to mean anything
    free = [True] * len(faces)
    groups = []
    for seed in np.argsort(-areas.round(6), kind="stable").tolist():
        if not free[seed]:
            continue
        free[seed] = False
        (a, b, c), (x0, y0, z0) = units[seed], points[faces[seed][0][0]]
        group = [seed]
        for member in group:
            for start, end in (edge for ring in faces[member] for edge in ring_edges(ring)):
                other = owner.get((end, start), seed)
                if not free[other]:
                    continue
                cosine = a * units[other][0] + b * units[other][1] + c * units[other][2]
                if not slivers[other] and (cosine < COPLANAR_COSINE or surfaces[other] != surfaces[seed]):
                    continue
                corners = (points[index] for index in faces[other][0])
                if all(abs(a * (x - x0) + b * (y - y0) + c * (z - z0)) <= tolerance_m for x, y, z in corners):
                    free[other] = False
                    group.append(other)
        groups.append(group)
    return groups


def _outline(vertices: np.ndarray, faces: list[Face], normal: np.ndarray) -> Face:
    """The rings around a group of faces, the outer one first."""
    if len(faces) == 1:
        return faces[0]
    edges = dict.fromkeys(face_edges(faces))
    rings = cycles([(start, end) for start, end in edges if (end, start) not in edges])
    if len(rings) > 1:
        areas = area_vectors(Solid.from_faces(vertices, [[ring] for ring in rings], [])) @ normal
        rings = [rings[index] for index in np.argsort(-areas, kind="stable")]
    return rings


def _aside(point: list[float], start: list[float], end: list[float]) -> float:
    u, v, w = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    x, y, z = point[0] - start[0], point[1] - start[1], point[2] - start[2]
    return (((y * w - z * v) ** 2 + (z * u - x * w) ** 2 + (x * v - y * u) ** 2) / (u * u + v * v + w * w)) ** 0.5
