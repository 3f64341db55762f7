"""Points that are given more than once, as in merged files and buffered tiles."""

from __future__ import annotations

import numpy as np

from roofwright.geometry.cloud import BUILDING, GROUND, Cloud

# Large odd numbers, whose products stir all the bits of a coordinate.
MULTIPLIERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93], np.uint64)


def place_hashes(xyz: np.ndarray) -> np.ndarray:
    """(n,) random 64-bit numbers that depend on nothing but each point's place."""
    hashes = np.zeros(len(xyz), np.uint64)
    for axis, multiplier in enumerate(MULTIPLIERS):
        hashes ^= (xyz[:, axis] + 0.0).view(np.uint64)  # which turns −0 into 0
        hashes ^= hashes >> np.uint64(32)
        hashes *= multiplier
    return hashes


def without_repeats(cloud: Cloud, kept_count: int = 0) -> Cloud:
    """One point for each place, in the same order. The first `kept_count` points win over all others.

    Otherwise the best labelled wins, wherever it stands: the copy in a tile's buffer is often unclassified.
    """
    hashes = place_hashes(cloud.xyz)
    ordered = np.sort(hashes)
    shared = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(shared):
        return cloud
    suspects = np.flatnonzero(shared.take(np.searchsorted(shared, hashes), mode="clip") == hashes)
    del hashes, ordered
    copies = cloud[suspects]
    merits = (
        copies.return_number,
        copies.return_count,
        copies.classes,
        copies.return_number >= copies.return_count,
        copies.classes == GROUND,
        copies.classes == BUILDING,
        suspects < kept_count,
    )
    order = np.lexsort((*merits, *copies.xyz.T))
    places = copies.xyz[order]
    is_kept = np.ones(len(cloud), bool)
    is_kept[suspects[order[:-1]][(places[:-1] == places[1:]).all(axis=1)]] = False
    return cloud[is_kept]
