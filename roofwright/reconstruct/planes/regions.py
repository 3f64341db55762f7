"""A plane of its own for every face.

Roofs of one pitch and height share a plane while cells are labelled. Refitted as one, they would tie far ends of a
building together, and no corner could close without opening another.
"""

from __future__ import annotations

import numpy as np

from roofwright.geometry.planar import root
from roofwright.jit import kernel
from roofwright.reconstruct.planes.cells import OUTSIDE, Cells


@kernel
def split_regions(cells: Cells, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each connected run of equally labelled cells, by cell, and the label that each number had."""
    parents = np.arange(len(labels))
    for half in range(0, len(cells.cell), 2):
        left, right = cells.cell[half], cells.cell[half + 1]
        if labels[left] == labels[right]:
            parents[root(parents, left)] = root(parents, right)
    regions, sources, count = np.full(len(labels), OUTSIDE), np.zeros(len(labels), np.int64), 0
    for cell in range(len(labels)):
        if labels[cell] != OUTSIDE:
            head = root(parents, cell)
            if regions[head] == OUTSIDE:
                regions[head], sources[count] = count, labels[cell]
                count += 1
            regions[cell] = regions[head]
    return regions, sources[:count]
