"""Telling unclassified roofs, with nothing around them, from a whole survey.

A ground filter would take their eaves for the ground. But a survey covers its tile, and roofs are islands.
"""

from __future__ import annotations

import numpy as np

CELL_M = 2.0  # most are filled at one point in 3 m²
WIDEST_M = 4000.0  # a wider tile is not judged
SMALL_M2 = 1500.0  # a house with its garden, or a row of houses
FULL_SHARE = 0.85  # of its box: a larger island that fills this much is a patch of a survey
LEVEL_RISE_M = 0.35  # from cell to cell, which is 10°
LOW_M = 1.0  # above the lowest of an island
WALL_M = 2.0
GROUND_SHARE = 0.12  # of an island that is low and level if the ground is in it


def measure_cover(xyz: np.ndarray) -> tuple[float, float]:
    """The area that (n, 3) points cover, and how much of it is islands that look like roofs."""
    from scipy import ndimage

    columns, rows = ((xyz[:, axis] - xyz[:, axis].min()) / CELL_M for axis in (0, 1))
    if max(columns.max(), rows.max()) * CELL_M > WIDEST_M:
        return 0.0, 0.0
    lowest = np.full((int(columns.max()) + 1, int(rows.max()) + 1), np.inf)
    np.minimum.at(lowest.ravel(), columns.astype(np.int64) * lowest.shape[1] + rows.astype(np.int64), xyz[:, 2])
    labels, _ = ndimage.label(lowest < np.inf, np.ones((3, 3)))
    roof_cells = 0
    for label, box in enumerate(ndimage.find_objects(labels), start=1):
        island = np.where(labels[box] == label, lowest[box], np.nan)
        spans = island.shape[0] == lowest.shape[0] or island.shape[1] == lowest.shape[1]
        roof_cells += int(np.isfinite(island).sum()) * _is_roof(island, spans)
    return np.count_nonzero(labels) * CELL_M**2, roof_cells * CELL_M**2


def _is_roof(island: np.ndarray, spans_tile: bool) -> bool:
    """From the lowest height in each cell of its box, which is NaN off the island."""
    is_filled = np.isfinite(island)
    is_small = is_filled.sum() * CELL_M**2 < SMALL_M2
    if not spans_tile:
        return bool(is_small or is_filled.mean() < FULL_SHARE)
    if not is_small:
        return False
    padded = np.pad(island, 1, constant_values=np.nan)
    sides = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    rises = sides - island
    is_low = (island < np.nanquantile(island, 0.05) + LOW_M) & is_filled
    if (is_low & ~(np.abs(rises) > LEVEL_RISE_M).any(axis=0)).sum() < GROUND_SHARE * is_filled.sum():
        return True
    # The ground has walls standing on it, or else is a bare and level patch.
    return not ((rises[:, is_low] > WALL_M).any() or is_low.mean() >= FULL_SHARE)
