"""The one elevation at which a building's walls end."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from roofwright.geometry.cloud import BUILDING, GROUND, WATER, Cloud
from roofwright.geometry.quantiles import median, percentile
from roofwright.segment.grid import PointGrid, place_order
from roofwright.segment.plan import contains, nearest_edges
from roofwright.segment.wall_feet import STRETCH_M, wall_feet

RINGS_M = (2.5, 6.0, 15.0)  # ground is sought this far out, stopping at the first ring that holds enough
ENOUGH_POINTS = 8
STOREY_M = 2.5  # the least that a roof is taken to stand above ground that was never seen
# A stretch that lies this far under all the others is false, or a stairwell, unless it has this share of their points.
PIT_M, PIT_SHARE = 0.75, 0.3
WATER_POINTS, WATER_BAND_M = 4, 0.15  # so many at one level are water, whatever their class,
BANK_M = 0.35  # if it lies this far under the land
AFLOAT_SHARE, WET_STRETCHES = 0.4, 2  # of the stretches that show anything must show water nearer than land
BESIDE_M, FALL = 1.5, 0.4  # what lies this near a wall, and deeper under the floor than a slope falls, casts doubt
BESIDE_PER_M = 4  # a dense survey has this many points for each metre of wall much nearer, and they are enough
WALL_M = 0.3  # a point this near the outline may be on the wall
# A floor is certain unless it may be off by this much, or by this share of the building's mean height.
DOUBTFUL_M, DOUBTFUL_SHARE = 2.0, 0.15
MOAT_SHARE, BOAT_M = 0.4, 6.0  # a building this low with nothing at all beside this share of its walls may be afloat


class Floor(NamedTuple):
    z: float
    doubt_m: float
    water_z: float = math.nan

    def is_certain(self, roof_z: np.ndarray) -> bool:
        return self.doubt_m < min(DOUBTFUL_M, DOUBTFUL_SHARE * (float(roof_z.mean()) - self.z))


class _Ring(NamedTuple):
    """The points around an outline, nearest first, with the stretch of wall that each is beside."""

    xyz: np.ndarray
    classes: np.ndarray
    distance_m: np.ndarray
    stretch: np.ndarray


def find_floor(
    cloud: Cloud, grid: PointGrid, edges: np.ndarray, bounds: Sequence[float], roof_points: np.ndarray
) -> Floor:
    """The ground at the lowest foot of the walls, so that on a slope no wall ends in the air.

    Under a houseboat it is the water. It is NaN where the survey has no point at all.
    """
    for ring_m in RINGS_M:
        near = grid.within(bounds, ring_m)
        classes, near_z = cloud.classes[near], grid.xyz[near, 2]
        is_terrain = (classes == GROUND) | (classes == WATER)
        if not is_terrain.any():
            continue
        low = near[near_z <= near_z[is_terrain].max()]
        outside = low[~contains(edges, grid.xyz, low)]
        ring = _ring(cloud, edges, outside if ring_m < RINGS_M[-1] else low, ring_m)
        water, water_z = _water(ring)
        is_wet = _wet_stretches(ring, water)
        if is_wet.sum() >= max(AFLOAT_SHARE * len(is_wet), WET_STRETCHES):
            return Floor(water_z, 0.0, water_z)
        if np.count_nonzero(ground := ring.classes == GROUND) >= ENOUGH_POINTS:
            z, doubt_m = _lowest_foot(edges, ring.xyz[ground], ring.stretch[ground])
            if ring_m > RINGS_M[0]:
                doubt_m = max(doubt_m, percentile(ring.xyz[ground, 2], 80) - z)
            elif len(roof_points) and roof_points[:, 2].mean() < z + BOAT_M and _has_moat(grid, edges, near):
                doubt_m = math.inf
            if is_wet.sum() >= WET_STRETCHES:  # a part may stand in the water, or be a bridge
                doubt_m = max(doubt_m, z - water_z)
            return Floor(z, max(doubt_m, _depth_beside(ring, z, edges)), water_z if water_z < z else math.nan)
    if is_terrain.any():
        return Floor(median(near_z[is_terrain]), math.inf)
    return Floor(_unseen_ground(near_z, roof_points[:, 2]), math.inf)


def _ring(cloud: Cloud, edges: np.ndarray, rows: np.ndarray, ring_m: float) -> _Ring:
    distance_m, _, way_m = nearest_edges(edges, cloud.xyz, rows)
    kept = np.flatnonzero(distance_m <= ring_m)
    kept = kept[place_order(np.column_stack([distance_m[kept], way_m[kept], cloud.xyz[rows[kept], 2]]))]
    stretch = (way_m[kept] / STRETCH_M).astype(np.int64)
    return _Ring(cloud.xyz[rows[kept]], cloud.classes[rows[kept]], distance_m[kept], stretch)


def _water(ring: _Ring) -> tuple[np.ndarray, float]:
    """The points on water, and its level. Many surveys have no class for it."""
    z, water = ring.xyz[:, 2], ring.classes == WATER
    if np.count_nonzero(water) < WATER_POINTS and (land := ring.classes == GROUND).any():
        land_z = np.sort(z[land])[np.count_nonzero(land) * 4 // 5]
        if np.count_nonzero(low := z < land_z - BANK_M) >= WATER_POINTS:
            low &= (ring.classes != BUILDING) | (ring.distance_m > WATER_BAND_M)
            water = low & (np.abs(z - median(z[low] if low.any() else z)) < WATER_BAND_M)
            # A slope has as many points above and below any level as at it.
            water &= np.count_nonzero(water) >= 0.8 * np.count_nonzero(low & ((ring.distance_m > WALL_M) | water))
    if np.count_nonzero(water) < WATER_POINTS:
        return np.zeros(len(z), bool), math.nan
    return water, median(z[water])


def _wet_stretches(ring: _Ring, water: np.ndarray) -> np.ndarray:
    """For each stretch that shows water or land, whether the water is nearer."""
    seen = np.flatnonzero(water | (ring.classes == GROUND))
    return water[seen[np.unique(ring.stretch[seen], return_index=True)[1]]] if water.any() else water[:0]


def _lowest_foot(edges: np.ndarray, ground: np.ndarray, stretch: np.ndarray) -> tuple[float, float]:
    """With how far it may be off."""
    levels, counts = wall_feet(edges, ground, stretch)
    if not len(levels):
        return float(np.sort(ground[:, 2])[1]), float(np.ptp(ground[:, 2]))
    order = np.argsort(levels, kind="stable")
    is_few = np.cumsum(counts[order])[:-1] < PIT_SHARE * median(counts)
    pits = np.flatnonzero(is_few & (levels[order[1:]] - levels[order[:-1]] > PIT_M))
    lowest = order[pits[-1] + 1 if len(pits) else 0]
    return float(levels[lowest]), 0.0


def _depth_beside(ring: _Ring, floor_z: float, edges: np.ndarray) -> float:
    """How far the points right beside the walls reach under the floor, but for the lowest two."""
    rows = np.flatnonzero((ring.distance_m < BESIDE_M) & (ring.classes != BUILDING))
    reach_m = ring.distance_m[rows[: round(BESIDE_PER_M * _length_m(edges))]].max(initial=0)
    z = (ring.xyz[:, 2] + FALL * ring.distance_m)[ring.distance_m <= max(reach_m, WALL_M)]
    return floor_z - float(np.partition(z, 2)[2]) if len(z) > 2 else 0.0


def _has_moat(grid: PointGrid, edges: np.ndarray, near: np.ndarray) -> bool:
    """Still water returns no pulse."""
    outside = near[~contains(edges, grid.xyz, near)]
    distance_m, _, way_m = nearest_edges(edges, grid.xyz, outside)
    beside = way_m[(distance_m > WALL_M) & (distance_m < RINGS_M[0])]
    counts = np.bincount((beside / (STRETCH_M / 2)).astype(np.int64), minlength=int(_length_m(edges) / (STRETCH_M / 2)))
    return bool(np.mean(counts <= 0.05 * counts.max(initial=0)) > MOAT_SHARE)


def _length_m(edges: np.ndarray) -> float:
    return float(np.hypot(*(edges[:, 2:] - edges[:, :2]).T).sum())


def _unseen_ground(near_z: np.ndarray, roof_z: np.ndarray) -> float:
    """Walls, water and cars reach down to about the ground. Where there are only roofs, allow one storey."""
    if not len(near_z):
        return math.nan
    lowest = percentile(near_z, 0.5)
    return min(lowest, percentile(roof_z, 20) - STOREY_M) if len(roof_z) else lowest
