"""Two tiles that meet where x is 0."""

import numpy as np
import pytest

from roofwright.geometry.cloud import BUILDING, GROUND, UNCLASSIFIED, WATER, Cloud
from roofwright.segment.seams import height_step


def step_of(scene, lift_m=0.0, density=4.0, overlap_m=0.0, wall_m=0.0, seed=0):
    """`scene` gives heights and classes. The eastern tile is lifted, and a wall may stand on the border."""
    random = np.random.default_rng(seed)
    x, y = random.uniform((-5, 0), (5, 60), (round(600 * density), 2)).T
    z, classes = np.broadcast_arrays(*scene(x, y))
    wall = random.uniform((-0.05, 0, 0), (0.05, 60, wall_m), (round(30 * wall_m), 3))
    xyz = np.vstack([np.column_stack([x, y, z + random.normal(0, 0.03, len(x))]), wall])
    codes, ones = np.append(classes, [UNCLASSIFIED] * len(wall)).astype(np.uint8), np.ones(len(xyz), np.uint8)
    is_east = xyz[:, 0] > random.uniform(-overlap_m, overlap_m, len(xyz))
    xyz[is_east, 2] += lift_m
    cloud = Cloud(np.add(xyz, (5e5, 57e5, 0)), codes, ones, ones)
    return height_step([(cloud[~is_east], cloud[is_east])])


def hillside(x, y):
    return 0.3 * x + np.sin(y / 9), GROUND


def street(x, y):
    is_house = y % 20 < 12
    return np.where(is_house, 9 - 0.7 * np.abs(y % 20 - 6), 0), np.where(is_house, BUILDING, GROUND)


@pytest.mark.parametrize("scene", [hillside, street])
@pytest.mark.parametrize("lift_m", [0, 0.5, -2.3, 47])
@pytest.mark.parametrize(("density", "overlap_m"), [(1, 0), (15, 0), (4, 5)])
def test_a_step_between_datums_is_measured(scene, lift_m, density, overlap_m):
    assert step_of(scene, lift_m, density, overlap_m) == pytest.approx(lift_m, abs=0.05)


REAL = {
    "a terrace just off the border": lambda x, y: (2.0 * (x > 0.3), GROUND),
    "a terrace that crosses it at a slant": lambda x, y: (2.0 * (x > (y - 30) / 30), GROUND),
    "a terrace along half of it": lambda x, y: (2.0 * (x > 0) * (y < 35), GROUND),
    "a terrace beside a street that climbs": lambda x, y: (np.where(x > 0, 3, y / 30), GROUND),
    "a terrace with a house across it": lambda x, y: np.where(y < 10, [[7], [BUILDING]], [2 * (x > 0), GROUND + 0 * x]),
    "an embankment": lambda x, y: (np.clip(x, -1, 1), GROUND),
    "a quay": lambda x, y: (2.0 * (x > 0), np.where(x > 0, GROUND, WATER)),
    "a kerb": lambda x, y: (0.15 * (x > 0), GROUND),
}


@pytest.mark.parametrize("name", REAL)
@pytest.mark.parametrize("density", [2, 15])
def test_a_real_step_is_not_taken_for_one(name, density):
    assert not any(step_of(REAL[name], density=density, seed=seed) for seed in range(3))


def test_a_retaining_wall_on_the_very_border_is_told_by_its_own_points():
    assert step_of(lambda x, y: (2.0 * (x > 0), GROUND), wall_m=2) == 0
