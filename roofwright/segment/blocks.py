"""Buildings without footprints: connected building points, outlined and split into houses."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from roofwright.geometry.cloud import BUILDING, GROUND, WATER, BuildingCloud, Cloud
from roofwright.segment.blur import blur_of
from roofwright.segment.clusters import cluster_labels
from roofwright.segment.cover import point_spacing
from roofwright.segment.flags import UNCERTAIN_BUILDING
from roofwright.segment.footprints import cut_traced
from roofwright.segment.grid import PointGrid, place_order
from roofwright.segment.ground_level import RINGS_M, STOREY_M
from roofwright.segment.outline import regular_outlines
from roofwright.segment.outputs import Network
from roofwright.segment.party_walls import MAX_SPACING_M, MIN_HOUSE_M2, split_houses
from roofwright.segment.plan import contains, outline_edges
from roofwright.segment.wall_map import map_walls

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
    labels = cluster_labels(cloud.xyz[building])
    groups = np.split(building[np.argsort(labels, kind="stable")], np.cumsum(np.bincount(labels))[:-1])
    grid = PointGrid(cloud.xyz)
    return sorted((_block(grid, group) for group in groups if len(group) >= MIN_POINTS), key=lambda b: b.anchor)


def block_buildings(cloud: Cloud, block: Block, network: Network) -> list[BuildingCloud]:
    """The block's houses, from the cloud it was found in. Empty if it is too small or too thin to be a building."""
    rows = block.indices[place_order(block.grid.xyz[block.indices])]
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


def _block(grid: PointGrid, indices: np.ndarray) -> Block:
    x, y = grid.xyz[indices, 0], grid.xyz[indices, 1]
    bounds = (float(x.min()), float(y.min()), float(x.max()), float(y.max()))
    return Block(indices, bounds, (bounds[0], float(y[x == bounds[0]].min())), grid)
