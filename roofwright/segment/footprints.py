"""Cutting buildings out of a survey along their outlines, by all that the survey shows in and around them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from roofwright.geometry.cloud import BUILDING, BuildingCloud, Cloud
from roofwright.segment import flags
from roofwright.segment.evidence.coverage import RIM_M, is_cut_off, surveyed
from roofwright.segment.evidence.open_ground import find_yards, without_yards
from roofwright.segment.evidence.strips import top_runs_on
from roofwright.segment.evidence.surroundings import Surroundings
from roofwright.segment.evidence.weighing import weigh_evidence
from roofwright.segment.grid import PointGrid, in_order
from roofwright.segment.ground_level import RINGS_M, WATER_BAND_M, find_floor
from roofwright.segment.plan import Outline, nearest_edges, outline_edges

MARGIN_M = RINGS_M[-1]
BARE_SHARE = 0.1  # ground this dense, beside the points around, means that the laser got through
BARE_CELLS_SHARE = 0.5
SURVEYED_SHARE = 0.9  # of a footprint that must lie among points for its emptiness to mean a dark roof
BORROW_M = 4.0
BORROWED_POINTS = 12
# The shares of an outline from which each trouble is worth a flag. Less changes a volume by about a tenth at most.
YARD_SHARE, OFFSET_SHARE, FOLIAGE_SHARE, GLASS_SHARE = 0.1, 0.15, 0.25, 0.1
TOP_M, TOP_POINTS = 2.0, 5
NO_POINTS = np.empty((0, 3))


def cut_buildings(
    cloud: Cloud, outlines: Sequence[Outline], whole: bool = False, grid: PointGrid | None = None
) -> list[BuildingCloud]:
    """The roof points, the floor and the flags of each footprint, in the order given.

    Open ground is left out of a footprint unless it is to stay `whole`. One that is off the survey or on bare ground
    has no points. One whose roof returned nothing is given the nearest building points, which all lie outside it.
    """
    grid = grid or PointGrid(cloud.xyz)
    return [_cut(cloud, grid, outline, whole=whole) for outline in outlines]


def cut_traced(cloud: Cloud, grid: PointGrid, outline: Outline) -> BuildingCloud:
    """The same for an outline that was traced around building points. It has no points if none of them is a roof."""
    building = _cut(cloud, grid, outline, is_traced=True)
    kept = tuple(flag for flag in building.flags if flag not in (flags.GROUND_INSIDE, flags.FOOTPRINT_OFFSET))
    is_own = shapely.intersects_xy(outline, *building.points[:, :2].T)
    return replace(building, points=building.points[is_own], flags=kept, footprint=None)


def _cut(
    cloud: Cloud, grid: PointGrid, outline: Outline, whole: bool = False, is_traced: bool = False
) -> BuildingCloud:
    if outline.is_empty:
        return BuildingCloud(NO_POINTS, outline, math.nan)
    around = Surroundings.of(cloud, grid, outline)
    xyz = around.cloud.xyz
    floor = find_floor(
        cloud, grid, around.edges, outline.bounds, xyz[around.inside & (around.cloud.classes == BUILDING)]
    )
    seen = weigh_evidence(around, floor.z, is_traced)
    is_open, yards = find_yards(
        around, seen.roof | seen.strips, seen.ground, abs(around.z - floor.water_z) < WATER_BAND_M
    )

    built, points = outline, xyz[seen.roof | seen.low] if seen.roof.any() else NO_POINTS
    if len(points) and yards.any() and not whole:
        standing = without_yards(around, seen.roof, is_open, yards)
        points = points[shapely.intersects_xy(standing, *points[:, :2].T)]
        if len(points) and standing is not outline:
            built, floor = standing, find_floor(cloud, grid, outline_edges(standing), standing.bounds, points)
    elif not len(points) and not yards.any():
        points = _borrowed(cloud, grid, outline, int(np.count_nonzero(seen.ground & around.inside)))

    has_yard = around.share(yards) > YARD_SHARE
    if not len(points):  # a shed's footprint is too small to hold a yard
        has_yard |= around.share(around.count(seen.ground & around.inside) > 0) > BARE_CELLS_SHARE
    doubts = {
        flags.GROUND_INSIDE: has_yard,
        flags.FOOTPRINT_OFFSET: len(points) and not has_yard and around.share(is_open) > OFFSET_SHARE,
        flags.POOR_FIT: not is_traced and top_runs_on(around, seen.roof),
        flags.VEGETATION: around.share(seen.foliage_cells) > FOLIAGE_SHARE or _rises_over(xyz[seen.foliage], points),
        flags.TRANSPARENT: around.share(seen.glass_cells) > GLASS_SHARE,
        flags.CUT_BY_SURVEY_EDGE: is_cut_off(
            grid, around, RIM_M if is_traced and math.isfinite(floor.doubt_m) else 0.0
        ),
        flags.UNCERTAIN_FLOOR: len(points) and not floor.is_certain(points[:, 2]),
    }
    found = tuple(flag for flag, is_raised in doubts.items() if is_raised)
    footprint = None if built is outline else outline
    return BuildingCloud(points, built, floor.z, flags=found, footprint=footprint, other_class=seen.other_class)


def _rises_over(dropped: np.ndarray, kept: np.ndarray) -> bool:
    """Whether dropping these points decided the height. They may have been an ornate turret."""
    return bool(len(kept) and np.count_nonzero(dropped[:, 2] > kept[:, 2].max() + TOP_M) >= TOP_POINTS)


def _borrowed(cloud: Cloud, grid: PointGrid, outline: Outline, bare_count: int) -> np.ndarray:
    """The building points nearest to a footprint that has none, if it is on the survey and hides the ground."""
    near = grid.within(outline.bounds, BORROW_M)
    points = in_order(grid.xyz[near[cloud.classes[near] == BUILDING]])
    if not len(points):
        return NO_POINTS
    density, share = surveyed(grid, outline, BORROW_M)
    if not density or share < SURVEYED_SHARE or bare_count > BARE_SHARE * density * outline.area:
        return NO_POINTS
    distance = nearest_edges(outline_edges(outline), points, np.arange(len(points)))[0]
    nearest = np.argsort(distance, kind="stable")[:BORROWED_POINTS]
    return points[nearest[distance[nearest] <= BORROW_M]]
