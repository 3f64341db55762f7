"""Keeping a chimney, a mast or the top of a neighbour's wall from deciding a building's height.

Such a thing pays for its corners in one survey and not in the next. Lower down that does no harm, so only the top of
the roof is held to more.
"""

from __future__ import annotations

import numpy as np

from roofwright.geometry.planar import height
from roofwright.jit import kernel
from roofwright.reconstruct.planes.energy import Energy
from roofwright.reconstruct.planes.regions import split_regions
from roofwright.reconstruct.planes.tidying import tidy_labels

RISE_M = 1.2  # over all the rest of the roof
LEAST_M2, LEAST_WIDTH_M = 5.0, 1.3  # of a part that stands so high. A bell tower has more.
LARGEST_SHARE = 0.25  # of the plan. A larger part is the building, however small.
STEP_M, JOINED_SHARE = 0.3, 0.35  # a part that runs on into the roof along more of its border is a ridge or an apex
PENALTY_PER_M2 = 6.0  # more than any misfit
MOST_PEAKS = 3  # of more that reach one height, every survey finds some
ROUNDS = 4


def lower_peaks(energy: Energy, labels: np.ndarray) -> None:
    """Hand the slight parts at the top to the roof around them. It changes the labels and the misfit."""
    cells, planes = energy.cells, energy.planes
    for _ in range(ROUNDS):
        is_high, limit_z, share = _highest_cells(energy, labels)
        if share > LARGEST_SHARE:
            return
        peaks = split_regions(cells, is_high.astype(np.int64) - 1)[0]
        count = peaks.max() + 1
        if count > MOST_PEAKS or not all(_is_slight(energy, labels, peaks == peak) for peak in range(count)):
            return
        halves, before = np.flatnonzero(is_high[cells.cell]), labels.copy()
        corners_z = cells.xy[cells.origin[halves]] @ planes[:, :2].T + planes[:, 2]
        is_too_high = np.zeros(energy.misfit.shape, bool)
        np.logical_or.at(is_too_high, cells.cell[halves], corners_z > limit_z)
        energy.misfit[is_high] += PENALTY_PER_M2 * energy.areas[is_high, None] * is_too_high[is_high]
        tidy_labels(energy, labels)
        if np.array_equal(before, labels):
            return


@kernel
def _highest_cells(energy: Energy, labels: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Those that reach over a limit just under the roof's top, that limit, and their share of the plan."""
    cells, tops_z, limit_z = energy.cells, np.full(len(labels), -np.inf), -np.inf
    for half, cell in enumerate(cells.cell):
        if cells.inside[cell]:
            z = height(energy.planes, labels[cell], cells.xy[cells.origin[half], 0], cells.xy[cells.origin[half], 1])
            tops_z[cell], limit_z = max(tops_z[cell], z), max(limit_z, z - RISE_M)
    is_high, high_m2, whole_m2 = np.zeros(len(labels), np.bool_), 0.0, 0.0
    for cell, area_m2 in enumerate(energy.areas):
        is_high[cell] = tops_z[cell] > limit_z
        high_m2, whole_m2 = high_m2 + area_m2 * is_high[cell], whole_m2 + area_m2 * cells.inside[cell]
    return is_high, limit_z, high_m2 / whole_m2


def _is_slight(energy: Energy, labels: np.ndarray, is_peak: np.ndarray) -> bool:
    cells, area_m2 = energy.cells, energy.areas @ is_peak
    halves = np.flatnonzero(is_peak[cells.cell])
    rim = halves[~is_peak[cells.cell[halves ^ 1]]]
    lengths_m, others = energy.lengths[rim >> 1], labels[cells.cell[rim ^ 1]]
    if area_m2 > LEAST_M2 and area_m2 > LEAST_WIDTH_M * (lengths_m.sum() / 2 - LEAST_WIDTH_M):
        return False
    middles = (cells.xy[cells.origin[rim]] + cells.xy[cells.origin[rim ^ 1]]) / 2
    apart = energy.planes[labels[cells.cell[rim]]] - energy.planes[others]
    is_joined = (others >= 0) & (np.abs(np.sum(apart[:, :2] * middles, axis=1) + apart[:, 2]) < STEP_M)
    return bool(lengths_m @ is_joined < JOINED_SHARE * lengths_m.sum())
