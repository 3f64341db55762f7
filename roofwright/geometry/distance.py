"""Distance from points to a solid's surface."""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.faces import FlatFaces, border_distance, encloses, flatten, into_face
from roofwright.geometry.solid import Solid
from roofwright.jit import kernel


def distances(solid: Solid, points: np.ndarray) -> np.ndarray:
    """Distance from each of (n, 3) points to the nearest face."""
    return face_distances(flatten(solid), np.ascontiguousarray(points, dtype=np.float64))


@kernel
def face_distances(faces: FlatFaces, points: np.ndarray) -> np.ndarray:
    result, boxes, count = np.zeros(len(points)), faces.boxes, len(faces.areas)
    best_face = 0
    for point in range(len(points)):
        x, y, z = points[point, 0], points[point, 1], points[point, 2]
        best, first = np.inf, best_face  # the last point's face is often this one's, and then rules out the rest
        for turn in range(count):
            face = first + turn if first + turn < count else first + turn - count
            dx = max(boxes[face, 0] - x, x - boxes[face, 3], 0.0)
            dy = max(boxes[face, 1] - y, y - boxes[face, 4], 0.0)
            dz = max(boxes[face, 2] - z, z - boxes[face, 5], 0.0)
            if dx * dx + dy * dy + dz * dz >= best:
                continue
            u, v, w = into_face(faces.frames, face, x, y, z)
            squared = w * w
            if squared < best and not encloses(faces, faces.starts[face], faces.starts[face + 1], u, v):
                squared += border_distance(faces, face, u, v) ** 2
            if squared < best:
                best, best_face = squared, face
        result[point] = math.sqrt(best)
    return result
