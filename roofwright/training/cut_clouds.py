"""Whole clouds of buildings, and the gaps that are cut in them for the completion network to fill."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from roofwright.geometry.mesh import FOLIAGE, OUTLIER
from roofwright.nets.point_view import NORMAL_NEIGHBOURS, POOL_POINTS, farthest_points, local_planes, nearest_points
from roofwright.simulate.flight import log_uniform
from roofwright.simulate.occlusion import nearest_to_viewpoints
from roofwright.simulate.samples import Sample
from roofwright.simulate.surfaces import Skin, skin_of

SAMPLED_POINTS = 3000  # the paper samples about this many on a model, and then keeps POOL_POINTS
# The share of the clouds that are airborne scans, and of the rest those whose walls are sparse or whose floor is seen.
SCAN_SHARE, SPARSE_WALL_SHARE, FLOOR_SHARE = 0.2, 0.1, 0.15
LEAST_SCAN_POINTS = 400
HEIGHT_FACTORS = (0.7, 1.7)  # towns differ most in how tall their houses are
NOISIEST = 0.004  # in units of half the building's length
# Of the cuts: none at all, so that the network learns to leave a whole cloud alone; and discs on the surface.
UNCUT_SHARE, DISCS_SHARE = 0.04, 0.14


@dataclass(frozen=True, eq=False)
class Whole:
    skin: Skin | None  # a labelled sample has none
    scan: np.ndarray  # (n, 3) float32, shuffled


@dataclass(frozen=True, eq=False)
class Cut:
    seen: np.ndarray  # (n, 3)
    hidden: np.ndarray  # (m, 3), or all the points if nothing was cut
    normals: np.ndarray  # (m, 3)
    unit_m: float  # half the whole cloud's length


def whole_of(sample: Sample) -> Whole:
    scan = sample.points[~np.isin(sample.point_kinds, (FOLIAGE, OUTLIER))]
    scan = scan[np.random.default_rng(len(scan)).permutation(len(scan))[:SAMPLED_POINTS]]
    return Whole(skin_of(sample.solid) if sample.solid else None, scan.astype(np.float32))


def cut_as_published(
    whole: Whole, random: np.random.Generator, share: float, regions: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The seen and the hidden part of an even cloud of POOL_POINTS on the roofs and walls."""
    points = whole.skin.sample(random, SAMPLED_POINTS)[0] if whole.skin else whole.scan
    points = points[farthest_points(points, min(POOL_POINTS, len(points)))].astype(np.float64)
    hidden = nearest_to_viewpoints(random, points, share, regions)
    return points[~hidden], points[hidden]


def cut_at_random(whole: Whole, random: np.random.Generator) -> Cut:
    points, normals = _cloud(whole, random)
    change = _change(random)
    points, hidden = points @ change, _hidden(points, random)
    unit_m = max(float(np.ptp(points[:256], axis=0).max()) / 2, 0.1)
    seen = points[~hidden][: round(POOL_POINTS * min(random.uniform(0.3, 1.3), 1))]
    wanted = np.flatnonzero(hidden | ~hidden.any())
    if normals is None:
        wanted = wanted[: SAMPLED_POINTS // 4]
        return Cut(
            seen, points[wanted], local_planes(points, nearest_points(points, wanted, NORMAL_NEIGHBOURS))[0], unit_m
        )
    wanted = wanted[: SAMPLED_POINTS // 2]
    facing = normals[wanted] @ np.linalg.inv(change).T
    seen = seen + random.standard_normal(seen.shape, np.float32) * NOISIEST * unit_m * random.random() ** 2
    return Cut(seen, points[wanted], facing / np.linalg.norm(facing, axis=1, keepdims=True).clip(1e-9), unit_m)


def _cloud(whole: Whole, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
    if not whole.skin or (random.random() < SCAN_SHARE and len(whole.scan) >= LEAST_SCAN_POINTS):
        return whole.scan, None
    wall_share = random.random() ** 2 if random.random() < SPARSE_WALL_SHARE else 1.0
    return whole.skin.sample(random, SAMPLED_POINTS, wall_share, wall_share == 1 and random.random() < FLOOR_SHARE)


def _change(random: np.random.Generator) -> np.ndarray:
    """Turns and mirrors a building, and makes it taller or lower. Right angles stay."""
    angle = random.uniform(0, math.tau)
    cos, sin, mirror = math.cos(angle), math.sin(angle), random.choice((-1, 1))
    taller = log_uniform(random, *HEIGHT_FACTORS)
    return np.array([[cos * mirror, sin, 0], [-sin * mirror, cos, 0], [0, 0, taller]], np.float32)


def _hidden(points: np.ndarray, random: np.random.Generator) -> np.ndarray:
    kind, share = random.random(), random.uniform(0.1, 0.4) if random.random() < 0.7 else random.uniform(0.02, 0.8)
    if kind < UNCUT_SHARE or len(points) < 10:
        return np.zeros(len(points), bool)
    if kind < UNCUT_SHARE + DISCS_SHARE:
        centres = points[: random.integers(1, 7)]
        squares = ((points[:, None] - centres) ** 2 @ np.array([1, 1, random.random()], np.float32)).min(axis=1)
        return squares < np.quantile(squares, min(share, 0.5))
    return nearest_to_viewpoints(random, points, share, 1 if random.random() < 0.8 else int(random.integers(2, 6)))
