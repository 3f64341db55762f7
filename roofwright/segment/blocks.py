"""Buildings without footprints: connected building points, outlined and split into houses."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from roofwright.geometry.cloud import BUILDING, GROUND, WATER, BuildingCloud, Cloud
from roofwright.segment.blur import blur_of
from roofwright.segment.cover import point_spacing
from roofwright.segment.flags import UNCERTAIN_BUILDING
from roofwright.segment.footprints import cut_traced
from roofwright.segment.grid import WAYS, PointGrid, cell_keys, key_cells
from roofwright.segment.ground_level import RINGS_M, STOREY_M
from roofwright.segment.outline import regular_outlines
from roofwright.segment.outputs import Network
from roofwright.segment.party_walls import MAX_SPACING_M, MIN_HOUSE_M2, split_houses
from roofwright.segment.plan import contains, outline_edges
from roofwright.segment.wall_map import map_walls

CELL_M = 0.5
LINKS = 11  # a cell joins those nearer than its 11th nearest: 1 m on a dense roof, more as the survey thins
MAX_LINK_M = 4.5  # enough for one point in 4 m²
MIN_POINTS = 6
MOST_DOUBT = 60  # of 255, as the mean over a house's points
REACH_M = RINGS_M[-1] + 5.0  # the ground around an outline, which may pass the outermost points


@dataclass(frozen=True, eq=False)
class Block:
    """Connected building points: `indices` into the cloud, their box, and the plan position of the westernmost."""

    indices: np.ndarray
    bounds: tuple[float, float, float, float]
    anchor: tuple[float, float]
    grid: PointGrid = field(repr=False)  # of the whole cloud, and shared by all its blocks


def find_blocks(cloud: Cloud) -> list[Block]:
    """The blocks of the building class, ordered by anchor."""
    building = np.flatnonzero(cloud.classes == BUILDING)
    if len(building) < MIN_POINTS:
        return []
    keys, cell_of_point = np.unique(cell_keys(cloud.xyz[building], CELL_M), return_inverse=True)
    labels = _connect(keys)[cell_of_point]
    groups = np.split(building[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])
    grid = PointGrid(cloud.xyz)
    return sorted((_block(grid, group) for group in groups if len(group) >= MIN_POINTS), key=lambda b: b.anchor)


def block_buildings(cloud: Cloud, block: Block, network: Network) -> list[BuildingCloud]:
    """The block's houses, from the cloud it was found in. Empty if it is too small or too thin to be a building."""
    rows = block.indices[np.lexsort(block.grid.xyz[block.indices].T[::-1])]
    points = block.grid.xyz[rows]
    origin = np.append(np.floor(block.anchor), 0)  # geometry is exact enough only near the origin
    own = PointGrid(points - origin)
    near = block.grid.within(block.bounds, RINGS_M[0])
    ground = block.grid.xyz[near[np.isin(cloud.classes[near], (GROUND, WATER))]] - origin
    street_z = float(np.median(ground[:, 2]) if len(ground) else points[:, 2].min() - STOREY_M)
    spacing_m = point_spacing(own.xyz[:, :2])
    blur_m = blur_of(own.xyz, ground, spacing_m)
    houses = regular_outlines(own.xyz, ground[:, :2], spacing_m, blur_m)
    shows_walls = max(spacing_m, blur_m) <= MAX_SPACING_M and cloud.doubt[rows].mean() <= MOST_DOUBT
    if shows_walls and any(outline.area >= 2 * MIN_HOUSE_M2 for outline in houses):
        walls = map_walls(cloud, block.grid, points, street_z, network)
        walls = replace(walls, corner=walls.corner - origin[:2])
        houses = [
            house
            for outline in houses
            for house in split_houses(outline, own.xyz[_inside(own, outline)], street_z, walls)
        ]
    buildings = []
    for house in houses:
        building = cut_traced(cloud, block.grid, shapely.transform(house, lambda xy: xy + origin[:2]))
        if len(building.points) >= MIN_POINTS and len(inside := _inside(own, house)):
            is_uncertain = cloud.doubt[rows[inside]].mean() > MOST_DOUBT
            buildings.append(replace(building, flags=(*building.flags, *[UNCERTAIN_BUILDING] * bool(is_uncertain))))
    return buildings


def _inside(grid: PointGrid, outline: shapely.Polygon) -> np.ndarray:
    boxed = np.sort(grid.within(outline.bounds))
    return boxed[contains(outline_edges(outline), grid.xyz, boxed)]


def _connect(keys: np.ndarray) -> np.ndarray:
    """A label for each of the cells with these sorted keys."""
    cells = key_cells(keys)
    beside = np.column_stack(
        [keys + step for step in cell_keys(np.array(WAYS), 1.0) - cell_keys(np.zeros((1, 2)), 1.0)]
    )
    slots = np.column_stack([np.searchsorted(keys, each) for each in beside.T]).clip(max=len(keys) - 1)
    is_there = keys[slots] == beside
    rim = np.flatnonzero(~is_there.all(axis=1))  # the others reach nothing that those around them do not
    tree = KDTree(cells, balanced_tree=False, compact_nodes=False)
    distance, neighbour = tree.query(cells[rim], LINKS, distance_upper_bound=MAX_LINK_M / CELL_M)
    # Strictly nearer than the last, because which of several equally far cells the tree returns is chance.
    row, rank = np.nonzero(distance < distance[:, -1:])
    ends = np.append(np.nonzero(is_there)[0], rim[row]), np.append(slots[is_there], neighbour[row, rank])
    links = coo_array((np.ones(len(ends[0]), bool), ends), shape=(len(cells), len(cells)))
    return connected_components(links, directed=False)[1]


def _block(grid: PointGrid, indices: np.ndarray) -> Block:
    x, y = grid.xyz[indices, 0], grid.xyz[indices, 1]
    bounds = (float(x.min()), float(y.min()), float(x.max()), float(y.max()))
    return Block(indices, bounds, (bounds[0], float(y[x == bounds[0]].min())), grid)
