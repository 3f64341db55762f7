"""Which points hang together in plan, at whatever spacing the survey has there."""

from __future__ import annotations

import numpy as np

from roofwright.geometry.planar import root
from roofwright.jit import kernel, leaf
from roofwright.segment.grid import WAYS, cell_keys

CELL_M = 0.5
LINKS = 11  # a cell joins those nearer than its 11th nearest: 1 m on a dense roof, more as the survey thins
MAX_LINK_M = 4.5  # enough for one point in 4 m²
_NO_CELL, _BESIDE = -1, len(WAYS)
_SCATTER = 0x2545F4914F6CDD1D  # any large odd number spreads the keys of nearby cells over a hash table


def cluster_labels(xyz: np.ndarray) -> np.ndarray:
    """A number from 0 for each of (n, 3) points. Cells that touch are always joined."""
    keys, cell_of_point = np.unique(cell_keys(xyz, CELL_M), return_inverse=True)
    reach = round(MAX_LINK_M / CELL_M)
    offsets = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    squares = np.square(offsets).sum(axis=1)
    order = np.argsort(squares, kind="stable")[: np.count_nonzero(squares < reach**2)]
    steps = cell_keys(offsets[order], 1.0)
    return _joined(keys, steps - steps[0], squares[order], len(keys).bit_length() + 2)[cell_of_point]


@kernel
def _joined(keys: np.ndarray, steps: np.ndarray, squares: np.ndarray, bits: int) -> np.ndarray:
    """`steps` lead from a key to those around it, nearest first, and `squares` are their squared lengths."""
    table, parents = np.full(1 << bits, _NO_CELL), np.arange(len(keys))
    for cell in range(len(keys)):
        table[_slot(table, keys, keys[cell], bits)] = cell
    near, ranks = np.zeros(LINKS, np.int64), np.zeros(LINKS, np.int64)
    for cell, key in enumerate(keys):
        count = 0
        for rank, step in enumerate(steps):
            near[count], ranks[count] = table[_slot(table, keys, key + step, bits)], rank
            count += near[count] != _NO_CELL
            # A cell amid others reaches nothing that they do not.
            if count == LINKS or (rank == _BESIDE and count > _BESIDE):
                break
        for link in range(1, count):
            # Strictly nearer than the last, which is only one of several that are equally far.
            if ranks[link] <= _BESIDE or count < LINKS or squares[ranks[link]] < squares[ranks[-1]]:
                parents[root(parents, near[link])] = root(parents, cell)
    labels, count = np.full(len(keys), _NO_CELL), 0
    for cell in range(len(keys)):
        head = root(parents, cell)
        if labels[head] == _NO_CELL:
            labels[head], count = count, count + 1
        labels[cell] = labels[head]
    return labels


@leaf
def _slot(table: np.ndarray, keys: np.ndarray, key: int, bits: int) -> int:
    """Where the hash table holds this key's cell, or would."""
    slot = (key * _SCATTER >> 64 - bits) & len(table) - 1
    while table[slot] != _NO_CELL and keys[table[slot]] != key:
        slot = slot + 1 & len(table) - 1
    return slot
