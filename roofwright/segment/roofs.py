"""Telling roofs from trees and vehicles among the points that stand above the ground.

Roofs are smooth and stop the laser. Smooth patches of some size are the seeds. They take in the points on their
planes, and then the solid things between and beside them: ridges, dormers, chimneys and walls.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from roofwright.jit import kernel
from roofwright.segment.grid import cell_keys

VOXEL_M = 0.4  # one sample in each, so that dense surveys cost no more and are judged at the same scale
NEIGHBOURS = 12
MAX_NEIGHBOUR_M = 3.5
MIN_NEIGHBOURS = 6
MIN_HEIGHT_M = 1.5
SEED_HEIGHT_M = 2.0  # cars, hedges and fences are lower
ROUGHNESS_M = 0.04
ROUGHNESS_PER_M = 0.04
MIN_NORMAL_Z = 0.3
MIN_AGREEMENT = np.cos(np.radians(20))
MIN_PATCH_M2 = 3.0
MIN_PATCH_SAMPLES = 8
PLANE_STEPS = 3
SOLID_STEPS = 3
PLANE_BAND_M = 0.15
MAX_POROSITY = 0.3
SEED_POROSITY = 0.5
UNDER_M = 0.35
QUERY_BATCH = 250_000


def find_roofs(xyz: np.ndarray, heights: np.ndarray, is_last: np.ndarray, on_ground: np.ndarray) -> np.ndarray:
    """Which of (n, 3) points are on buildings, given their heights and whether each ended its pulse."""
    is_building = np.zeros(len(xyz), bool)
    raised = (heights > MIN_HEIGHT_M) & ~on_ground
    samples = _thin(xyz, np.flatnonzero(raised & is_last))
    if len(samples) <= NEIGHBOURS:
        return is_building
    points = xyz[samples]
    neighbours = _neighbours(points)
    planes, roughness, radius = _fit_planes(points, neighbours)
    porous = _porous(xyz, samples, raised & ~is_last, on_ground)
    porosity = _neighbour_mean(1.0 * porous, neighbours)
    smooth = (roughness < ROUGHNESS_M + ROUGHNESS_PER_M * radius) & (planes[:, 2] > MIN_NORMAL_Z)
    smooth &= (heights[samples] > SEED_HEIGHT_M) & (porosity < SEED_POROSITY)
    seeds = _large_patches(points, neighbours, planes, smooth, np.pi * radius**2 / NEIGHBOURS)
    roof = _grow(points, neighbours, planes, seeds, porosity < MAX_POROSITY)
    if roof.any():
        rest = np.flatnonzero((heights > 0) & ~on_ground)
        is_building[rest] = _under(points[roof], xyz[rest])
    return is_building


def _voxel_keys(points: np.ndarray, size_m: float) -> np.ndarray:
    voxels = np.floor(points / size_m).astype(np.int64)
    return ((voxels[:, 0] & 0xFFFFF) << 40) | ((voxels[:, 1] & 0xFFFFF) << 20) | (voxels[:, 2] & 0xFFFFF)


def _thin(xyz: np.ndarray, which: np.ndarray) -> np.ndarray:
    """One of `which` in each voxel."""
    keys = _voxel_keys(xyz[which], VOXEL_M)
    order = np.argsort(keys)
    return _most_central(xyz, which[order], keys[order])


@kernel
def _most_central(xyz: np.ndarray, which: np.ndarray, keys: np.ndarray) -> np.ndarray:
    chosen = np.empty(len(which), np.int64)
    count, best = 0, (0.0, 0.0, 0.0, 0.0)
    for slot in range(len(which)):
        x, y, z = xyz[which[slot], 0], xyz[which[slot], 1], xyz[which[slot], 2]
        rank = ((x / VOXEL_M % 1 - 0.5) ** 2 + (y / VOXEL_M % 1 - 0.5) ** 2, x, y, z)
        new = slot == 0 or keys[slot] != keys[slot - 1]
        count += new
        if new or rank < best:
            chosen[count - 1], best = which[slot], rank
    return chosen[:count]


def _neighbours(points: np.ndarray) -> np.ndarray:
    """(n, NEIGHBOURS) indices, nearest first and so beginning with the point itself; -1 where there are fewer."""
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    neighbours = np.empty((len(points), NEIGHBOURS), np.int32)
    for start in range(0, len(points), QUERY_BATCH):
        batch = slice(start, start + QUERY_BATCH)
        distance, index = tree.query(points[batch], NEIGHBOURS + 1, distance_upper_bound=MAX_NEIGHBOUR_M)
        # Strictly nearer than one more, because which of two equally far points the tree returns is chance.
        neighbours[batch] = np.where(distance[:, :-1] < distance[:, -1:], index[:, :-1], -1)
    return neighbours


def _porous(xyz: np.ndarray, samples: np.ndarray, passed: np.ndarray, on_ground: np.ndarray) -> np.ndarray:
    """Whether the laser went on at or just beside each sample."""
    points = xyz[samples]
    return np.isin(_voxel_keys(points, 2 * VOXEL_M), _voxel_keys(xyz[passed], 2 * VOXEL_M)) | np.isin(
        cell_keys(points, VOXEL_M), cell_keys(xyz[on_ground], VOXEL_M)
    )


@kernel
def _neighbour_mean(values: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    means = np.empty(len(values))
    for i in range(len(values)):
        total = count = 0.0
        for j in neighbours[i]:
            if j >= 0:
                total, count = total + values[j], count + 1
        means[i] = total / count
    return means


@kernel
def _fit_planes(points: np.ndarray, neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Round each point: the plane's upward normal and its offset from the point, the RMS distance, the radius."""
    planes, roughness, radius = np.zeros((len(points), 4)), np.full(len(points), np.inf), np.zeros(len(points))
    for i in range(len(points)):
        n = sx = sy = sz = xx = xy = yy = xz = yz = zz = 0.0
        for j in neighbours[i]:
            if j >= 0:
                x, y, z = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1], points[j, 2] - points[i, 2]
                n, sx, sy, sz = n + 1, sx + x, sy + y, sz + z
                xx, xy, yy, xz, yz, zz = xx + x * x, xy + x * y, yy + y * y, xz + x * z, yz + y * z, zz + z * z
                radius[i] = np.sqrt(x * x + y * y + z * z)
        xx, xy, yy = xx - sx * sx / n, xy - sx * sy / n, yy - sy * sy / n
        xz, yz, zz = xz - sx * sz / n, yz - sy * sz / n, zz - sz * sz / n
        determinant = xx * yy - xy * xy
        if n < MIN_NEIGHBOURS or determinant <= 0.02 * (xx + yy) ** 2:  # in plan a line: a wire, or a wall
            continue
        a, b = (xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant
        up = 1 / np.sqrt(1 + a * a + b * b)
        planes[i, 0], planes[i, 1], planes[i, 2], planes[i, 3] = -a * up, -b * up, up, (sz - a * sx - b * sy) * up / n
        roughness[i] = up * np.sqrt(max(zz - a * xz - b * yz, 0.0) / (n - 3))
    return planes, roughness, radius


def _large_patches(
    points: np.ndarray, neighbours: np.ndarray, planes: np.ndarray, smooth: np.ndarray, area_m2: np.ndarray
) -> np.ndarray:
    """The smooth samples that are joined, through others that face the same way, into a large enough patch."""
    linked = _links(neighbours, planes, smooth)
    starts = np.concatenate([[0], np.cumsum(linked.sum(axis=1))])
    graph = csr_array((np.ones(starts[-1], bool), neighbours[linked], starts), shape=(len(points), len(points)))
    patch = connected_components(graph, directed=False)[1]
    return smooth & ((np.bincount(patch) >= MIN_PATCH_SAMPLES) & (np.bincount(patch, area_m2) >= MIN_PATCH_M2))[patch]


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
    tree = KDTree(roof[:, :2], balanced_tree=False, compact_nodes=False)
    top = np.append(roof[:, 2], -np.inf)
    under = np.empty(len(xyz), bool)
    for start in range(0, len(xyz), QUERY_BATCH):
        batch = xyz[start : start + QUERY_BATCH]
        distance, index = tree.query(batch[:, :2], 5, distance_upper_bound=UNDER_M)
        index = np.where(distance[:, :-1] < distance[:, -1:], index[:, :-1], len(roof))
        under[start : start + QUERY_BATCH] = batch[:, 2] < top[index].max(axis=1) + UNDER_M
    return under
