"""What stands on and hangs from a town's buildings, and is no part of their solids."""

from __future__ import annotations

import numpy as np

from roofwright.geometry import mesh
from roofwright.geometry.solid import ROOF_SURFACE, Solid

SMALLEST_ROOF_M2 = 20.0  # sheds are bare


def draw_clutter(random: np.random.Generator, solid: Solid, style: str, in_row: bool) -> mesh.Mesh:
    """Chimneys, aerials, plant, parapets, firewalls and balconies, for a solid that stands on z = 0."""
    shell = mesh.solid_mesh(solid)
    areas_m2 = np.maximum(shell.area_vectors[:, 2], 0) * (shell.kinds == mesh.ROOF)
    parts = [mesh.Mesh(np.empty((0, 3, 3)), np.empty(0, np.uint8))]
    if areas_m2.sum() < SMALLEST_ROOF_M2:
        return parts[0]
    cluttered = mesh.with_clutter(random, shell)
    parts.append(mesh.Mesh(cluttered.triangles[len(shell.kinds) :], cluttered.kinds[len(shell.kinds) :]))
    edges = _roof_edges(solid)
    along = edges[np.argmax(np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1))]
    heading_rad = float(np.arctan2(*(along[1] - along[0])[1::-1]))
    if style == "flat" and random.random() < 0.6:
        count = min(random.poisson(areas_m2.sum() / random.uniform(15, 120)), 40)
        for spot in mesh.surface_points(random, shell, areas_m2, count)[0]:
            size_m = random.uniform((0.5, 0.5, 0.2), (3.0, 1.8, 1.6))
            parts.append(mesh.box_mesh(spot, size_m, heading_rad, mesh.CLUTTER))
    if random.random() < (0.55 if style == "flat" else 0.3 * in_row):
        parts.append(_upstands(edges, random.uniform(0.15, 1.1 if style == "flat" else 0.4), random.uniform(0.1, 0.2)))
    if in_row and random.random() < 0.6:
        ridge = solid.vertices[solid.vertices[:, 2] > solid.vertices[:, 2].max() - 0.01]
        base = ridge[random.integers(len(ridge))] - (0, 0, 0.6)
        parts.append(mesh.box_mesh(base, random.uniform((0.4, 0.4, 1.2), (0.9, 0.9, 2)), heading_rad, mesh.CLUTTER))
    if along[:, 2].min() > 7 and random.random() < 0.4:
        length_m = np.linalg.norm(along[1] - along[0]) * random.uniform(0.3, 0.9)
        base = along.mean(axis=0) - (0, 0, random.uniform(2.5, 4))
        parts.append(mesh.box_mesh(base, (length_m, random.uniform(1.6, 3), 0.9), heading_rad, mesh.CLUTTER))
    return mesh.joined(parts)


def _roof_edges(solid: Solid) -> np.ndarray:
    """(n, 2, 3) edges that only one roof face has."""
    rings = [face[0] for face, surface in zip(solid.faces, solid.surfaces, strict=True) if surface == ROOF_SURFACE]
    edges = {(ring[index - 1], corner) for ring in rings for index, corner in enumerate(ring)}
    return solid.vertices[sorted(edge for edge in edges if edge[::-1] not in edges)]


def _upstands(edges: np.ndarray, height_m: float, width_m: float) -> mesh.Mesh:
    """A low wall along the inner side of each edge."""
    along = edges[:, 1] - edges[:, 0]
    inward = np.cross((0, 0, 1), along)
    inward *= 1.5 * width_m / np.linalg.norm(inward, axis=1, keepdims=True)
    outer, inner, up = edges, edges + inward[:, None], np.array([0, 0, height_m])
    strips = [(outer, outer + up), (outer + up, inner + up), (inner + up, inner)]
    return mesh.quad_mesh(np.vstack([np.hstack([first, second[:, ::-1]]) for first, second in strips]), mesh.CLUTTER)
