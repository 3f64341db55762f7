"""A closed shell of planar faces with semantic surfaces."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

GROUND_SURFACE, WALL_SURFACE, ROOF_SURFACE = 0, 1, 2
SURFACE_NAMES = ("GroundSurface", "WallSurface", "RoofSurface")

# Vertices lie on this grid, in memory as on disk. A millimetre is coarse enough to break valid solids.
GRID_M = 1e-4


@dataclass(frozen=True, eq=False)
class Solid:
    """Faces packed into flat arrays.

    Ring r is `indices[ring_starts[r]:ring_starts[r + 1]]` and face f is rings `face_starts[f]` up to
    `face_starts[f + 1]`. A face's first ring runs anticlockwise seen from outside, and its holes clockwise.
    """

    vertices: np.ndarray  # (n, 3) float64, metres
    indices: np.ndarray  # int64, as are the two below
    ring_starts: np.ndarray
    face_starts: np.ndarray
    surfaces: np.ndarray  # (faces,) uint8, an index into SURFACE_NAMES

    @classmethod
    def from_faces(
        cls, vertices: np.ndarray, faces: Sequence[Sequence[Sequence[int]]], surfaces: Iterable[int]
    ) -> Solid:
        """Pack faces given as lists of rings of vertex indices."""
        rings = [ring for face in faces for ring in face]
        return cls(
            np.ascontiguousarray(vertices, dtype=np.float64).reshape(-1, 3),
            np.array([index for ring in rings for index in ring], dtype=np.int64),
            np.cumsum([0, *map(len, rings)], dtype=np.int64),
            np.cumsum([0, *map(len, faces)], dtype=np.int64),
            np.fromiter(surfaces, dtype=np.uint8),
        )

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The geometry, in the order that compiled code takes it."""
        return self.vertices, self.indices, self.ring_starts, self.face_starts

    @property
    def faces(self) -> list[list[list[int]]]:
        """Each face as a list of rings of vertex indices, as CityJSON nests them."""
        indices, ring_starts, face_starts = self.indices.tolist(), self.ring_starts.tolist(), self.face_starts.tolist()
        rings = [indices[start:end] for start, end in pairwise(ring_starts)]
        return [rings[start:end] for start, end in pairwise(face_starts)]
