"""Where the network sees party walls in one block."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from roofwright.geometry.cloud import GROUND, WATER, Cloud
from roofwright.segment.grid import PointGrid, cell_keys, key_cells
from roofwright.segment.layers import CELL_M, cells_of, make_layers, raster_around
from roofwright.segment.outputs import PARTY_WALL, Network
from roofwright.segment.terrain import terrain_through

CONTEXT_M = 6.0  # around the block, which shows the network the streets and the gardens
PART_CELLS = 384  # a longer block is read in squares of this side, so that memory stays flat
RIM_CELLS = 8


@dataclass(frozen=True, eq=False)
class WallMap:
    """For each cell, the square root of the chance that a party wall runs through it, which brings out the faint
    ridges between low houses. `corner` is that of the first cell."""

    shares: np.ndarray
    corner: np.ndarray


def map_walls(cloud: Cloud, grid: PointGrid, roof: np.ndarray, street_z: float, network: Network) -> WallMap:
    """For the block with these (n, 3) points, from the cloud that `grid` indexes."""
    own = cells_of(roof)
    first = own.min(axis=0) - RIM_CELLS
    shares = np.zeros(own.max(axis=0) + RIM_CELLS + 1 - first, np.float32)
    parts = (own - first) // PART_CELLS
    for part in key_cells(np.unique(cell_keys(parts, 1.0))):
        xy = roof[(parts == part).all(axis=1), :2]
        near = cloud[grid.within((*xy.min(axis=0), *xy.max(axis=0)), CONTEXT_M)]
        # Without intensity and colour, so that a copy of a classified survey that lost them gives the same houses.
        near = Cloud(near.xyz, near.classes, near.return_number, near.return_count)
        terrain = terrain_through(near.xyz, np.isin(near.classes, (GROUND, WATER)), street_z)
        cells = cells_of(near.xyz)
        start, shape = raster_around(cells)
        layers = make_layers(near, terrain.heights(near.xyz)[0], cells - start, shape)
        logits = network(layers.values)[PARTY_WALL]
        low = np.maximum(first + part * PART_CELLS, start)
        high = np.minimum(np.minimum(first + (part + 1) * PART_CELLS, first + shares.shape), start + shape)
        target, source = (tuple(map(slice, low - corner, high - corner)) for corner in (first, start))
        shares[target] = np.sqrt(expit(logits[source]))
    return WallMap(shares, first * CELL_M)
