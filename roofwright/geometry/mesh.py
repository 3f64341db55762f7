"""Triangles for rays to hit, each knowing what it is a part of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from roofwright.geometry.faces import flatten
from roofwright.geometry.solid import ROOF_SURFACE, Solid

# What a point is a return from. These numbers are stored.
ROOF, WALL, CLUTTER, OUTLIER, FOLIAGE, TERRAIN = range(6)

_BOX_CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5))])
_BOX_QUADS = np.array([(4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)])


@dataclass(frozen=True, eq=False)
class Mesh:
    triangles: np.ndarray  # (n, 3, 3)
    kinds: np.ndarray  # (n,) uint8

    @property
    def area_vectors(self) -> np.ndarray:
        first, second, third = self.triangles.transpose(1, 0, 2)
        return np.cross(second - first, third - first) / 2


def joined(meshes: Sequence[Mesh]) -> Mesh:
    return Mesh(np.concatenate([mesh.triangles for mesh in meshes]), np.concatenate([mesh.kinds for mesh in meshes]))


def solid_mesh(solid: Solid) -> Mesh:
    faces = flatten(solid)
    ring_of_slot = np.repeat(np.arange(len(solid.ring_starts) - 1), np.diff(solid.ring_starts))
    face_of_ring = np.repeat(np.arange(len(solid.surfaces)), np.diff(solid.face_starts))
    polygons = shapely.polygons(shapely.linearrings(faces.flat, indices=ring_of_slot), indices=face_of_ring)
    parts, owners = shapely.get_parts(shapely.constrained_delaunay_triangles(polygons), return_index=True)
    flat = shapely.get_coordinates(shapely.orient_polygons(parts), include_z=True).reshape(-1, 4, 3)[:, :3]
    frames = faces.frames[owners]
    kinds = np.where(solid.surfaces[owners] == ROOF_SURFACE, ROOF, WALL).astype(np.uint8)
    return Mesh(flat @ frames[:, :3] + frames[:, 3:], kinds)


def quad_mesh(quads: np.ndarray, kind: int) -> Mesh:
    """From (n, 4, 3) corners."""
    triangles = quads[:, [(0, 1, 2), (0, 2, 3)]].reshape(-1, 3, 3)
    return Mesh(triangles, np.full(len(triangles), kind, dtype=np.uint8))


def box_mesh(base: np.ndarray, size_m: Sequence[float] | np.ndarray, angle_rad: float, kind: int) -> Mesh:
    """An upright box without a floor, standing with its middle on `base`."""
    cosine, sine = np.cos(angle_rad), np.sin(angle_rad)
    corners = (_BOX_CORNERS * size_m) @ np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]) + base
    return quad_mesh(corners[_BOX_QUADS], kind)


def surface_points(random: np.random.Generator, mesh: Mesh, weights: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """(count, 3) points spread evenly within triangles that are chosen by weight, and those triangles."""
    chosen = random.choice(len(weights), count, p=weights / weights.sum())
    return np.einsum("ij,ijk->ik", random.dirichlet(np.ones(3), count), mesh.triangles[chosen]), chosen


def with_clutter(random: np.random.Generator, mesh: Mesh) -> Mesh:
    """Add the chimneys, aerials and ventilation units that scans show and labels leave out."""
    normals = mesh.area_vectors
    plan_areas = np.maximum(normals[:, 2], 0) * (mesh.kinds == ROOF)
    if not plan_areas.any():
        return mesh
    count = min(random.poisson(0.4 + plan_areas.sum() / 130), 12)
    heights = mesh.triangles[:, :, 2].mean(axis=1)
    spots, under = surface_points(random, mesh, plan_areas * heights.clip(0.1) ** 2, count)
    walls = normals[np.argmax(np.linalg.norm(normals, axis=1) * (mesh.kinds == WALL) * (np.abs(normals[:, 2]) < 0.01))]
    angle_rad = float(np.arctan2(walls[1], walls[0]))
    parts = [mesh]
    for spot, triangle in zip(spots, under, strict=True):
        # Towards the middle of its triangle, so that it does not hang over the edge of the roof.
        base = (2 * spot + mesh.triangles[triangle].mean(axis=0)) / 3
        level = normals[triangle, 2] > 0.98 * np.linalg.norm(normals[triangle])
        if random.random() < 0.15:
            mast_m = random.uniform(1.5, 3.5)
            parts.append(box_mesh(base, (0.05, 0.05, mast_m), angle_rad, CLUTTER))
            parts.append(box_mesh(base + np.array([0, 0, mast_m]), (1.2, 0.06, 0.05), random.uniform(0, 3), CLUTTER))
        elif level and plan_areas[triangle] > 15 and random.random() < 0.6:
            parts.append(box_mesh(base, random.uniform((0.6, 0.6, 0.3), (1.6, 1.2, 1.0)), angle_rad, CLUTTER))
        else:
            sunk = base - np.array([0, 0, 0.6])
            parts.append(box_mesh(sunk, random.uniform((0.4, 0.4, 1.2), (1.1, 0.7, 2.3)), angle_rad, CLUTTER))
    return joined(parts)
