"""A survey's surface without its trees, as a raster."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from roofwright.geometry.cloud import BUILDING, GROUND, VEGETATION_CLASSES, WATER, Cloud
from roofwright.segment.evidence.roughness import local_shapes, uneven_cells
from roofwright.segment.grid import cell_keys
from roofwright.store.manifest import Box

CELLS_M = (0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0)
CELL_POINTS = 1.5  # of the sparser survey. With fewer, too many cells are empty.
DENSITY_CELL_M, DENSER_TIMES = 4.0, 2.0
MOST_CELLS = 4_000_000  # around one huge building, cells grow instead
LAYER_M = 1.0  # a cell's height is the mean of the points this near its surface, which evens out noise
DEEP_M, DEEP_SHARE = 1.5, 0.35  # a crown has points this far under its top in so many of its cells
CROWN_CELL_M = 1.0  # in larger cells, a roof with dormers and walls is as rough and as deep as a crown
# What stands lower over the ground is no building: a slab in the building class, or a car, a hedge or rubble.
LOWEST_ROOF_M, LOWEST_OTHER_M = 1.0, 2.0
AROUND = np.ones((3, 3), bool)
EMPTY, BARE, ROOF, FOLIAGE, OTHER = range(5)

Cells = tuple[np.ndarray, np.ndarray]  # columns and rows


@dataclass(frozen=True)
class Grid:
    """Cells that are counted from the origin of the coordinates, so that they do not depend on the window."""

    cell_m: float
    first: tuple[int, int]
    shape: tuple[int, int]

    @classmethod
    def fitting(cls, window: Box, density: float) -> Grid:
        """As fine as so many points a square metre allow."""
        cell_m = next((each for each in CELLS_M if density * each**2 >= CELL_POINTS), CELLS_M[-1])
        cell_m = max(cell_m, math.sqrt((window[2] - window[0]) * (window[3] - window[1]) / MOST_CELLS))
        x0, y0, x1, y1 = (math.floor(side / cell_m) for side in window)
        return cls(cell_m, (x0, y0), (x1 - x0 + 1, y1 - y0 + 1))

    def places(self, xy: np.ndarray) -> np.ndarray:
        """The column and row of (n, 2) points, or of the nearest cell."""
        return (np.floor(xy / self.cell_m) - self.first).clip(0, np.subtract(self.shape, 1)).astype(np.int64)

    def within(self, box: Sequence[float]) -> tuple[slice, slice]:
        (x0, y0), (x1, y1) = self.places(np.reshape(box, (2, 2)))
        return slice(x0, x1 + 1), slice(y0, y1 + 1)

    def cells(self, shape: shapely.Geometry) -> Cells:
        """Those whose middle lies in a shape."""
        if shape.is_empty:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        columns, rows = np.mgrid[self.within(shape.bounds)].reshape(2, -1)
        x, y = ((each + first + 0.5) * self.cell_m for each, first in zip((columns, rows), self.first, strict=True))
        shapely.prepare(shape)
        inside = shapely.intersects_xy(shape, x, y)
        return columns[inside], rows[inside]

    def mask(self, shapes: Sequence[shapely.Geometry]) -> np.ndarray:
        mask = np.zeros(self.shape, bool)
        for shape in shapes:
            mask[self.cells(shape)] = True
        return mask


class Surface:
    """A cell's height is that of its highest building point, or without one that of its lowest point.

    So a tree shows only where no pulse got through it, and a roof in another class shows too. An empty cell in a
    narrow gap takes the values of a neighbour that `is_measured`.
    """

    def __init__(self, cloud: Cloud, grid: Grid) -> None:
        size, z = math.prod(grid.shape), cloud.xyz[:, 2]
        cell = np.ravel_multi_index(tuple(grid.places(cloud.xyz[:, :2]).T), grid.shape)
        is_roof, is_bare = cloud.classes == BUILDING, np.isin(cloud.classes, (GROUND, WATER))
        roof_counts, bare_counts = (np.bincount(cell[each], minlength=size) for each in (is_roof, is_bare))
        top_z, low_z = np.full(size, -np.inf), np.full(size, np.inf)
        np.maximum.at(top_z, cell[is_roof], z[is_roof])
        np.minimum.at(low_z, cell, z)
        # Of the points that set a cell's height, its roof points come first, then its ground points.
        is_used = np.where(roof_counts[cell] > 0, is_roof & (z > top_z[cell] - LAYER_M), z < low_z[cell] + LAYER_M)
        is_used = np.where((roof_counts == 0)[cell] & (bare_counts > 0)[cell], is_bare, is_used)
        used = np.flatnonzero(is_used)
        counts = np.bincount(cell[used], minlength=size)
        sums = np.column_stack([np.bincount(cell[used], axis, size) for axis in cloud.xyz[used].T])
        middles = np.divide(sums, counts[:, None], out=np.full((size, 3), np.nan), where=counts[:, None] > 0)
        has_leaves = np.bincount(cell[used], np.isin(cloud.classes[used], VEGETATION_CLASSES), size) > 0
        kinds = np.select(
            [counts == 0, roof_counts > 0, bare_counts > 0, has_leaves], [EMPTY, ROOF, BARE, FOLIAGE], OTHER
        )

        self.grid, self.is_measured = grid, (counts > 0).reshape(grid.shape)
        self._middles, self._is_deep = middles, (middles[:, 2] - low_z > DEEP_M).reshape(grid.shape)
        self._sources = _nearest(self.is_measured, ndimage.binary_closing(self.is_measured, AROUND))
        self.z, self.kinds = middles[self._sources, 2], kinds[self._sources]
        # The share of a roof's cell that the roof covers, which is less than all along its edge.
        self.cover = np.where(roof_counts > 0, roof_counts / np.maximum(roof_counts + bare_counts, 1), 1)[self._sources]

    @cached_property
    def terrain_z(self) -> np.ndarray:
        """That of the nearest ground. NaN if there is none."""
        is_bare = self.kinds == BARE
        return self.z.ravel()[_nearest(is_bare)] if is_bare.any() else np.full(self.grid.shape, np.nan)

    @cached_property
    def is_open(self) -> np.ndarray:
        """Where nothing is built."""
        return self.z - self.terrain_z < np.where(self.kinds == ROOF, LOWEST_ROOF_M, LOWEST_OTHER_M)

    def built(self, asked: np.ndarray, in_outline: np.ndarray) -> np.ndarray:
        """Which of the cells that are asked about are a roof, whatever the classes say.

        Building points are, unless they are as rough and as deep as a crown. Inside an outline, so are unclassified
        points that lie in a plane. Outside one, those are buses and boats.
        """
        is_roof = asked & (self.kinds == ROOF)
        is_deep = share_around(self._is_deep, self.is_measured & (self.kinds == ROOF)) > DEEP_SHARE
        near = np.flatnonzero(ndimage.binary_dilation(is_roof & is_deep, iterations=2) & self.is_measured)
        is_rough = np.zeros(self.z.size, bool)
        is_rough[near] = local_shapes(self._middles[near])[0]
        measured = np.flatnonzero(self.is_measured)
        is_even = ~uneven_cells(self._middles[measured], measured, *self.grid.shape).ravel()[self._sources]
        is_crown = is_deep & is_rough[self._sources] & ~is_even & ~(in_outline & (self.grid.cell_m > CROWN_CELL_M))
        return (is_roof & ~is_crown) | (asked & (self.kinds == OTHER) & is_even & in_outline & ~self.is_open)


def surfaces_of(old: Cloud, new: Cloud, window: Box) -> tuple[Surface, Surface]:
    """On one grid. A survey that is much the denser is first sampled where the other has its points.

    Its cells would otherwise catch more of what stands higher beside them, and every roof would seem to have sunk.
    """
    old_density, new_density = (_density(cloud) if len(cloud) else math.inf for cloud in (old, new))
    grid = Grid.fitting(window, min(old_density, new_density))
    if math.inf > old_density > DENSER_TIMES * new_density:
        old = _sampled(old, new, grid)
    elif math.inf > new_density > DENSER_TIMES * old_density:
        new = _sampled(new, old, grid)
    return Surface(old, grid), Surface(new, grid)


def _sampled(dense: Cloud, sparse: Cloud, grid: Grid) -> Cloud:
    """In a cell where the sparse one has no point, all stay."""
    tree = KDTree(dense.xyz[:, :2], balanced_tree=False, compact_nodes=False)
    nearest = tree.query(sparse.xyz[:, :2], distance_upper_bound=grid.cell_m)[1]
    is_filled = np.zeros(grid.shape, bool)
    is_filled[tuple(grid.places(sparse.xyz[:, :2]).T)] = True
    is_kept = ~is_filled[tuple(grid.places(dense.xyz[:, :2]).T)]
    is_kept[nearest[nearest < len(dense)]] = True
    return dense[is_kept]


def share_around(marked: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Of the five by five cells around each that are `among` some, the share that is marked."""
    counts = [ndimage.uniform_filter(each.astype(np.float32), 5) for each in (marked & among, among)]
    return counts[0] / np.maximum(counts[1], 1e-3)


def _nearest(marked: np.ndarray, asked: np.ndarray | bool = True) -> np.ndarray:
    """For each cell that is asked about, the flat index of the nearest marked one. The others get their own."""
    own = np.arange(marked.size).reshape(marked.shape)
    if not marked.any():
        return own
    places = ndimage.distance_transform_edt(~marked, return_distances=False, return_indices=True)
    return np.where(asked, own[tuple(places)], own)


def _density(cloud: Cloud) -> float:
    """Points a square metre, where there are any."""
    counts = np.unique(cell_keys(cloud.xyz, DENSITY_CELL_M), return_counts=True)[1]
    return float(np.median(counts)) / DENSITY_CELL_M**2
