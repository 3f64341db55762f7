"""Telling roofs from trees and vehicles among the points that stand above the ground.

Roofs are smooth and stop the laser. Smooth patches of some size are the seeds. They take in the points on their
planes, and then the solid things between and beside them: ridges, dormers, chimneys and walls.
"""

from __future__ import annotations

from functools import reduce

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from roofwright.jit import kernel
from roofwright.segment.grid import WAYS
from roofwright.segment.samples import NEIGHBOURS, Samples, nearest, porosity, take_samples

MIN_HEIGHT_M = 1.5
SEED_HEIGHT_M = 2.0  # cars, fences and most hedges are lower
ROUGHNESS_M = 0.025  # a seed is no rougher than this, which clipped hedges are,
ROUGHNESS_PER_M = 0.04  # plus this for each metre of its neighbourhood, which in sparse surveys spans more
MIN_NORMAL_Z = 0.3  # steeper is a wall
SEED_POROSITY = 0.6
MIN_AGREEMENT = np.cos(np.radians(20))  # between the normals of neighbours on one patch
MIN_PATCH_M2 = 2.5
MIN_PATCH_SAMPLES = 7
PLANE_STEPS = 3  # from neighbour to neighbour, onto samples on a seed's plane
PLANE_BAND_M = 0.12
SOLID_STEPS = 2  # and then onto any that stop the laser
SOLID_POROSITY = 0.35
ENCLOSED_CELLS = 4  # of a metre: what has roof this near
ENCLOSED_WAYS = 7  # in so many of eight ways is part of the roof,
ENCLOSED_RISE_M = 2.5  # if it is solid and no higher above it than a chimney
VEHICLE_WIDTH_M = 2.7  # the legal limits of vans, buses and lorries, and a little for noise
VEHICLE_HEIGHT_M = 4.2
VEHICLE_LENGTH_M = (4.5, 19.0)
UNDER_M = 0.4  # walls and eaves lie this near a roof sample in plan, and no higher above it


def find_roofs(xyz: np.ndarray, heights: np.ndarray, is_last: np.ndarray, on_ground: np.ndarray) -> np.ndarray:
    """Which of (n, 3) points are on buildings, given their heights and whether each ended its pulse."""
    is_building = np.zeros(len(xyz), bool)
    raised = (heights > MIN_HEIGHT_M) & ~on_ground
    if np.count_nonzero(raised & is_last) < MIN_PATCH_SAMPLES:
        return is_building
    samples = take_samples(xyz, np.flatnonzero(raised & is_last))
    porous, sample_heights = porosity(samples, xyz[raised & ~is_last], xyz[on_ground]), heights[samples.indices]
    seeds = _seeds(samples, (sample_heights > SEED_HEIGHT_M) & (porous < SEED_POROSITY))
    roof = _grow(samples.xyz, samples.neighbours, samples.planes, seeds, porous < SOLID_POROSITY)
    roof &= ~_vehicles(samples, roof, sample_heights)
    if roof.any():
        roof[~roof] = _enclosed(samples.xyz[roof], samples.xyz[~roof], porous[~roof] < SEED_POROSITY)
        rest = np.flatnonzero((heights > 0) & ~on_ground)
        is_building[rest] = _under(samples.xyz[roof], xyz[rest])
    return is_building


def _seeds(samples: Samples, possible: np.ndarray) -> np.ndarray:
    """The smooth samples that are joined, through others that face the same way, into a large enough patch."""
    smooth = possible & (samples.roughness_m < ROUGHNESS_M + ROUGHNESS_PER_M * samples.radius_m)
    smooth &= samples.planes[:, 2] > MIN_NORMAL_Z
    patch = _groups(samples, _links(samples.neighbours, samples.planes, smooth))
    area_m2 = np.bincount(patch, np.pi * samples.radius_m**2 / NEIGHBOURS)
    return smooth & ((np.bincount(patch) >= MIN_PATCH_SAMPLES) & (area_m2 >= MIN_PATCH_M2))[patch]


def _groups(samples: Samples, linked: np.ndarray) -> np.ndarray:
    """A label for each sample, the same for those joined through the neighbours that are `linked`."""
    starts = np.concatenate([[0], np.cumsum(linked.sum(axis=1))])
    graph = csr_array((np.ones(starts[-1], bool), samples.neighbours[linked], starts), shape=(len(linked),) * 2)
    return connected_components(graph, directed=False)[1]


def _vehicles(samples: Samples, roof: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The samples on roofs that stand alone and have the measures of a van, a bus or a lorry."""
    group = _groups(samples, roof[:, None] & np.append(roof, False)[samples.neighbours])
    low = np.flatnonzero(roof & (np.bincount(group, heights > VEHICLE_HEIGHT_M) == 0)[group])
    low = low[np.argsort(group[low], kind="stable")]
    is_vehicle = np.zeros(len(roof), bool)
    for members in np.split(low, np.flatnonzero(np.diff(group[low])) + 1):
        if len(members) >= MIN_PATCH_SAMPLES:
            xy = samples.xyz[members, :2] - samples.xyz[members[0], :2]
            width_m, length_m = np.ptp(xy @ np.linalg.eigh(np.cov(xy.T))[1], axis=0)
            long = max(VEHICLE_LENGTH_M[0], 2 * width_m) <= length_m <= VEHICLE_LENGTH_M[1]
            is_vehicle[members] = long and width_m <= VEHICLE_WIDTH_M
    return is_vehicle


def _enclosed(roof: np.ndarray, others: np.ndarray, solid: np.ndarray) -> np.ndarray:
    """Which of the other samples are solid and stand among roof samples."""
    first = np.floor(np.minimum(roof.min(axis=0), others.min(axis=0, initial=np.inf))[:2]) - ENCLOSED_CELLS
    roof_cells, cells = (np.floor(points[:, :2] - first).astype(np.int64) for points in (roof, others))
    top = np.full(np.maximum(roof_cells.max(axis=0), cells.max(axis=0, initial=0)) + ENCLOSED_CELLS + 1, -np.inf)
    np.maximum.at(top, tuple(roof_cells.T), roof[:, 2])
    sides, highest = np.zeros(top.shape, np.uint8), top.copy()
    for way in WAYS:
        seen = np.full(top.shape, -np.inf)
        for step in range(1, ENCLOSED_CELLS + 1):
            np.maximum(seen, np.roll(top, (step * way[0], step * way[1]), axis=(0, 1)), out=seen)
        sides += np.isfinite(seen)
        np.maximum(highest, seen, out=highest)
    at = tuple(cells.T)
    return solid & (sides[at] >= ENCLOSED_WAYS) & (others[:, 2] < highest[at] + ENCLOSED_RISE_M)


@kernel
def _links(neighbours: np.ndarray, planes: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    linked = np.zeros(neighbours.shape, np.bool_)
    for i in range(len(neighbours)):
        for k in range(1, NEIGHBOURS):
            j = neighbours[i, k]
            if smooth[i] and j >= 0 and smooth[j]:
                agreement = planes[i, 0] * planes[j, 0] + planes[i, 1] * planes[j, 1] + planes[i, 2] * planes[j, 2]
                linked[i, k] = agreement > MIN_AGREEMENT
    return linked


@kernel
def _grow(
    points: np.ndarray, neighbours: np.ndarray, planes: np.ndarray, seeds: np.ndarray, solid: np.ndarray
) -> np.ndarray:
    """The seeds, with the samples near them that lie on their planes, and then those that are solid."""
    source = np.where(seeds, np.arange(len(seeds)), -1)
    for step in range(PLANE_STEPS + SOLID_STEPS):
        grown = source.copy()
        for i in range(len(points)):
            if source[i] >= 0:
                continue
            least = np.inf if step >= PLANE_STEPS and solid[i] else PLANE_BAND_M
            for j in neighbours[i]:
                if j >= 0 and source[j] >= 0:
                    s = source[j]
                    off = -planes[s, 3]
                    for axis in range(3):
                        off += planes[s, axis] * (points[i, axis] - points[s, axis])
                    if abs(off) < least and (step < PLANE_STEPS or solid[i]):
                        grown[i], least = s, abs(off)
        source = grown
    return source >= 0


def _under(roof: np.ndarray, xyz: np.ndarray) -> np.ndarray:
    """Which points are on or under the roof samples."""
    above = nearest(roof[:, :2], xyz[:, :2], 4, UNDER_M)
    top = np.append(roof[:, 2], -np.inf)
    return xyz[:, 2] < reduce(np.maximum, (top[column] for column in above.T)) + UNDER_M
