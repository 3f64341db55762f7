"""Solids and outlines as the triangles and lines that the page draws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from roofwright.export.outlines import flat_faces
from roofwright.export.triangles import following_slots, mesh_of, slot_faces
from roofwright.geometry.solid import GROUND_SURFACE, SURFACE_NAMES, WALL_SURFACE, Solid

FLAT_OUTLINE = len(SURFACE_NAMES)  # a kind of surface that only the viewer has


def drawn(shapes: Sequence[Sequence[Solid]]) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[int]]:
    """Vertices, triangles but for the floors, each edge once, and where each building's vertices start."""
    if not shapes:
        return np.empty((0, 3)), np.empty(0), np.empty(0), [0]
    mesh = mesh_of([solid for parts in shapes for solid in parts])
    edges = _edges(mesh.solid)
    once = (edges[:, 0] < edges[:, 1]) | (mesh.solid.surfaces[slot_faces(mesh.solid)] == FLAT_OUTLINE)
    starts = mesh.vertex_starts[np.cumsum([0, *map(len, shapes)])].tolist()
    return mesh.solid.vertices, mesh.triangles[mesh.surfaces != GROUND_SURFACE], edges[once], starts


def block(plan_m: shapely.Geometry | None, ground_z: float, height_m: float | None = None) -> Solid | None:
    """An outline that is raised to a height, or without one lies on the ground."""
    top = flat_faces(plan_m, ground_z + (height_m or 0), FLAT_OUTLINE)
    if not top or not height_m:
        return top
    count = len(top.vertices)
    walls = [[[end, start, start + count, end + count]] for start, end in _edges(top).tolist()]
    vertices = np.vstack([top.vertices, top.vertices - (0, 0, height_m)])
    return Solid.from_faces(vertices, top.faces + walls, [*top.surfaces, *[WALL_SURFACE] * len(walls)])


def ground_edges(solid: Solid) -> np.ndarray:
    """(n, 2, 3) ends of the edges around its floor."""
    return solid.vertices[_edges(solid)[np.isin(solid.surfaces[slot_faces(solid)], (GROUND_SURFACE, FLAT_OUTLINE))]]


def _edges(solid: Solid) -> np.ndarray:
    return np.column_stack([solid.indices, solid.indices[following_slots(solid)]])
