"""An even sample of a survey's points, and what their neighbourhoods look like."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from roofwright.jit import kernel
from roofwright.segment.grid import cell_keys

VOXEL_M = 0.4  # one sample in each, so that dense surveys cost no more and are judged at the same scale
NEIGHBOURS = 12  # enough to span two scan lines, few enough to fit on a dormer
MAX_NEIGHBOUR_M = 3.5  # holds that many at half a point a square metre
MIN_NEIGHBOURS = 6
FACE_RADIUS_M = 1.3  # a wider neighbourhood seldom lies on one face of a small roof,
FACE_NEIGHBOURS = 8  # so beyond it no more than these shape the plane
MIN_BREADTH = 0.02  # a neighbourhood narrower than this in plan, for its length, is a wire or a wall
QUERY_BATCH = 250_000
_AXIS_BITS = 20  # voxel keys repeat every 400 km, which no window spans


@dataclass(frozen=True)
class Samples:
    """n samples. `neighbours` is (n, NEIGHBOURS), nearest first from the sample itself, and -1 where there are
    fewer. `planes` is (n, 4): the upward normal of the plane through them, and its offset from the sample."""

    indices: np.ndarray
    xyz: np.ndarray
    neighbours: np.ndarray
    planes: np.ndarray
    roughness_m: np.ndarray  # the RMS distance to that plane; infinite where there is none
    radius_m: np.ndarray


def take_samples(xyz: np.ndarray, which: np.ndarray) -> Samples:
    """Samples of the points `xyz[which]`, in an order that does not depend on theirs."""
    keys = _voxel_keys(xyz[which], VOXEL_M)
    order = np.argsort(keys)
    indices = _most_central(xyz, which[order], keys[order])
    points = xyz[indices]
    neighbours = nearest(points, points, NEIGHBOURS, MAX_NEIGHBOUR_M)
    return Samples(indices, points, neighbours, *_fit_planes(points, neighbours))


def nearest(points: np.ndarray, places: np.ndarray, count: int, within_m: float) -> np.ndarray:
    """For each place, the indices of up to `count` nearest points, padded with -1."""
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    found = np.empty((len(places), count), np.int32)
    for start in range(0, len(places), QUERY_BATCH):
        batch = slice(start, start + QUERY_BATCH)
        distance, index = tree.query(places[batch], count + 1, distance_upper_bound=within_m)
        # Strictly nearer than one more, because which of two equally far points the tree returns is chance.
        found[batch] = np.where(distance[:, :-1] < distance[:, -1:], index[:, :-1], -1)
    return found


def porosity(samples: Samples, passed: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """The share of each sample's neighbours beside which a pulse went on, or right under which is ground.

    `passed` are the (m, 3) returns that were not their pulse's last.
    """
    # Some scanners write a first and a last return for every pulse. A pair in one place went through nothing.
    passed = passed[~_among(_voxel_keys(passed, VOXEL_M), _voxel_keys(samples.xyz, VOXEL_M))]
    porous = _among(_voxel_keys(samples.xyz, 2 * VOXEL_M), _voxel_keys(passed, 2 * VOXEL_M))
    porous |= _among(cell_keys(samples.xyz, VOXEL_M), cell_keys(ground, VOXEL_M))
    return np.append(porous, False)[samples.neighbours].sum(axis=1) / (samples.neighbours >= 0).sum(axis=1)


def _voxel_keys(points: np.ndarray, size_m: float) -> np.ndarray:
    keys = np.zeros(len(points), np.int64)
    for axis in range(3):
        keys <<= _AXIS_BITS
        keys |= np.floor(points[:, axis] / size_m).astype(np.int64) & ((1 << _AXIS_BITS) - 1)
    return keys


def _among(keys: np.ndarray, others: np.ndarray) -> np.ndarray:
    """`np.isin`, several times quicker for millions of large integers."""
    others = np.append(np.sort(others), np.iinfo(np.int64).max)
    return others[np.searchsorted(others, keys)] == keys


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


@kernel
def _fit_planes(points: np.ndarray, neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    planes, roughness, radius = np.zeros((len(points), 4)), np.full(len(points), np.inf), np.zeros(len(points))
    for i in range(len(points)):
        n = sx = sy = sz = xx = xy = yy = xz = yz = zz = 0.0
        for j in neighbours[i]:
            if j >= 0:
                x, y, z = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1], points[j, 2] - points[i, 2]
                distance = np.sqrt(x * x + y * y + z * z)
                if n >= FACE_NEIGHBOURS and distance > max(FACE_RADIUS_M, radius[i] + 1e-9):  # never amid a tie
                    break
                n, sx, sy, sz = n + 1, sx + x, sy + y, sz + z
                xx, xy, yy, xz, yz, zz = xx + x * x, xy + x * y, yy + y * y, xz + x * z, yz + y * z, zz + z * z
                radius[i] = distance
        xx, xy, yy = xx - sx * sx / n, xy - sx * sy / n, yy - sy * sy / n
        xz, yz, zz = xz - sx * sz / n, yz - sy * sz / n, zz - sz * sz / n
        determinant = xx * yy - xy * xy
        if n < MIN_NEIGHBOURS or determinant <= MIN_BREADTH * (xx + yy) ** 2:
            continue
        a, b = (xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant
        up = 1 / np.sqrt(1 + a * a + b * b)
        planes[i, 0], planes[i, 1], planes[i, 2], planes[i, 3] = -a * up, -b * up, up, (sz - a * sx - b * sy) * up / n
        roughness[i] = up * np.sqrt(max(zz - a * xz - b * yz, 0.0) / (n - 3))
    return planes, roughness, radius
