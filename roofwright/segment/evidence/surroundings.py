"""The points of every class in and around one outline, and a raster over them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roofwright.geometry.cloud import BRIDGE, GROUND, NOISE_CLASSES, WATER, Cloud
from roofwright.segment.evidence.morphology import connected, dilated, eroded, filled, nearest_cells
from roofwright.segment.grid import PointGrid, place_order, raster_cells
from roofwright.segment.plan import Outline, contains, nearest_edges, outline_edges

AROUND_M = 3.0  # enough to see what a neighbour or a crown at the outline is part of
DENSITY_CELL_M = 2.0
CELL_SPACINGS, LEAST_CELL_M = 1.4, 0.4  # a cell holds about two pulses
MOST_CELLS = 2_000_000  # the cells of a huge outline grow instead

_IS_NOISE, _IS_TERRAIN = (np.isin(np.arange(256), codes) for codes in (NOISE_CLASSES, (GROUND, WATER, BRIDGE)))


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The points are sorted by place, and the raster follows the outline, so neither depends on the tiling.

    A mask is (n,), with one value for each point. A raster is indexed by x and then y.
    """

    cloud: Cloud
    outline: Outline
    edges: np.ndarray
    inside: np.ndarray
    depth_m: np.ndarray  # each point's distance from the outline, negative outside it

    @classmethod
    def of(cls, cloud: Cloud, grid: PointGrid, outline: Outline) -> Surroundings:
        edges, near = outline_edges(outline), grid.within(outline.bounds, AROUND_M)
        inside, distance_m = contains(edges, grid.xyz, near), nearest_edges(edges, grid.xyz, near)[0]
        kept = np.flatnonzero((inside | (distance_m <= AROUND_M)) & ~_IS_NOISE.take(cloud.classes[near]))
        kept = kept[place_order(grid.xyz.take(near[kept], axis=0))]
        return cls(cloud[near[kept]], outline, edges, inside[kept], np.where(inside, distance_m, -distance_m)[kept])

    @cached_property
    def z(self) -> np.ndarray:
        return self.cloud.xyz[:, 2].copy()

    @cached_property
    def is_last(self) -> np.ndarray:
        return self.cloud.return_number >= self.cloud.return_count

    @cached_property
    def is_terrain(self) -> np.ndarray:
        """Ground, water and bridges."""
        return _IS_TERRAIN.take(self.cloud.classes)

    @cached_property
    def spacing_m(self) -> float:
        """The side of the square that one pulse has to itself, where pulses came back."""
        cells = np.sort(self._cells(DENSITY_CELL_M, 1 << 32)[self.is_last])
        ends = np.concatenate([(-1,), (cells[1:] != cells[:-1]).nonzero()[0], (len(cells) - 1,)])
        counts = np.sort(ends[1:] - ends[:-1])
        return DENSITY_CELL_M / math.sqrt(max(counts[len(counts) * 7 // 10], 1))

    @cached_property
    def corner(self) -> np.ndarray:
        return self.edges[:, :2].min(axis=0) - AROUND_M

    @cached_property
    def size_m(self) -> np.ndarray:
        return self.edges[:, :2].max(axis=0) + AROUND_M - self.corner

    @cached_property
    def cell_m(self) -> float:
        return max(CELL_SPACINGS * self.spacing_m, LEAST_CELL_M, math.sqrt(math.prod(self.size_m) / MOST_CELLS))

    @cached_property
    def shape(self) -> tuple[int, int]:
        columns, rows = (self.size_m / self.cell_m).astype(int) + 2
        return int(columns), int(rows)

    @cached_property
    def cells(self) -> np.ndarray:
        """Each point's cell, as an index into a flattened raster."""
        return self._cells(self.cell_m, self.shape[1])

    @cached_property
    def centres(self) -> np.ndarray:
        """(columns, rows, 3) with a height of 0."""
        centres = np.zeros((*self.shape, 3))
        centres[..., 0] = self.corner[0] + np.arange(0.5, self.shape[0])[:, None] * self.cell_m
        centres[..., 1] = self.corner[1] + np.arange(0.5, self.shape[1]) * self.cell_m
        return centres

    @cached_property
    def within(self) -> np.ndarray:
        """The cells whose middles lie inside the outline."""
        centres = self.centres.reshape(-1, 3)
        return contains(self.edges, centres, np.arange(len(centres))).reshape(self.shape)

    def _cells(self, cell_m: float, rows: int) -> np.ndarray:
        return raster_cells(self.cloud.xyz, self.corner[0], self.corner[1], cell_m, rows)

    def count(self, mask: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells[mask], minlength=math.prod(self.shape)).reshape(self.shape)

    def highest(self, mask: np.ndarray) -> np.ndarray:
        """Minus infinity in a cell that holds none of these points."""
        raster = np.full(math.prod(self.shape), -np.inf)
        np.maximum.at(raster, self.cells[mask], self.z[mask])
        return raster.reshape(self.shape)

    def at_points(self, raster: np.ndarray) -> np.ndarray:
        return raster.take(self.cells)

    def distance_m(self, cells: np.ndarray) -> np.ndarray:
        """From the middle of each cell to that of the nearest of these."""
        return nearest_cells(cells)[0] * self.cell_m

    def broad(self, cells: np.ndarray, width_m: float) -> np.ndarray:
        """A morphological opening: the cells without the strips and specks that are narrower than this."""
        reach_m = max((width_m + self.cell_m) / 2, 1.2 * self.cell_m)
        if np.count_nonzero(cells) < 5 or not (cores := self.distance_m(~cells) >= reach_m).any():
            return np.zeros(self.shape, bool)
        return cells & (self.distance_m(cores) <= 1.5 * reach_m)

    def broad_top(self, mask: np.ndarray, width_m: float) -> np.ndarray | None:
        """A grey opening: the height of these points without what is narrow. None if all of the outline is."""
        radius = max((width_m + self.cell_m) / 2 / self.cell_m, 1.0)
        opened = dilated(eroded(np.where(self.within, filled(self.highest(mask)), -np.inf), radius), radius)
        return filled(opened) if np.isfinite(opened).any() else None

    def patches(self, rows: np.ndarray, reach_m: float, least_points: int) -> Iterator[np.ndarray]:
        """The raster of each connected stretch that lies within reach of these points, and holds enough of them."""
        if len(rows) >= least_points:
            labels = connected(self.distance_m(self.count(rows) > 0) <= reach_m)[0]
            counts = np.bincount(self.at_points(labels)[rows])
            yield from (labels == label for label in np.flatnonzero(counts >= least_points))

    def area_m2(self, cells: np.ndarray) -> float:
        return np.count_nonzero(cells) * self.cell_m**2

    def share(self, cells: np.ndarray) -> float:
        """Of the outline's area."""
        return int(np.count_nonzero(cells & self.within)) / max(int(np.count_nonzero(self.within)), 1)
