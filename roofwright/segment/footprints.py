"""Cutting buildings out of a survey along given footprints."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import shapely

from roofwright.geometry.cloud import BUILDING, GROUND, WATER, BuildingCloud, Cloud
from roofwright.segment.grid import PointGrid, in_order
from roofwright.segment.ground_level import RINGS_M, ground_level
from roofwright.segment.plan import Outline, contains, nearest_edges, outline_edges
from roofwright.segment.roofs import MIN_HEIGHT_M, find_roofs

MARGIN_M = RINGS_M[-1]
CLASSED_SHARE = 0.1  # with less of its points in the building class, a footprint's roof was probably left out of it
STRAY_POINTS = 10  # fewer than this over bare ground are a neighbour's eaves
ROOF_SHARE = 0.3  # of the pulses that must end on an unclassed roof
SMALL_ROOF_POINTS = 40  # too few to find planes in; they are a roof if most pulses end at about one height
SMALL_ROOF_SHARE = 0.6
SMALL_ROOF_BAND_M = 0.75
BARE_SHARE = 0.1  # ground this dense, beside the points around, means that the laser got through
SURVEYED_SHARE = 0.9  # of a footprint that must lie among points for its emptiness to mean a dark roof
BORROW_M = 4.0
BORROWED_POINTS = 12


def cut_buildings(cloud: Cloud, outlines: Sequence[Outline]) -> list[BuildingCloud]:
    """The roof points and the ground level of each footprint, in the order given.

    A footprint off the survey or on bare ground has no points. One whose roof returned nothing is given the
    nearest building points, which all lie outside it.
    """
    grid = PointGrid(cloud.xyz)
    return [_cut(cloud, grid, outline) for outline in outlines]


def _cut(cloud: Cloud, grid: PointGrid, outline: Outline) -> BuildingCloud:
    if outline.is_empty:
        return BuildingCloud(np.empty((0, 3)), outline, math.nan)
    edges, bounds = outline_edges(outline), outline.bounds
    near = grid.within(bounds)
    inside = near[contains(edges, grid.xyz, near)]
    points = grid.xyz[inside[cloud.classes[inside] == BUILDING]]
    if len(points) <= CLASSED_SHARE * len(inside):
        held = cloud[inside]
        bare = np.isin(held.classes, (GROUND, WATER))
        roof = _unclassed_roof(held, bare, ground_level(cloud, grid, edges, bounds, points))
        if roof.any():
            points = held.xyz[roof | (held.classes == BUILDING)]
        elif 0 < len(points) < min(STRAY_POINTS, CLASSED_SHARE * bare.sum()):
            points = points[:0]
        elif not len(points):
            points = _borrowed(cloud, grid, outline, int(bare.sum()))
    return BuildingCloud(points, outline, ground_level(cloud, grid, edges, bounds, points))


def _unclassed_roof(held: Cloud, bare: np.ndarray, ground_z: float) -> np.ndarray:
    """Which of a footprint's points are a roof by their shape, whatever their class."""
    heights, is_last = held.xyz[:, 2] - ground_z, held.return_number >= held.return_count
    raised = is_last & ~bare & (heights > MIN_HEIGHT_M)
    if not raised.any():
        return raised
    roof = find_roofs(held.xyz, heights, is_last, bare)
    if (roof & is_last).sum() >= ROOF_SHARE * is_last.sum():
        return roof
    level = raised & (np.abs(heights - np.median(heights[raised])) < SMALL_ROOF_BAND_M)
    return level & (SMALL_ROOF_SHARE * is_last.sum() <= level.sum() <= SMALL_ROOF_POINTS)


def _borrowed(cloud: Cloud, grid: PointGrid, outline: Outline, bare_points: int) -> np.ndarray:
    """The building points nearest to a footprint that has none, if it is on the survey and hides the ground."""
    near = grid.within(outline.bounds, BORROW_M)
    points = in_order(grid.xyz[near[cloud.classes[near] == BUILDING]])
    if not len(points) or not outline.is_valid:
        return points[:0]
    surveyed = shapely.convex_hull(shapely.linestrings(grid.xyz[np.append(near, near[0]), :2]))
    if surveyed.intersection(outline).area < SURVEYED_SHARE * outline.area:
        return points[:0]
    if bare_points * surveyed.area > BARE_SHARE * len(near) * outline.area:
        return points[:0]
    distance = nearest_edges(outline_edges(outline), points, np.arange(len(points)))[0]
    nearest = np.argsort(distance, kind="stable")[:BORROWED_POINTS]
    return points[nearest[distance[nearest] <= BORROW_M]]
