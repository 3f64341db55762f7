"""The wireframe of a solid's roof."""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.faces import FlatFaces, flatten, twin_slots
from roofwright.geometry.solid import GROUND_SURFACE, ROOF_SURFACE, Solid
from roofwright.geometry.wireframe import EAVE, HIP, RIDGE, STEP, VALLEY, VERGE, Wireframe
from roofwright.jit import kernel, leaf

LEVEL_EDGE = math.sin(math.radians(5))  # a ridge or an eave rises by less
IN_LINE = math.cos(math.radians(1))  # faces, or edges, that turn by less run on as one
NO_EDGE = 255


def roof_wireframe(solid: Solid) -> Wireframe:
    """Every edge of the roof surfaces, once. A step has two: along its top and along its foot."""
    return flat_wireframe(solid, flatten(solid))


def flat_wireframe(solid: Solid, faces: FlatFaces) -> Wireframe:
    """As `roof_wireframe`, for a solid whose faces are already laid flat."""
    return Wireframe(*_straight_edges(faces, _edge_kinds(faces, twin_slots(faces), solid.surfaces)))


@leaf
def _direction(vertices: np.ndarray, a: int, b: int) -> tuple[float, float, float]:
    x, y, z = vertices[b, 0] - vertices[a, 0], vertices[b, 1] - vertices[a, 1], vertices[b, 2] - vertices[a, 2]
    length = math.sqrt(x * x + y * y + z * z)
    return x / length, y / length, z / length


@kernel
def _edge_kinds(faces: FlatFaces, twins: np.ndarray, surfaces: np.ndarray) -> np.ndarray:
    face_of, grounded = np.zeros(len(twins), np.int64), np.zeros(len(surfaces), np.bool_)
    for face in range(len(surfaces)):
        for slot in range(faces.starts[face], faces.starts[face + 1]):
            face_of[slot] = face
    for slot in range(len(twins)):
        grounded[face_of[slot]] |= twins[slot] < 0 or surfaces[face_of[twins[slot]]] == GROUND_SURFACE
    kinds = np.full(len(twins), NO_EDGE, np.uint8)
    for slot in range(len(twins)):
        if surfaces[face_of[slot]] != ROOF_SURFACE:
            continue
        x, y, z = _direction(faces.vertices, faces.indices[slot], faces.indices[faces.following[slot]])
        kinds[slot] = EAVE if abs(z) < LEVEL_EDGE else VERGE
        if twins[slot] < 0:
            continue
        other = face_of[twins[slot]]
        n, m = faces.frames[face_of[slot], 2], faces.frames[other, 2]
        convex = x * (n[1] * m[2] - n[2] * m[1]) + y * (n[2] * m[0] - n[0] * m[2]) + z * (n[0] * m[1] - n[1] * m[0]) > 0
        if surfaces[other] != ROOF_SURFACE:
            if not convex or not (grounded[other] or m[2] < -0.1):
                kinds[slot] = STEP
        elif twins[slot] < slot or n[0] * m[0] + n[1] * m[1] + n[2] * m[2] > IN_LINE:
            kinds[slot] = NO_EDGE
        else:
            kinds[slot] = VALLEY if not convex else RIDGE if abs(z) < LEVEL_EDGE else HIP
    return kinds


@kernel
def _straight_edges(faces: FlatFaces, slot_kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Corners, edges and kinds, with edges that run on in one line joined."""
    vertices = faces.vertices
    ends, kinds, count = np.zeros(2 * len(slot_kinds), np.int64), np.zeros(len(slot_kinds), np.uint8), 0
    degrees, touching = np.zeros(len(vertices), np.int64), np.zeros((len(vertices), 2), np.int64)
    for slot in range(len(slot_kinds)):
        if slot_kinds[slot] != NO_EDGE:
            ends[2 * count], ends[2 * count + 1] = faces.indices[slot], faces.indices[faces.following[slot]]
            for end in range(2 * count, 2 * count + 2):
                touching[ends[end], degrees[ends[end]] % 2] = end
                degrees[ends[end]] += 1
            kinds[count] = slot_kinds[slot]
            count += 1
    names, corners, corner_count = np.zeros(len(vertices), np.int64), np.zeros((len(vertices), 3)), 0
    for vertex in range(len(vertices)):
        kept, dropped = touching[vertex, 0], touching[vertex, 1]
        if degrees[vertex] == 2:
            far = ends[dropped ^ 1]
            ax, ay, az = _direction(vertices, ends[kept ^ 1], vertex)
            bx, by, bz = _direction(vertices, vertex, far)
            if ax * bx + ay * by + az * bz > IN_LINE:
                touching[far, int(touching[far, 1] == dropped ^ 1)] = kept
                kinds[kept >> 1] = min(kinds[kept >> 1], kinds[dropped >> 1])  # an eave over an annex is an eave
                ends[kept], kinds[dropped >> 1] = far, NO_EDGE
                continue
        if degrees[vertex]:
            for axis in range(3):
                corners[corner_count, axis] = vertices[vertex, axis]
            names[vertex] = corner_count
            corner_count += 1
    edges, edge_count = np.zeros((count, 2), np.int64), 0
    for edge in range(count):
        if kinds[edge] != NO_EDGE:
            edges[edge_count, 0], edges[edge_count, 1] = names[ends[2 * edge]], names[ends[2 * edge + 1]]
            kinds[edge_count] = kinds[edge]
            edge_count += 1
    return corners[:corner_count], edges[:edge_count], kinds[:edge_count]
