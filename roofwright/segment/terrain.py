"""The ground filter: the bare earth under a survey, as a raster.

The lowest point of each cell is opened with ever wider windows, and a cell that drops suddenly between two of
them stands on an object. The ground that remains then spreads along gentle slopes, which wins back terraces,
embankments and bridges. Every step looks a fixed distance, so the answer does not depend on the window.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from roofwright.jit import kernel
from roofwright.segment.grid import WAYS

CELL_M = 1.0  # the radii below are in cells
# A roof that is wider in every direction than twice the last radius is taken for ground.
RADII = (1, 2, 3, 4, 6, 8, 10, 12, 15, 18, 22, 26, 30, 35, 40, 45, 50, 55, 60)
DROP_M = 0.15
DROP_PER_CELL_M = 0.13  # wider objects must be higher, because wider windows cut more off hills too
MAX_DROP_M = 2.5  # one storey
HILL_SLOPE = 0.7  # a drop that a hillside this steep explains is not sudden
PEER_RADIUS = 5
PEER_HEIGHT_M = 0.5
PEER_SLOPE = 0.2
PIT_SHARE = 0.07  # a cell is low noise if less than this share of those around it is at its height or lower
PATCH_SHARE = 0.07  # wide windows meet many cells, so they trust only those with this share at their height
WIDE_RADIUS = 6
CLIFF_CELLS = 50
CLIFF_M = 1.5
CLIFF_WAYS = 5  # of eight
SPREAD_CELLS = 32
SPREAD_STEP_M = 0.2  # how far a cell may be from the level, or the slope, of the ground that spreads to it
SPREAD_SLOPE = 0.8  # an embankment's
FILL_LEVELS = 3  # gaps are filled from cells of up to 8 m
GROUND_BAND_M = 0.3  # ground points lie this near the raster, and further on slopes


@dataclass(frozen=True)
class Terrain:
    """Ground elevations of cells, the first of which is cell `first` counted from the coordinates' origin."""

    z: np.ndarray
    first: np.ndarray

    def heights(self, xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's height above the ground, and whether it is near enough to be ground."""
        return _heights(self.z, self.first[0], self.first[1], xyz)


def find_terrain(xyz: np.ndarray, known_ground: np.ndarray | None) -> Terrain:
    """The terrain under (n, 3) points, taken from those that are `known_ground` wherever some are near."""
    first, shape = _raster_under(xyz)
    ground, rough = _filter(_lowest(xyz, np.ones(len(xyz), bool), first[0], first[1], shape[0], shape[1]))
    if known_ground is not None:
        known = _lowest(xyz, known_ground, first[0], first[1], shape[0], shape[1])
        nearby = ndimage.minimum_filter(known, 2 * RADII[-1] + 1, mode="nearest")
        ground = np.where(np.isfinite(nearby), known, ground)
        rough = np.where(np.isfinite(nearby) & (rough > nearby + MAX_DROP_M), nearby, rough)
    filled = _fill(ground, FILL_LEVELS)
    return Terrain(np.where(np.isfinite(filled), filled, rough), first)


def terrain_through(xyz: np.ndarray, is_ground: np.ndarray, elsewhere_z: float) -> Terrain:
    """The terrain under (n, 3) points from their own ground alone, and level where none of that is near."""
    first, shape = _raster_under(xyz)
    filled = _fill(_lowest(xyz, is_ground, first[0], first[1], shape[0], shape[1]), FILL_LEVELS)
    return Terrain(np.where(np.isfinite(filled), filled, elsewhere_z), first)


def _raster_under(xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its first cell and its shape, in whole blocks of the coarsest cells that gaps are filled from."""
    block = 2**FILL_LEVELS
    low, high = (np.array([end(xyz[:, 0]), end(xyz[:, 1])]) // (CELL_M * block) for end in (np.min, np.max))
    return (low.astype(np.int64) - 2) * block, (high - low + 5).astype(np.int64) * block


def _filter(lowest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ground cells, infinite elsewhere; and the widest opening, which is a rough ground under everything."""
    level, lower = _peers(lowest)
    lowest = np.where(level + lower < PIT_SHARE, np.inf, lowest)
    surveyed, on_patch = np.isfinite(lowest), np.where(level >= PATCH_SHARE, lowest, np.inf)
    # Sparse surveys leave single cells empty, which would stop the ground from spreading.
    surface = np.where(surveyed, lowest, ndimage.minimum_filter(lowest, 3))
    is_object = _on_cliff(on_patch)
    last = lowest
    for last_radius, radius in pairwise((0, *RADII)):
        opened = np.minimum(last, _open(lowest if radius < WIDE_RADIUS else on_patch, radius, surveyed))
        drop_m = max(MAX_DROP_M, HILL_SLOPE * CELL_M * (radius - last_radius))
        is_object |= last > opened + min(DROP_M + DROP_PER_CELL_M * radius, drop_m)
        last = opened
    ground = _spread(surveyed & ~is_object, surface)
    return np.where(ground, lowest, np.inf), last


def _open(surface: np.ndarray, radius: int, surveyed: np.ndarray) -> np.ndarray:
    """The highest that a level square reaches from below. It is centred on surveyed cells only, so that a house
    on the shore or at the survey's edge does not hold it up."""
    eroded = ndimage.minimum_filter(surface, 2 * radius + 1, mode="nearest")
    eroded[~surveyed | np.isinf(eroded)] = -np.inf
    opened = ndimage.maximum_filter(eroded, 2 * radius + 1, mode="nearest")
    return np.where(np.isinf(opened), np.inf, opened)


def _fill(z: np.ndarray, levels: int) -> np.ndarray:
    """Give infinite cells the value of a smooth surface through ever coarser means of the others."""
    if not levels:
        return z
    known = np.isfinite(z)
    total, count = (
        a[::2, ::2] + a[1::2, ::2] + a[::2, 1::2] + a[1::2, 1::2] for a in (np.where(known, z, 0), 1.0 * known)
    )
    coarse = _fill(_ratio(total, count), levels - 1).repeat(2, axis=0).repeat(2, axis=1)
    coarse = np.where(known, z, coarse)
    total, count = np.where(np.isfinite(coarse), coarse, 0), 1.0 * np.isfinite(coarse)
    for axis in (0, 1):
        total, count = (ndimage.correlate1d(a, [1.0, 2.0, 1.0], axis, mode="constant") for a in (total, count))
    return np.where(known, z, _ratio(total, count))


def _ratio(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    return np.divide(total, count, out=np.full(total.shape, np.inf), where=count > 0)


@kernel
def _lowest(xyz: np.ndarray, which: np.ndarray, column0: int, row0: int, columns: int, rows: int) -> np.ndarray:
    lowest = np.full((columns, rows), np.inf)
    for p in range(len(xyz)):
        if which[p]:
            i, j = int(np.floor(xyz[p, 0] / CELL_M)) - column0, int(np.floor(xyz[p, 1] / CELL_M)) - row0
            lowest[i, j] = min(lowest[i, j], xyz[p, 2])
    return lowest


@kernel
def _peers(lowest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the share of the others near it that are at about its height, and the share lower still."""
    level, lower = np.zeros(lowest.shape), np.zeros(lowest.shape)
    for i in range(PEER_RADIUS, lowest.shape[0] - PEER_RADIUS):
        for j in range(PEER_RADIUS, lowest.shape[1] - PEER_RADIUS):
            if lowest[i, j] < np.inf:
                others, alike, under = -1, -1, 0
                for a in range(-PEER_RADIUS, PEER_RADIUS + 1):
                    for b in range(-PEER_RADIUS, PEER_RADIUS + 1):
                        rise = lowest[i + a, j + b] - lowest[i, j]
                        band = PEER_HEIGHT_M + PEER_SLOPE * CELL_M * max(abs(a), abs(b))
                        others += rise < np.inf
                        alike += abs(rise) <= band
                        under += rise < -band
                level[i, j], lower[i, j] = (alike / others, under / others) if others else (1.0, 0.0)
    return level, lower


@kernel
def _on_cliff(surface: np.ndarray) -> np.ndarray:
    """The cells from which most straight ways first get clearly lower by falling off something.

    Low roofs inside a block of houses step down so gradually, as the windows widen, that they pass for a hill.
    """
    on_cliff = np.zeros(surface.shape, np.bool_)
    columns, rows = surface.shape
    for i in range(columns):
        for j in range(rows):
            misses = 0 if surface[i, j] < np.inf else 8
            for di, dj in WAYS:
                if misses > 8 - CLIFF_WAYS:
                    break
                last, fell = surface[i, j], False
                for step in range(1, CLIFF_CELLS + 1):
                    a, b = i + step * di, j + step * dj
                    if 0 <= a < columns and 0 <= b < rows and surface[a, b] < np.inf:
                        if surface[a, b] < surface[i, j] - CLIFF_M:
                            fell = surface[a, b] < last - CLIFF_M
                            break
                        last = surface[a, b]
                misses += not fell
            on_cliff[i, j] = misses <= 8 - CLIFF_WAYS
    return on_cliff


@kernel
def _spread(ground: np.ndarray, surface: np.ndarray) -> np.ndarray:
    """Let the ground take in the cells that carry on its level or its slope from two or more sides."""
    for _ in range(SPREAD_CELLS):
        grown = ground.copy()
        for i in range(2, surface.shape[0] - 2):
            for j in range(2, surface.shape[1] - 2):
                if not ground[i, j] and surface[i, j] < np.inf:
                    sides = 0
                    for di, dj in WAYS:
                        if ground[i + di, j + dj]:
                            rise = surface[i, j] - surface[i + di, j + dj]
                            bend = rise - (surface[i + di, j + dj] - surface[i + 2 * di, j + 2 * dj])
                            slopes_on = ground[i + 2 * di, j + 2 * dj] and abs(bend) <= SPREAD_STEP_M
                            sides += abs(rise) <= (SPREAD_SLOPE * CELL_M if slopes_on else SPREAD_STEP_M)
                    grown[i, j] = sides >= 2
        ground = grown
    return ground


@kernel
def _heights(z: np.ndarray, column0: int, row0: int, xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    heights, on_ground = np.empty(len(xyz), np.float32), np.empty(len(xyz), np.bool_)
    for p in range(len(xyz)):
        x, y = xyz[p, 0] / CELL_M - 0.5, xyz[p, 1] / CELL_M - 0.5
        u, v = x - np.floor(x), y - np.floor(y)
        i, j = int(np.floor(x)) - column0, int(np.floor(y)) - row0
        a, b, c, d = z[i, j], z[i + 1, j], z[i, j + 1], z[i + 1, j + 1]
        heights[p] = xyz[p, 2] - ((a + u * (b - a)) * (1 - v) + (c + u * (d - c)) * v)
        relief = min(max(a, b, c, d) - min(a, b, c, d), 1.0)
        on_ground[p] = -2 * GROUND_BAND_M - relief <= heights[p] <= GROUND_BAND_M + relief
    return heights, on_ground
