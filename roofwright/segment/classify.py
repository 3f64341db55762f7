"""Classes for surveys that lack them, from a network that reads the survey in patches.

The patches are fixed squares of the map, and each is read with all the points around it. So a point's class does not
depend on which other patches are read, or on which tile holds it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.special import softmax

from roofwright.geometry.cloud import (
    BRIDGE,
    BUILDING,
    GROUND,
    HIGH_VEGETATION,
    NOISE_CLASSES,
    UNCLASSIFIED,
    WATER,
    Cloud,
)
from roofwright.segment.grid import PointGrid, cell_keys, key_cells
from roofwright.segment.isolated_points import is_isolated
from roofwright.segment.layers import cells_of, make_layers, raster_around
from roofwright.segment.outputs import BOTTOM, KINDS, TOP, Network
from roofwright.segment.terrain import Terrain, find_terrain

Box = tuple[float, float, float, float]

PATCH_M = 96.0
CONTEXT_M = 16.0  # the network sees this much more on each side of a patch
TERRAIN_REACH_M = 173.0  # of the terrain's steps: peers 5 m, opening 120, spreading 32 and filling 16
MARGIN_M = PATCH_M + CONTEXT_M + TERRAIN_REACH_M  # no point further away has a say in a point's class
DISTRICT_PATCHES = 12  # so many patches a side share one terrain, whose rasters then stay small
# A patch is read only if some square of this side in it has so many points. With fewer, no roof shows its shape.
DENSE_SQUARE_M, DENSE_POINTS = 8.0, 12
# A cell is built on from this share, since the network is least sure of eaves and low extensions.
BUILDING_SHARE = 0.3
# Above a shed, connected cells must reach this share on average. A high roof is easy to tell, so the rest are crowns.
SHED_M, HOUSE_SHARE = 3.5, 0.55
SURE_SHARE = 0.8  # vegetation counts as evidence against a building, so less sure points stay unclassified
GROUND_BAND_M = 0.3  # points this near the lowest of their cell are of its kind,
ROOF_BAND_M = 0.8  # or this near if it is a roof, which may be steep
# The network sees too little of a smooth field to tell it from a wide roof. The terrain filter sees further, so what
# lies on its terrain is no building, and what stands well above it loses so much of its logit for ground.
LOWEST_ROOF_M = 0.7
RAISED_M, RAISED_PENALTY = 2.0, 2.0
HIDDEN_PENALTY = 1.0  # training gives extra weight to roofs under trees, and this takes the bias out again
PIT_M = 3.0  # a point this far under the terrain is a stray echo, and is not read
STRAY_M = 1.0  # nor does a point get the class of a cell whose other points are this far above or below it
NOT_ROOFS = (GROUND, WATER, BRIDGE)
_CODES = {"ground": GROUND, "building": BUILDING, "vegetation": HIGH_VEGETATION, "other": UNCLASSIFIED}


@dataclass(frozen=True, eq=False)
class Patch:
    """The network's reading of the square `box`. Each array is (2, columns, rows) from the cell `first`, for the
    lowest and the highest point of every cell."""

    box: Box
    first: np.ndarray
    z: np.ndarray
    classes: np.ndarray
    doubt: np.ndarray

    def holds(self, xyz: np.ndarray) -> np.ndarray:
        return _in_box(xyz, self.box)

    def classified(self, cloud: Cloud, keep_ground: bool) -> Cloud:
        """Points that it holds, with their classes and doubts. With `keep_ground`, their own ground, water and
        bridges stay, and no other point becomes ground."""
        # A window that had to be thinned may lack a cell on its rim.
        column, row = np.clip(cells_of(cloud.xyz) - self.first, 0, np.array(self.z.shape[1:]) - 1).T
        bottom_z, top_z = self.z[:, column, row]
        band_m = np.where(self.classes[0, column, row] == BUILDING, ROOF_BAND_M, GROUND_BAND_M)
        end = (cloud.xyz[:, 2] - bottom_z >= np.minimum(band_m, (top_z - bottom_z) / 2)).astype(np.int64)
        classes, doubt = self.classes[end, column, row], self.doubt[end, column, row]
        classes[(cloud.xyz[:, 2] < bottom_z - STRAY_M) | (cloud.xyz[:, 2] > top_z + STRAY_M)] = UNCLASSIFIED
        if keep_ground:
            kept = np.isin(cloud.classes, NOT_ROOFS)
            classes[classes == GROUND] = UNCLASSIFIED
            classes[kept], doubt[kept] = cloud.classes[kept], 0
        return replace(cloud, classes=classes, doubt=doubt)


def classify(cloud: Cloud, network: Network, keep_ground: bool = False) -> Cloud:
    """The cloud with classes of ours: ground, building, vegetation or unclassified. Flagged noise stays so."""
    is_noise = np.isin(cloud.classes, NOISE_CLASSES)
    classes, doubt = np.where(is_noise, cloud.classes, unread_classes(cloud, keep_ground)), np.zeros_like(cloud.doubt)
    rows = np.flatnonzero(~is_noise)
    grid = PointGrid(cloud.xyz[rows])

    def read(window: Box) -> Cloud:
        return cloud[rows[grid.within(window)]]

    def terrain_in(window: Box) -> Terrain:
        near = read(window)
        return find_terrain(near.xyz, near.classes == GROUND if keep_ground else None)

    for patch in read_patches(dense_patches([grid.xyz]), read, terrain_in, network):
        own = rows[grid.within(patch.box)]
        own = own[patch.holds(cloud.xyz[own])]
        found = patch.classified(cloud[own], keep_ground)
        classes[own], doubt[own] = found.classes, found.doubt
    return replace(cloud, classes=classes, doubt=doubt)


def unread_classes(cloud: Cloud, keep_ground: bool) -> np.ndarray:
    """Those of points in patches that are too sparse to read."""
    return np.where(np.isin(cloud.classes, NOT_ROOFS) & keep_ground, cloud.classes, UNCLASSIFIED).astype(np.uint8)


def dense_patches(batches: Iterable[np.ndarray]) -> np.ndarray:
    """The keys of the patches that are dense enough to read, from batches of (n, 3) points."""
    counted = [np.unique(cell_keys(xyz, DENSE_SQUARE_M), return_counts=True) for xyz in batches]
    keys, counts = (np.concatenate([np.empty(0, np.int64), *(each[at] for each in counted)]) for at in (0, 1))
    squares, square = np.unique(keys, return_inverse=True)
    dense = key_cells(squares[np.bincount(square, counts) >= DENSE_POINTS])
    return np.unique(cell_keys((dense + 0.5) * DENSE_SQUARE_M, PATCH_M))


def read_patches(
    keys: np.ndarray, read: Callable[[Box], Cloud], terrain_in: Callable[[Box], Terrain], network: Network
) -> Iterator[Patch]:
    """Those of the patches that prove dense enough. `read` gives the points in a window, each once."""
    corners = key_cells(keys) * PATCH_M
    districts = cell_keys(corners - corners.min(axis=0, initial=np.inf), DISTRICT_PATCHES * PATCH_M)
    for district in np.unique(districts):
        members = corners[districts == district]
        terrain = terrain_in(_square(members.min(axis=0), members.max(axis=0), CONTEXT_M + TERRAIN_REACH_M))
        for corner in members:
            box, window = _square(corner, corner, 0), _square(corner, corner, CONTEXT_M)
            cloud = read(window)
            cloud = cloud[np.flatnonzero(_in_box(cloud.xyz, window))]
            heights = terrain.heights(cloud.xyz)[0]
            if (strays := is_isolated(cloud.xyz) | (np.isfinite(heights) & (heights < -PIT_M))).any():
                cloud, heights = cloud[~strays], heights[~strays]
            if len(dense_patches([cloud.xyz[_in_box(cloud.xyz, box)]])):
                yield _read_patch(box, cloud, heights, network)


def _read_patch(box: Box, cloud: Cloud, heights: np.ndarray, network: Network) -> Patch:
    cells = cells_of(cloud.xyz)
    first, shape = raster_around(cells)
    layers = make_layers(cloud, heights, cells - first, shape)
    logits = network(layers.values)
    logits = np.stack([logits[BOTTOM], logits[TOP]], axis=1)
    ends = np.stack([layers.bottoms, layers.tops])
    logits[KINDS.index("building"), (ends < 0) | (np.abs(heights[ends]) < LOWEST_ROOF_M)] = -np.inf
    logits[KINDS.index("building"), 0] -= HIDDEN_PENALTY
    logits[KINDS.index("ground"), heights[ends] > RAISED_M] -= RAISED_PENALTY
    shares = softmax(logits, axis=0)
    building = shares[KINDS.index("building")].copy()
    shares[KINDS.index("building")] = _built_cells(building, heights[layers.tops])
    classes = np.array([_CODES[kind] for kind in KINDS], np.uint8)[shares.argmax(axis=0)]
    classes[(classes == HIGH_VEGETATION) & (shares[KINDS.index("vegetation")] < SURE_SHARE)] = UNCLASSIFIED
    doubt = np.rint(2 * 255 * np.minimum(building, 1 - building)).astype(np.uint8)
    return Patch(box, first, cloud.xyz[ends, 2], classes, doubt)


def _built_cells(shares: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """From the (2, columns, rows) shares of the kind building, and the height of each cell's top."""
    highest = shares.max(axis=0)
    labels = ndimage.label(highest > BUILDING_SHARE)[0]
    excess = np.bincount(labels.ravel(), (highest - np.where(heights < SHED_M, BUILDING_SHARE, HOUSE_SHARE)).ravel())
    return (shares > BUILDING_SHARE) & (excess > 0)[labels]


def _square(first_corner: np.ndarray, last_corner: np.ndarray, margin_m: float) -> Box:
    """The box around the patches with these south-west corners."""
    (x0, y0), (x1, y1) = (first_corner - margin_m).tolist(), (last_corner + PATCH_M + margin_m).tolist()
    return x0, y0, x1, y1


def _in_box(xyz: np.ndarray, box: Box) -> np.ndarray:
    """A box holds its west and south edges."""
    return (xyz[:, 0] >= box[0]) & (xyz[:, 0] < box[2]) & (xyz[:, 1] >= box[1]) & (xyz[:, 1] < box[3])
