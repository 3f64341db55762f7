"""Where a built surface rose or fell between two surveys, cell by cell."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from roofwright.compare.surface import AROUND, FOLIAGE, OTHER, Surface, share_around

LEAST_RISE_M = 1.5  # half a storey. Less is new roofing, panels, or a slope that was sampled elsewhere.
LEAST_WHOLE_RISE_M = 1.0  # a whole roof shows a smaller rise than a part of one does
NOISE_SIGMAS = 4.0
NARROWEST_M = 2.0  # a narrower change is an edge that one survey puts elsewhere, a balcony or a chimney
CLEAR_SHARE = 0.5  # of a patch must differ from all that the other survey has within a cell of it
MEASURED_SHARE = 0.5  # must have points of both surveys, or it is a shadow that was filled from the roof beside it


class Difference:
    """Rasters on one grid. `rises_m` is the new height less the old, without the offset between the surveys.

    A cell `is_changed` if it rose or fell and the higher of the two surfaces is a roof. If that is anything else, such
    as a tree, the cell is not seen. `patches` numbers the changes that are wide and clear enough to count alone.
    """

    def __init__(
        self, old: Surface, new: Surface, offsets_m: np.ndarray, noise_m: float, in_outline: np.ndarray
    ) -> None:
        self.old, self.new, self.grid = old, new, old.grid
        least_m, new_z = max(LEAST_RISE_M, NOISE_SIGMAS * noise_m), new.z - offsets_m
        self.rises_m, self.least_whole_m = new_z - old.z, max(LEAST_WHOLE_RISE_M, NOISE_SIGMAS * noise_m)
        # Earthworks move the ground, and build nothing.
        is_open, is_same = old.is_open & new.is_open, np.abs(self.rises_m) <= least_m
        up, down = (self.rises_m > least_m) & ~is_open, (self.rises_m < -least_m) & ~is_open
        was_built, is_built = (surface.built(up | down, in_outline) for surface in (old, new))
        rose, fell = _mostly(is_built, up), _mostly(was_built, down)
        has_leaves = (old.kinds == FOLIAGE) | (new.kinds == FOLIAGE)
        is_canopy = has_leaves & np.isin(old.kinds, (FOLIAGE, OTHER)) & np.isin(new.kinds, (FOLIAGE, OTHER))
        self.is_changed = rose | fell
        self.is_seen = self.is_changed | is_open | (is_same & ~is_canopy)
        self.stays = is_same & ~has_leaves & ~old.is_open & ~new.is_open
        self.is_roof_to_roof = (rose & _mostly(was_built, up) & ~old.is_open) | (
            fell & _mostly(is_built, down) & ~new.is_open
        )
        self.cover = np.where(rose, new.cover, old.cover)
        self.is_clear = (rose & _clears(new_z, old.z, least_m)) | (fell & _clears(old.z, new_z, least_m))
        self.patches = self.patches_of(self.is_changed)

    def patches_of(self, marked: np.ndarray) -> np.ndarray:
        """A raster of their numbers, with 0 outside them. Each only rose or only fell."""
        numbers = np.zeros(marked.shape, np.int64)
        for way in (self.rises_m > 0, self.rises_m < 0):
            found = ndimage.label(ndimage.binary_dilation(self.wide(marked & way), AROUND) & marked & way)[0]
            numbers += np.where(found > 0, found + numbers.max(), 0)
        sizes = np.bincount(numbers.ravel())
        clear, measured = (
            np.bincount(numbers.ravel(), each.ravel())
            for each in (self.is_clear, self.old.is_measured & self.new.is_measured)
        )
        return np.where(((clear >= CLEAR_SHARE * sizes) & (measured >= MEASURED_SHARE * sizes))[numbers], numbers, 0)

    def wide(self, marked: np.ndarray) -> np.ndarray:
        """Without the narrow parts."""
        side = max(2, round(NARROWEST_M / self.grid.cell_m))
        return ndimage.binary_opening(marked, np.ones((side, side), bool))


def _mostly(marked: np.ndarray, among: np.ndarray) -> np.ndarray:
    """A crown has a few cells that look built, and a roof a few that do not."""
    return among & (share_around(marked, among) > 0.5)


def _clears(high_z: np.ndarray, low_z: np.ndarray, least_m: float) -> np.ndarray:
    """Where no shift of a cell in plan explains that one surface lies over the other."""
    highest_z = ndimage.maximum_filter(np.nan_to_num(low_z, nan=-np.inf), 3)
    lowest_z = ndimage.minimum_filter(np.nan_to_num(high_z, nan=np.inf), 3)
    return (high_z - highest_z > least_m) | (lowest_z - low_z > least_m)
