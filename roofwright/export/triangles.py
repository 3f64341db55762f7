"""Faces cut into triangles that use every corner, so that a closed solid gives a closed mesh."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from roofwright.geometry.areas import area_vectors
from roofwright.geometry.merge import merge_solids
from roofwright.geometry.solid import Solid

# A corner that turns less (as a sine) counts as straight. A fan from it would hold a triangle without area.
STRAIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class Mesh:
    """Several solids as one. A slot is a position in `solid.indices`: one corner of one face."""

    solid: Solid
    slots: np.ndarray  # (triangles, 3), anticlockwise seen from outside, in the order of the faces
    faces: np.ndarray  # (triangles,) the face of each
    vertex_starts: np.ndarray  # (solids + 1,) where each solid begins
    face_starts: np.ndarray

    @property
    def triangles(self) -> np.ndarray:
        """(triangles, 3) numbers of vertices."""
        return self.solid.indices[self.slots]

    @property
    def surfaces(self) -> np.ndarray:
        return self.solid.surfaces[self.faces]

    @property
    def triangle_starts(self) -> np.ndarray:
        return np.searchsorted(self.faces, self.face_starts)


def mesh_of(solids: Sequence[Solid]) -> Mesh:
    merged = merge_solids(solids)
    vertex_starts = np.cumsum([0, *(len(solid.vertices) for solid in solids)])
    face_starts = np.cumsum([0, *(len(solid.surfaces) for solid in solids)])
    return Mesh(merged, *triangulate(merged), vertex_starts, face_starts)


def slot_faces(solid: Solid) -> np.ndarray:
    return np.repeat(np.arange(len(solid.surfaces)), np.diff(solid.ring_starts[solid.face_starts]))


def following_slots(solid: Solid) -> np.ndarray:
    following = np.arange(1, len(solid.indices) + 1)
    following[solid.ring_starts[1:] - 1] = solid.ring_starts[:-1]
    return following


def triangulate(solid: Solid) -> tuple[np.ndarray, np.ndarray]:
    """(n, 3) slots, and the (n,) face of each triangle. Most faces are convex, and are done all at once."""
    faces, following = slot_faces(solid), following_slots(solid)
    flat = _laid_flat(solid, faces)
    edges = flat[following] - flat
    lengths = np.linalg.norm(edges, axis=1)
    turns_left = _cross(edges, edges[following]) > STRAIGHT * lengths * lengths[following]
    starts = solid.ring_starts[solid.face_starts]
    convex = np.logical_and.reduceat(turns_left, starts[:-1]) & (np.diff(solid.face_starts) == 1)
    slots = np.vstack([_fans(solid, np.flatnonzero(convex)), _cut(solid, flat, np.flatnonzero(~convex))])
    order = np.argsort(faces[slots[:, 0]], kind="stable")
    return slots[order], faces[slots[order, 0]]


def _laid_flat(solid: Solid, faces: np.ndarray) -> np.ndarray:
    """(slots, 2), anticlockwise. Dropping an axis rounds nothing, so corners that are in line stay in line."""
    normals = area_vectors(solid)
    dropped = np.abs(normals).argmax(axis=1)
    axes = (dropped[:, None] + (1, 2)) % 3
    axes = np.where(np.take_along_axis(normals, dropped[:, None], axis=1) < 0, axes[:, ::-1], axes)
    return solid.vertices[solid.indices[:, None], axes[faces]]


def _fans(solid: Solid, faces: np.ndarray) -> np.ndarray:
    rings = solid.face_starts[faces]
    starts = solid.ring_starts[rings]
    middles, owners = _ranges(starts + 1, solid.ring_starts[rings + 1] - 1)
    return np.column_stack([starts[owners], middles, middles + 1])


def _cut(solid: Solid, flat: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """By GEOS, which carries each corner's slot along as its height."""
    if not len(faces):
        return np.empty((0, 3), np.int64)
    rings, ring_faces = _ranges(solid.face_starts[faces], solid.face_starts[faces + 1])
    slots, slot_rings = _ranges(solid.ring_starts[rings], solid.ring_starts[rings + 1])
    outlines = shapely.linearrings(np.column_stack([flat[slots], slots]), indices=slot_rings)
    try:
        pieces = shapely.constrained_delaunay_triangles(shapely.polygons(outlines, indices=ring_faces))
    except shapely.errors.GEOSException:
        # A face that touches itself when seen along an axis must not take the others with it.
        if len(faces) == 1:
            return _fans(solid, faces)
        return np.vstack([_cut(solid, flat, half) for half in np.array_split(faces, 2)])
    corners = shapely.get_coordinates(pieces, include_z=True).reshape(-1, 4, 3)[:, :3]
    triangles = corners[:, :, 2].astype(np.int64)
    # GEOS turns them all one way. A sliver alone would not tell which.
    clockwise = _cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).sum() < 0
    return triangles[:, ::-1] if clockwise else triangles


def _ranges(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All the ranges one after another, and for each number the range that it is from."""
    owners = np.repeat(np.arange(len(starts)), ends - starts)
    return np.arange(len(owners)) + (ends - np.cumsum(ends - starts))[owners], owners


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
