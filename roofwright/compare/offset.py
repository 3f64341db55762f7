"""The offset in height between two surveys, as another datum or a drift in the positioning makes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from roofwright.compare.surface import BARE, ROOF, Surface

LEAST_CELLS = 100
MOST_CELLS = 20_000  # of one window
AGREEMENT_M, AGREEING_SHARE = 0.5, 0.25  # so many roofs must have moved with the ground, or it is earthworks
MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Offset:
    """How much higher the new survey lies, and the standard deviation of one cell about that."""

    height_m: float
    noise_m: float


def measure_offset(windows: Iterable[tuple[Surface, Surface]]) -> Offset | None:
    """From the ground that both surveys saw, or without any from the roofs. None if they share neither."""
    found: dict[int, list[np.ndarray]] = {BARE: [], ROOF: []}
    for old, new in windows:
        for kind, samples in found.items():
            rises_m = (new.z - old.z)[_in_both(old, new, kind)]
            samples.append(rises_m[:: len(rises_m) // MOST_CELLS + 1])
    for samples in found.values():
        if len(rises_m := np.concatenate([[], *samples])) >= LEAST_CELLS:
            height_m = float(np.median(rises_m))
            return Offset(height_m, MAD_TO_SIGMA * float(np.median(np.abs(rises_m - height_m))))
    return None


def local_offsets(old: Surface, new: Surface, tile_pairs: np.ndarray, usual_m: float) -> np.ndarray:
    """A raster of the offset, measured anew for each pair of an old and a new tile, since files differ in datum."""
    offsets_m, rises_m = np.full(tile_pairs.shape, usual_m), new.z - old.z
    is_ground, is_roof = _in_both(old, new, BARE), _in_both(old, new, ROOF)
    for pair in np.unique(tile_pairs):
        own = tile_pairs == pair
        if len(ground_m := rises_m[own & is_ground]) >= LEAST_CELLS:
            height_m, roofs_m = np.median(ground_m), rises_m[own & is_roof]
            with_ground, as_usual = (np.count_nonzero(np.abs(roofs_m - m) < AGREEMENT_M) for m in (height_m, usual_m))
            if with_ground >= as_usual or as_usual < AGREEING_SHARE * len(roofs_m):
                offsets_m[own] = height_m
    return offsets_m


def _in_both(old: Surface, new: Surface, kind: int) -> np.ndarray:
    return old.is_measured & new.is_measured & (old.kinds == kind) & (new.kinds == kind)
