"""The normals and areas of a solid's rings and faces, in NumPy alone."""

from __future__ import annotations

import numpy as np

from roofwright.geometry.solid import Solid


def area_vectors(solid: Solid) -> np.ndarray:
    """(faces, 3) outward normals, each as long as its face is large."""
    return _summed(solid, solid.ring_starts[solid.face_starts[:-1]])


def ring_area_vectors(solid: Solid) -> np.ndarray:
    """(rings, 3), the same for each ring. A hole's points inwards."""
    return _summed(solid, solid.ring_starts[:-1])


def _summed(solid: Solid, starts: np.ndarray) -> np.ndarray:
    points = solid.vertices[solid.indices] - solid.vertices[0]
    following = np.arange(1, len(points) + 1)
    following[solid.ring_starts[1:] - 1] = solid.ring_starts[:-1]
    return np.add.reduceat(np.cross(points, points[following]), starts) / 2
