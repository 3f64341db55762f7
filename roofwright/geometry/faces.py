"""Each face of a solid laid flat in its own plane, for measuring and checking."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from roofwright.geometry.planar import ray_crosses, segment_distance
from roofwright.geometry.solid import Solid
from roofwright.jit import kernel, leaf


class FlatFaces(NamedTuple):
    """A slot is a position in `Solid.indices`: one corner of one ring, and the edge that leaves it."""

    vertices: np.ndarray  # (n, 3), as in the solid
    indices: np.ndarray  # (slots,), as in the solid
    starts: np.ndarray  # (faces + 1,) first slot of each face
    following: np.ndarray  # (slots,) next slot in the ring
    flat: np.ndarray  # (slots, 3) along the face's u, v and normal
    frames: np.ndarray  # (faces, 4, 3) u, v, normal and origin
    areas: np.ndarray  # (faces,) m², less holes
    boxes: np.ndarray  # (faces, 6) lowest then highest x, y, z


def flatten(solid: Solid) -> FlatFaces:
    return FlatFaces(solid.vertices, solid.indices, *_flatten(*solid.arrays))


@kernel
def _flatten(
    vertices: np.ndarray, indices: np.ndarray, ring_starts: np.ndarray, face_starts: np.ndarray
) -> tuple[np.ndarray, ...]:
    count = len(face_starts) - 1
    starts, following = np.zeros(count + 1, np.int64), np.arange(1, len(indices) + 1)
    for ring in range(len(ring_starts) - 1):
        following[ring_starts[ring + 1] - 1] = ring_starts[ring]
    flat, frames = np.zeros((len(indices), 3)), np.zeros((count, 4, 3))
    areas, boxes = np.zeros(count), np.zeros((count, 6))
    for face in range(count):
        first, end = ring_starts[face_starts[face]], ring_starts[face_starts[face + 1]]
        starts[face + 1] = end
        frame = frames[face]
        for axis in range(3):
            low, high, total = np.inf, -np.inf, 0.0
            for slot in range(first, end):
                value = vertices[indices[slot], axis]
                low, high, total = min(low, value), max(high, value), total + value - vertices[indices[first], axis]
            boxes[face, axis], boxes[face, axis + 3] = low, high
            frame[3, axis] = vertices[indices[first], axis] + total / (end - first)
        for axis in range(3):
            p, q = (axis + 1) % 3, (axis + 2) % 3
            for slot in range(first, end):
                a, b = indices[slot], indices[following[slot]]
                frame[2, axis] += (vertices[a, p] - frame[3, p]) * (vertices[b, q] - frame[3, q]) / 2
                frame[2, axis] -= (vertices[a, q] - frame[3, q]) * (vertices[b, p] - frame[3, p]) / 2
        areas[face] = _complete_frame(frame)
        for slot in range(first, end):
            x, y, z = vertices[indices[slot], 0], vertices[indices[slot], 1], vertices[indices[slot], 2]
            flat[slot, 0], flat[slot, 1], flat[slot, 2] = into_face(frames, face, x, y, z)
    return starts, following, flat, frames, areas, boxes


@leaf
def _complete_frame(frame: np.ndarray) -> float:
    """Scale the area vector in row 2 to a unit normal, add u and v, and return the area."""
    area = math.sqrt(frame[2, 0] ** 2 + frame[2, 1] ** 2 + frame[2, 2] ** 2)
    x, y, z = (frame[2, 0] / area, frame[2, 1] / area, frame[2, 2] / area) if area > 1e-12 else (0.0, 0.0, 1.0)
    level = math.sqrt(x * x + y * y)
    ux, uy = (-y / level, x / level) if level > 1e-9 else (1.0, 0.0)
    frame[0, 0], frame[0, 1] = ux, uy
    frame[1, 0], frame[1, 1], frame[1, 2] = -z * uy, z * ux, x * uy - y * ux
    frame[2, 0], frame[2, 1], frame[2, 2] = x, y, z
    return area


@leaf
def into_face(frames: np.ndarray, face: int, x: float, y: float, z: float) -> tuple[float, float, float]:
    """A point along the face's u, v and normal."""
    x, y, z = x - frames[face, 3, 0], y - frames[face, 3, 1], z - frames[face, 3, 2]
    return (
        x * frames[face, 0, 0] + y * frames[face, 0, 1] + z * frames[face, 0, 2],
        x * frames[face, 1, 0] + y * frames[face, 1, 1] + z * frames[face, 1, 2],
        x * frames[face, 2, 0] + y * frames[face, 2, 1] + z * frames[face, 2, 2],
    )


@leaf
def encloses(faces: FlatFaces, first: int, end: int, u: float, v: float) -> bool:
    """Whether the rings in the slots from `first` up to `end` enclose the flat point."""
    flat, inside = faces.flat, False
    for slot in range(first, end):
        other = faces.following[slot]
        inside ^= ray_crosses(u, v, flat[slot, 0], flat[slot, 1], flat[other, 0], flat[other, 1])
    return inside


@leaf
def border_distance(faces: FlatFaces, face: int, u: float, v: float) -> float:
    flat, nearest = faces.flat, np.inf
    for slot in range(faces.starts[face], faces.starts[face + 1]):
        other = faces.following[slot]
        nearest = min(nearest, segment_distance(u, v, flat[slot, 0], flat[slot, 1], flat[other, 0], flat[other, 1]))
    return nearest


@kernel
def twin_slots(faces: FlatFaces) -> np.ndarray:
    """For each slot's edge, the slot that runs back along it: -1 if none does, -2 if the edge is used too often."""
    indices, following = faces.indices, faces.following
    latest, earlier = np.full(len(faces.vertices), -1), np.full(len(indices), -1)
    for slot in range(len(indices)):
        earlier[slot], latest[indices[slot]] = latest[indices[slot]], slot
    twins = np.full(len(indices), -1)
    for slot in range(len(indices)):
        other = latest[indices[following[slot]]]
        while other >= 0:
            if indices[following[other]] == indices[slot]:
                twins[slot] = other if twins[slot] == -1 else -2
            other = earlier[other]
    return twins


@kernel
def volume_m3(faces: FlatFaces) -> float:
    """Signed: negative when the faces point inwards."""
    total = 0.0
    for face in range(len(faces.areas)):
        for axis in range(3):
            offset = faces.frames[face, 3, axis] - faces.frames[0, 3, axis]
            total += faces.areas[face] * faces.frames[face, 2, axis] * offset
    return total / 3
