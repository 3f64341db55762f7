"""Noise that a survey has not flagged: birds, haze, and echoes from under the ground."""

from __future__ import annotations

from itertools import product

import numpy as np

from roofwright.geometry.cloud import BUILDING, Cloud

CUBE_M = 4.0
# In a point's cube and the 26 around it. A roof has ten times as many at one point in 3 m².
FEWEST_POINTS = 4
AXIS_BITS = 20  # keys repeat every 4,000 km
AROUND = np.array([(x << 2 * AXIS_BITS) + (y << AXIS_BITS) + z for x, y, z in product((-1, 0, 1), repeat=3)])


def without_isolated_points(cloud: Cloud) -> Cloud:
    """Drop building points with fewer than three neighbours, of any class, in the 4 m cubes around them."""
    rows = np.flatnonzero(cloud.classes == BUILDING)
    keys = _cube_keys(cloud.xyz[rows])
    cubes, counts = np.unique(keys, return_counts=True)
    # Most have company in their own class, which spares sorting all the other points.
    isolated = _isolated(cubes[counts < FEWEST_POINTS], cubes, counts)
    if len(isolated):
        isolated = _isolated(isolated, *np.unique(_cube_keys(cloud.xyz), return_counts=True))
    if not len(isolated):
        return cloud
    is_kept = np.ones(len(cloud), bool)
    is_kept[rows[np.isin(keys, isolated)]] = False
    return cloud[is_kept]


def is_isolated(xyz: np.ndarray) -> np.ndarray:
    """Which of (n, 3) points, of whatever class, have as few neighbours."""
    keys = _cube_keys(xyz)
    cubes, counts = np.unique(keys, return_counts=True)
    return np.isin(keys, _isolated(cubes[counts < FEWEST_POINTS], cubes, counts), kind="sort")


def _cube_keys(xyz: np.ndarray) -> np.ndarray:
    x, y, z = (np.floor(xyz[:, axis] / CUBE_M).astype(np.int64) for axis in range(3))
    return (x << 2 * AXIS_BITS) + (y << AXIS_BITS) + z


def _isolated(suspects: np.ndarray, cubes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    near = suspects[:, None] + AROUND
    slots = np.searchsorted(cubes, near).clip(max=len(cubes) - 1)
    return suspects[(counts[slots] * (cubes[slots] == near)).sum(axis=1) < FEWEST_POINTS]
