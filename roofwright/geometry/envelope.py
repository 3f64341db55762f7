"""The areas of buildings' envelopes: ground, flat roof, sloped roof, outer wall and party wall."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from roofwright.geometry.areas import area_vectors
from roofwright.geometry.merge import merge_solids
from roofwright.geometry.solid import GROUND_SURFACE, ROOF_SURFACE, WALL_SURFACE, Solid

# Registers draw the two sides of one wall with a small gap or overlap, and not quite parallel.
PARTY_GAP_M, PARTY_DEG = 0.3, 15.0
UPRIGHT_DEG = 5.0  # a wall that leans more is shared with no neighbour


@dataclass(frozen=True)
class _Walls:
    """One row a wall. `shapes` are its polygon as seen from outside: metres from `starts`, and elevations."""

    starts: np.ndarray  # (n, 2), as are the next two
    ends: np.ndarray
    normals: np.ndarray
    shapes: np.ndarray


def envelope_areas(solids: Sequence[Solid], owners: np.ndarray, count: int, flat_deg: float) -> np.ndarray:
    """(count, 5) areas in m² of the buildings 0 to `count` - 1: ground, flat roof, sloped roof, outer and party wall.

    `owners` has the building of each solid. Those from `count` on are only neighbours. Neither the order of the
    buildings nor the presence of distant ones changes a digit.
    """
    if not count:
        return np.empty((0, 5))
    merged = merge_solids(solids)
    local = np.vstack([solid.vertices - solid.vertices[0] for solid in solids])
    vectors = area_vectors(replace(merged, vertices=local))
    areas_m2, kinds = np.linalg.norm(vectors, axis=1), merged.surfaces
    owner = np.repeat(owners, [len(solid.surfaces) for solid in solids])
    is_upright = np.abs(vectors[:, 2]) < np.sin(np.radians(UPRIGHT_DEG)) * areas_m2
    party_m2 = np.zeros(len(areas_m2))
    if len(faces := np.flatnonzero((kinds == WALL_SURFACE) & is_upright)):
        party_m2[faces] = areas_m2[faces] * _party_shares(_walls(merged, vectors, faces), owner[faces], count)
    is_flat = vectors[:, 2] > np.cos(np.radians(flat_deg)) * areas_m2
    parts_m2 = (
        areas_m2 * (kinds == GROUND_SURFACE),
        areas_m2 * (kinds == ROOF_SURFACE) * is_flat,
        areas_m2 * (kinds == ROOF_SURFACE) * ~is_flat,
        areas_m2 * (kinds == WALL_SURFACE) - party_m2,
        party_m2,
    )
    return np.column_stack([np.bincount(owner, each, count)[:count] for each in parts_m2])


def _walls(solid: Solid, vectors: np.ndarray, faces: np.ndarray) -> _Walls:
    normals = vectors[faces, :2] / np.linalg.norm(vectors[faces, :2], axis=1, keepdims=True)
    ways = _along(normals)
    wall_of_face = np.full(len(solid.surfaces), -1)
    wall_of_face[faces] = np.arange(len(faces))
    wall_of_ring, ring_sizes = np.repeat(wall_of_face, np.diff(solid.face_starts)), np.diff(solid.ring_starts)
    corners = solid.vertices[solid.indices[np.repeat(wall_of_ring >= 0, ring_sizes)]]
    wall_of_ring, ring_sizes = wall_of_ring[wall_of_ring >= 0], ring_sizes[wall_of_ring >= 0]
    wall = np.repeat(wall_of_ring, ring_sizes)
    firsts = np.searchsorted(wall, np.arange(len(faces)))
    along_m = _dot(corners[:, :2] - corners[firsts[wall], :2], ways[wall])
    low_m, high_m = np.minimum.reduceat(along_m, firsts), np.maximum.reduceat(along_m, firsts)
    flat = np.column_stack([along_m - low_m[wall], corners[:, 2]])
    rings = shapely.linearrings(flat, indices=np.repeat(np.arange(len(ring_sizes)), ring_sizes))
    starts, ends = (corners[firsts, :2] + ways * each[:, None] for each in (low_m, high_m))
    return _Walls(starts, ends, normals, shapely.polygons(rings, indices=wall_of_ring))


def _party_shares(walls: _Walls, owners: np.ndarray, count: int) -> np.ndarray:
    """The share of each wall that has a wall of another building against it."""
    own, other = _facing_pairs(walls, owners, count)
    # Each neighbour's wall is projected on the wall that it faces, where it runs the other way.
    ways, origins = _along(walls.normals[own]), walls.starts[own]
    from_m, to_m = (_dot(ends[other] - origins, ways) for ends in (walls.starts, walls.ends))
    first, last = _near_stretch(
        *(_dot(ends[other] - origins, walls.normals[own]) for ends in (walls.starts, walls.ends))
    )
    low_m, high_m = from_m + last * (to_m - from_m), from_m + first * (to_m - from_m)
    cosines = _dot(ways, _along(walls.normals[other]))
    pair = shapely.get_coordinates(walls.shapes[other], return_index=True)[1]
    projected = shapely.transform(
        walls.shapes[other], lambda flat: np.column_stack([from_m[pair] + cosines[pair] * flat[:, 0], flat[:, 1]])
    )
    shared = shapely.intersection(_valid(walls.shapes[own]), _valid(projected))
    cut = np.flatnonzero(((first > 0) | (last < 1)) & ~shapely.is_empty(shared))
    _, bottom_z, _, top_z = shapely.bounds(shared[cut]).T
    shared[cut] = shapely.intersection(shared[cut], shapely.box(low_m[cut], bottom_z, high_m[cut], top_z))
    kept = shapely.area(shared) > 0
    own, shared, shares = own[kept], shared[kept], np.zeros(len(owners))
    for wall, start, size in zip(*np.unique(own, return_index=True, return_counts=True), strict=True):
        whole = shared[start] if size == 1 else shapely.union_all(shared[start : start + size])
        shares[wall] = min(whole.area / walls.shapes[wall].area, 1)
    return shares


def _facing_pairs(walls: _Walls, owners: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Walls of the counted buildings, and those of others that face them, ordered by the first and then by place."""
    lines, counted = shapely.linestrings(np.stack([walls.starts, walls.ends], axis=1)), np.flatnonzero(owners < count)
    reach = shapely.box(*(shapely.bounds(lines[counted]) + np.array([-1, -1, 1, 1]) * PARTY_GAP_M).T)
    own, other = shapely.STRtree(lines).query(reach)
    own = counted[own]
    is_facing = _dot(walls.normals[own], walls.normals[other]) < -np.cos(np.radians(PARTY_DEG))
    own, other = (each[is_facing & (owners[own] != owners[other])] for each in (own, other))
    is_near = shapely.dwithin(lines[own], lines[other], PARTY_GAP_M)
    own, other = own[is_near], other[is_near]
    order = np.lexsort((*shapely.bounds(walls.shapes[other]).T, *walls.starts[other].T, own))
    return own[order], other[order]


def _near_stretch(start_gaps_m: np.ndarray, end_gaps_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From where to where a wall lies within the gap of a party wall, as shares of its length."""
    drift_m = end_gaps_m - start_gaps_m
    drift_m = np.where(np.abs(drift_m) < 1e-9, 1e-9, drift_m)
    first, last = np.sort([(side * PARTY_GAP_M - start_gaps_m) / drift_m for side in (-1, 1)], axis=0).clip(0, 1)
    return first, last


def _valid(shapes: np.ndarray) -> np.ndarray:
    """A sliver of a wall can fold over when it is laid flat."""
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return shapes


def _along(normals: np.ndarray) -> np.ndarray:
    return np.column_stack([-normals[:, 1], normals[:, 0]])


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, 0] * second[:, 0] + first[:, 1] * second[:, 1]
