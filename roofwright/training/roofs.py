"""Clouds with their true wireframes, held in memory, and the variations of them that a network trains on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from roofwright.geometry.mesh import WALL
from roofwright.geometry.rotation import rotation_about_z
from roofwright.geometry.wireframe import Wireframe
from roofwright.simulate.samples import Sample
from roofwright.training.fittings import with_fittings

Item = TypeVar("Item")

MOST_POINTS = 16_000  # more than a compact map has pixels
# Real roofs, if there are any, make at least this share of what is trained on: one to three, as in BWFormer's paper.
REAL_SHARE = 0.25
DEALT_STEPS = 4
# Some clouds are cut to the roof, as Building3D's are, and others keep the walls.
ROOF_ONLY_SHARE = 0.55
# A cloud is thinned this often, to no less than this share of its points, and never to under this many.
THINNED_SHARE, THINNEST, FEWEST_POINTS = 0.3, 0.12, 100
FITTED_SHARE = 0.75
# The largest factors by which a roof is made longer or wider, and steeper, or less so.
STRETCH, STEEPEN = 1.2, 1.3
LOW_PITCH_SHARE, LOW_PITCH = 0.12, 0.55  # these are flattened further, for the faint folds of sheet roofs
# Nearly all generated plans are square, and a network then squares those that are not. The spread is in radians.
SKEWED_SHARE, SKEW = 0.4, 0.05
# A cloud's smallest rectangle is usually within a degree of its walls, but a gap or a wing can turn it anywhere.
TURN_DEG, ANY_TURN_SHARE = 0.7, 0.04


@dataclass(frozen=True, eq=False)
class Roof:
    """In metres, with the cloud's main direction along x. The points are shuffled, with those on walls last."""

    points: np.ndarray  # (n, 3) float32
    roof_count: int
    wireframe: Wireframe


def roof_of(sample: Sample) -> Roof:
    seen = np.flatnonzero(~sample.hidden)
    seen = np.random.default_rng(len(seen)).permutation(seen)[:MOST_POINTS]
    on_wall = sample.point_kinds[seen] == WALL
    turn = rotation_about_z(-sample.height_map.frame.angle_rad)
    points = sample.points[np.concatenate([seen[~on_wall], seen[on_wall]])] @ turn
    wireframe = replace(sample.wireframe, corners=sample.wireframe.corners @ turn)
    return Roof(points.astype(np.float32), int(np.count_nonzero(~on_wall)) or len(points), wireframe)


def varied(roof: Roof, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The points and corners of a roof like this one. The map is projective, so faces stay flat and labels true."""
    points = roof.points[: roof.roof_count] if random.random() < ROOF_ONLY_SHARE else roof.points
    if random.random() < THINNED_SHARE and len(points) > FEWEST_POINTS:
        points = points[random.random(len(points)) < max(THINNEST ** random.random(), FEWEST_POINTS / len(points))]
    if random.random() < FITTED_SHARE:
        points = with_fittings(points, roof.wireframe, random)
    scales = np.array([STRETCH, STRETCH, STEEPEN]) ** random.uniform(-1, 1, 3)
    scales[:2] *= random.choice((-1, 1), 2)
    scales[2] *= LOW_PITCH if random.random() < LOW_PITCH_SHARE else 1
    anywhere = random.random() < ANY_TURN_SHARE
    change = np.diag(scales) @ rotation_about_z(
        random.uniform(0, math.pi) if anywhere else math.radians(random.normal(0, TURN_DEG))
    )
    corners, taper = roof.wireframe.corners, np.zeros(3)
    if random.random() < SKEWED_SHARE:
        change[1, 0] += random.normal(0, SKEW)
        taper[:2] = random.normal(0, SKEW, 2) / np.ptp(corners, axis=0).max()
    middle = corners.mean(axis=0)

    def mapped(places: np.ndarray) -> np.ndarray:
        return (middle + (places - middle) / (1 + (places - middle) @ taper)[:, None]) @ change

    return mapped(points), mapped(corners)


def batch_roofs(synthetic: Sequence[Roof], real: Sequence[Roof], seed: int, step: int, size: int) -> list[Roof]:
    """A batch is padded to its fullest roof, so the roofs of a few steps are dealt out by their number of corners."""
    deal, turn = divmod(step, DEALT_STEPS)
    count = DEALT_STEPS * size
    share = max(REAL_SHARE, len(real) / (len(real) + len(synthetic))) if real else 0
    real_count = round(share * count)
    roofs = series(real, seed, deal, real_count) + series(synthetic, seed, deal, count - real_count)
    roofs.sort(key=lambda roof: len(roof.wireframe.corners))
    first = int(np.random.default_rng([seed, deal, size]).permutation(DEALT_STEPS)[turn]) * size
    return roofs[first : first + size]


def series(items: Sequence[Item], seed: int, stretch: int, count: int) -> list[Item]:
    """A stretch of the endless series that goes through all the items, in a new order each time."""
    places = (divmod(place, len(items)) for place in range(stretch * count, (stretch + 1) * count))
    return [items[_order(len(items), seed, epoch)[index]] for epoch, index in places]


@lru_cache(maxsize=8)
def _order(count: int, seed: int, epoch: int) -> np.ndarray:
    return np.random.default_rng([seed, epoch, count]).permutation(count)
