"""Clouds as drones and oblique cameras give them: walls and overhangs as well as roofs, with parts hidden."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from roofwright.geometry.mesh import solid_mesh
from roofwright.geometry.solid import Solid

FLOOR_M = 1.5  # a face that looks down and lies this near the lowest point is floor, and not under an overhang
UPRIGHT = 0.2  # a normal rises or falls by less


@dataclass(frozen=True, eq=False)
class Skin:
    """A solid's triangles, ready to be sampled many times."""

    triangles: np.ndarray  # (n, 3, 3) float32
    normals: np.ndarray  # (n, 3) float32, outwards
    areas_m2: np.ndarray  # (n,)
    is_floor: np.ndarray  # (n,)

    def sample(
        self, random: np.random.Generator, count: int, wall_share: float = 1.0, floor: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """(count, 3) points and their normals. Walls and undersides get `wall_share` of the roofs' density."""
        weights = self.areas_m2 * np.where(self.is_floor, floor, np.where(self.normals[:, 2] > UPRIGHT, 1, wall_share))
        totals = np.cumsum(weights + 1e-12)
        chosen = np.searchsorted(totals, random.random(count) * totals[-1])
        u, v = random.random((2, count, 1), np.float32)
        u, (first, second, third) = np.sqrt(u), self.triangles[chosen].transpose(1, 0, 2)
        return first + u * (second - first + v * (third - second)), self.normals[chosen]


def skin_of(solid: Solid) -> Skin:
    """The solid must lie near the origin."""
    mesh = solid_mesh(solid)
    areas_m2, heights = np.linalg.norm(mesh.area_vectors, axis=1), mesh.triangles[:, :, 2].max(axis=1)
    normals = mesh.area_vectors / areas_m2.clip(1e-12)[:, None]
    is_floor = (normals[:, 2] < -0.9) & (heights < heights.min() + FLOOR_M)
    return Skin(mesh.triangles.astype(np.float32), normals.astype(np.float32), areas_m2, is_floor)
