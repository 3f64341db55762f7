"""Whether a solid is valid by ISO 19107, at val3dity's default tolerances."""

from __future__ import annotations

import math

import numpy as np
import shapely

from roofwright.geometry.faces import FlatFaces, border_distance, encloses, flatten, into_face, twin_slots, volume_m3
from roofwright.geometry.planar import ascending, root, segment_distance, segment_gap
from roofwright.geometry.solid import Solid
from roofwright.jit import kernel, leaf

SNAP_M = 0.001  # validators take vertices this close to be one
PLANARITY_M = 0.01
FOLD_DEG = 20.0  # most that the triangles of one face may differ in direction
TOUCH_M = 0.0002  # two grid steps: anything closer may cross once coordinates are rounded again

_DEFECTS = (
    None,
    "two vertices are less than a millimetre apart",
    "a ring touches or crosses itself or another",
    "a hole lies outside its face or runs the wrong way",
    "a face is not planar",
    "the shell is open, or a face is flipped",
    "an edge has more than two faces",
    "the shell is pinched at a vertex",
    "the shell is in several pieces",
    "faces cross",
    "the shell is inside out",
)
_VALID, _CLOSE, _RING, _HOLE, _BENT, _OPEN, _EDGE, _PINCHED, _PIECES, _CROSSING, _INSIDE_OUT = range(len(_DEFECTS))


def defect(solid: Solid) -> str | None:
    """The first defect found, or None. Stricter than val3dity in one way: a hole may not touch another ring."""
    if len(solid.surfaces) < 4:
        return "the shell has fewer than four faces"
    if np.diff(solid.ring_starts).min() < 3 or np.diff(solid.face_starts).min() < 1:
        return "a ring has fewer than three vertices"
    if not np.isfinite(solid.vertices).all():
        return "a coordinate is not a number"
    return flat_defect(solid, flatten(solid))


def flat_defect(solid: Solid, faces: FlatFaces) -> str | None:
    """As `defect`, for a well-formed solid whose faces are already laid flat."""
    code, uneven = _face_defect(faces, solid.ring_starts, solid.face_starts)
    if not code and any(_is_bent(solid, faces, face) for face in np.flatnonzero(uneven).tolist()):
        code = _BENT
    return _DEFECTS[code or _shell_defect(faces, twin_slots(faces)) or _crossing_defect(faces)]


def _is_bent(solid: Solid, faces: FlatFaces, face: int) -> bool:
    starts = solid.ring_starts[solid.face_starts[face] : solid.face_starts[face + 1] + 1]
    flat = faces.flat[starts[0] : starts[-1]]
    if np.abs(flat @ np.linalg.eigh(flat.T @ flat)[1][:, 0]).max() > PLANARITY_M:  # from the least-squares plane
        return True
    outer, *holes = np.split(flat, starts[1:-1] - starts[0])
    triangles = shapely.constrained_delaunay_triangles(shapely.Polygon(outer, holes))
    corners = shapely.get_coordinates(triangles, include_z=True).reshape(-1, 4, 3)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return bool(np.abs(normals @ normals.T).min() < math.cos(math.radians(FOLD_DEG)))


@kernel
def _face_defect(faces: FlatFaces, ring_starts: np.ndarray, face_starts: np.ndarray) -> tuple[int, np.ndarray]:
    """A defect code, and which faces are uneven enough, outright or for their narrowness, to need a closer look."""
    uneven = np.zeros(len(faces.areas), np.bool_)
    if _has_close_vertices(faces):
        return _CLOSE, uneven
    for face in range(len(faces.areas)):
        clearance, unevenness = _clearance(faces, face), _unevenness(faces, face)
        if clearance < TOUCH_M or faces.areas[face] < 1e-9:
            return _RING, uneven
        uneven[face] = unevenness > min(0.02 * clearance, PLANARITY_M / 3)
        for ring in range(face_starts[face] + 1, face_starts[face + 1]):
            first, end = ring_starts[ring], ring_starts[ring + 1]
            u, v, area = faces.flat[first, 0], faces.flat[first, 1], 0.0
            for slot in range(first, end):
                other = faces.following[slot]
                area += faces.flat[slot, 0] * faces.flat[other, 1] - faces.flat[slot, 1] * faces.flat[other, 0]
            before = encloses(faces, faces.starts[face], first, u, v)
            if area > 0 or before == encloses(faces, end, faces.starts[face + 1], u, v):
                return _HOLE, uneven
    return _VALID, uneven


@kernel
def _has_close_vertices(faces: FlatFaces) -> bool:
    vertices, xs = faces.vertices, np.full(len(faces.vertices), np.inf)
    for vertex in faces.indices:
        xs[vertex] = vertices[vertex, 0]
    order = ascending(xs)
    for rank in range(len(order)):
        for later in range(rank + 1, len(order)):
            a, b = order[rank], order[later]
            if not xs[b] - xs[a] < SNAP_M:
                break
            if abs(vertices[a, 1] - vertices[b, 1]) < SNAP_M and abs(vertices[a, 2] - vertices[b, 2]) < SNAP_M:
                return True
    return False


@leaf
def _unevenness(faces: FlatFaces, face: int) -> float:
    worst = 0.0
    for slot in range(faces.starts[face], faces.starts[face + 1]):
        worst = max(worst, abs(faces.flat[slot, 2]))
    return worst


@leaf
def _clearance(faces: FlatFaces, face: int) -> float:
    """The narrowest gap between a corner of the face and an edge that does not end there."""
    flat, following, least = faces.flat, faces.following, np.inf
    for a in range(faces.starts[face], faces.starts[face + 1]):
        b = following[a]
        ax, ay, bx, by = flat[a, 0], flat[a, 1], flat[b, 0], flat[b, 1]
        cx, cy = flat[following[b], 0], flat[following[b], 1]
        least = min(least, segment_distance(cx, cy, ax, ay, bx, by), segment_distance(ax, ay, bx, by, cx, cy))
        for c in range(a + 1, faces.starts[face + 1]):
            d = following[c]
            if c != b and d != a:
                least = min(least, segment_gap(ax, ay, bx, by, flat[c, 0], flat[c, 1], flat[d, 0], flat[d, 1]))
    return least


@kernel
def _shell_defect(faces: FlatFaces, twins: np.ndarray) -> int:
    for twin in twins:
        if twin == -2:
            return _EDGE
    for twin in twins:
        if twin == -1:
            return _OPEN
    seen_slot, seen_vertex = np.zeros(len(twins), np.bool_), np.zeros(len(faces.vertices), np.bool_)
    for first in range(len(twins)):
        if seen_slot[first]:
            continue
        if seen_vertex[faces.indices[first]]:  # a second fan of faces about one vertex
            return _PINCHED
        seen_vertex[faces.indices[first]] = True
        slot = first
        while not seen_slot[slot]:
            seen_slot[slot] = True
            slot = faces.following[twins[slot]]
    parents = np.arange(len(faces.vertices))
    for face in range(len(faces.areas)):
        for slot in range(faces.starts[face], faces.starts[face + 1]):
            parents[root(parents, faces.indices[slot])] = root(parents, faces.indices[faces.starts[face]])
    for vertex in faces.indices:
        if root(parents, vertex) != root(parents, faces.indices[0]):
            return _PIECES
    return _VALID if volume_m3(faces) > 0 else _INSIDE_OUT


@kernel
def _crossing_defect(faces: FlatFaces) -> int:
    boxes, slot_in_face = faces.boxes, np.full(len(faces.vertices), -1)
    for face in range(len(faces.areas)):
        for slot in range(faces.starts[face], faces.starts[face + 1]):
            slot_in_face[faces.indices[slot]] = slot
        thickness = _unevenness(faces, face) + TOUCH_M
        for other in range(len(faces.areas)):
            apart = other == face
            for axis in range(3):
                apart |= boxes[face, axis] > boxes[other, axis + 3] + TOUCH_M
                apart |= boxes[other, axis] > boxes[face, axis + 3] + TOUCH_M
            if apart:
                continue
            for slot in range(faces.starts[other], faces.starts[other + 1]):
                if _edge_meets_face(faces, slot, face, slot_in_face, thickness):
                    return _CROSSING
    return _VALID


@leaf
def _edge_meets_face(faces: FlatFaces, slot: int, face: int, slot_in_face: np.ndarray, thickness: float) -> bool:
    """Whether another face's edge touches this face anywhere but at the corners and edges that they share."""
    first, end, flat, vertices = faces.starts[face], faces.starts[face + 1], faces.flat, faces.vertices
    a, b = faces.indices[slot], faces.indices[faces.following[slot]]
    a_slot, b_slot = slot_in_face[a], slot_in_face[b]
    if a_slot >= first and b_slot >= first and (faces.following[a_slot] == b_slot or faces.following[b_slot] == a_slot):
        return False
    au, av, aw = into_face(faces.frames, face, vertices[a, 0], vertices[a, 1], vertices[a, 2])
    bu, bv, bw = into_face(faces.frames, face, vertices[b, 0], vertices[b, 1], vertices[b, 2])
    if abs(aw) <= thickness and abs(bw) <= thickness:
        for c in range(first, end):
            d = faces.following[c]
            shares_a_corner = c in (a_slot, b_slot) or d in (a_slot, b_slot)
            gap = segment_gap(au, av, bu, bv, flat[c, 0], flat[c, 1], flat[d, 0], flat[d, 1])
            if not shares_a_corner and gap < TOUCH_M:
                return True
        u, v = (au + bu) / 2, (av + bv) / 2
    elif abs(aw) <= thickness and a_slot < first:
        u, v = au, av
    elif min(aw, bw) < -thickness and max(aw, bw) > thickness:
        u, v = au + (bu - au) * aw / (aw - bw), av + (bv - av) * aw / (aw - bw)
    else:
        return False
    return encloses(faces, first, end, u, v) or border_distance(faces, face, u, v) < TOUCH_M
