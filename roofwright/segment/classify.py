"""Ground and building classes for surveys that lack them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from roofwright.geometry.cloud import BUILDING, GROUND, NOISE_CLASSES, UNCLASSIFIED, WATER, Cloud
from roofwright.segment.grid import cell_keys, key_cells
from roofwright.segment.roofs import find_roofs
from roofwright.segment.terrain import Terrain, find_terrain

# The reach of the terrain's steps (peers 5 m, opening 120, spreading 32, filling 16) and then of the roofs'.
MARGIN_M = 220.0
ROOFS_MARGIN_M = 47.0  # the roofs' part of that
WINDOW_M = 1600.0  # a wider cloud is classified in squares, so that the rasters stay small whatever it spans
NOT_ROOFS = (GROUND, WATER, 17)  # the last is a bridge deck


def classify(cloud: Cloud, keep_ground: bool) -> np.ndarray:
    """(n,) classes: ground, building or unclassified. Points flagged as noise stay so, and are not looked at.

    With `keep_ground`, the cloud's own ground, water and bridges stay too.
    """
    is_noise = np.isin(cloud.classes, NOISE_CLASSES)
    classes = np.where(is_noise, cloud.classes, UNCLASSIFIED).astype(np.uint8)
    for window, own in _windows(cloud.xyz, ~is_noise):
        classes[own] = _classify(cloud if window.all() else cloud[window], keep_ground)[own[window]]
    return classes


def _windows(xyz: np.ndarray, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pairs of masks: the points to look at together, and those of them whose class is then final."""
    if not wanted.any():
        return
    x, y = xyz[:, 0], xyz[:, 1]
    if max(np.ptp(x), np.ptp(y)) <= WINDOW_M:
        yield wanted, wanted
        return
    size_m = WINDOW_M - 2 * MARGIN_M
    keys = cell_keys(xyz, size_m)
    squares = np.unique(keys[wanted])
    for key, (mid_x, mid_y) in zip(squares, (key_cells(squares) + 0.5) * size_m, strict=True):
        yield wanted & (np.abs(x - mid_x) <= WINDOW_M / 2) & (np.abs(y - mid_y) <= WINDOW_M / 2), wanted & (keys == key)


def _classify(cloud: Cloud, keep_ground: bool) -> np.ndarray:
    xyz = np.ascontiguousarray(cloud.xyz, dtype=np.float64)
    return classify_on(find_terrain(xyz, cloud.classes == GROUND if keep_ground else None), cloud, keep_ground)


def classify_on(terrain: Terrain, cloud: Cloud, keep_ground: bool) -> np.ndarray:
    """(n,) classes of a cloud without noise, over a terrain that covers it."""
    xyz = np.ascontiguousarray(cloud.xyz, dtype=np.float64)
    heights, on_ground = terrain.heights(xyz)
    kept = np.isin(cloud.classes, NOT_ROOFS) & keep_ground
    heights[kept] = 0
    classes = np.full(len(cloud), UNCLASSIFIED, np.uint8)
    classes[find_roofs(xyz, heights, cloud.return_number >= cloud.return_count, on_ground)] = BUILDING
    if keep_ground:
        classes[kept] = cloud.classes[kept]
    else:
        classes[on_ground] = GROUND
    return classes
