"""Cutting buildings out of a survey along given footprints."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from roofwright.cloud import BUILDING, GROUND, WATER, BuildingCloud, Cloud
from roofwright.segment.grid import PointGrid
from roofwright.segment.ground_level import RINGS_M, ground_level
from roofwright.segment.plan import Outline, contains, nearest_edges, outline_edges

MARGIN_M = RINGS_M[-1]


def cut_buildings(cloud: Cloud, outlines: Sequence[Outline]) -> list[BuildingCloud]:
    """The roof points and the ground level of each footprint, in the order given. The points may be none."""
    grid = PointGrid(cloud.xyz)
    return [_cut(cloud, grid, outline) for outline in outlines]


def _cut(cloud: Cloud, grid: PointGrid, outline: Outline) -> BuildingCloud:
    if outline.is_empty:
        return BuildingCloud(np.empty((0, 3)), outline, 0.0)
    edges, bounds = outline_edges(outline), outline.bounds
    near = grid.within(bounds)
    inside = near[contains(edges, grid.xyz, near)]
    points = grid.xyz[inside[cloud.classes[inside] == BUILDING]]
    ground_z = ground_level(cloud, grid, edges, bounds, points)
    if len(points) < 0.1 * len(inside):
        other = inside[~np.isin(cloud.classes[inside], (GROUND, WATER)) & (grid.xyz[inside, 2] > ground_z + 1.8)]
        if len(other) > 0.5 * len(inside):
            points = grid.xyz[other]
    return BuildingCloud(points, outline, ground_z)
