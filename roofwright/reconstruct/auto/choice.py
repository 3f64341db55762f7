"""Which roofs `auto` asks the network about."""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.cloud import BuildingCloud
from roofwright.reconstruct.measure import gap_share
from roofwright.reconstruct.neighbours import describe_surface, thinned
from roofwright.reconstruct.plan import Plan, make_plan, outline_parts, points_within
from roofwright.reconstruct.settings import Settings
from roofwright.reconstruct.size_limits import has_roof, within_limits
from roofwright.reconstruct.thresholds import MIN_POINTS
from roofwright.segment.flags import CUT_BY_SURVEY_EDGE

SPARSE, OCCLUDED = "sparse", "occluded"
# The network costs four times what planes do, and on a dense and whole roof it changes little.
SPARSE_PER_M2 = 2.7
OCCLUDED_SHARE = 0.1  # of the plan, far from every point
LEAST_SPACING_SHARE = 0.8  # of the mean spacing. Points lie no closer than this unless a third of the roof has none.


def why_network(building: BuildingCloud) -> str | None:
    """Why planes alone may get this roof wrong, or None if they are unlikely to."""
    # Where the survey ends, it is not just the faces of a roof that are unknown, but how far it goes on.
    if CUT_BY_SURVEY_EDGE in building.flags or not has_roof(building) or not building.outline.is_valid:
        return None
    parts = outline_parts(within_limits(building, Settings())[0].outline)
    if not parts or len(points := points_within(parts[0], building.points)) < MIN_POINTS:
        return None
    plan, area_m2 = make_plan(parts[0], 0.0), parts[0].area
    if _is_occluded(plan, plan.to_local(points), area_m2):
        return OCCLUDED
    return SPARSE if len(points) < SPARSE_PER_M2 * area_m2 else None


def _is_occluded(plan: Plan, points: np.ndarray, area_m2: float) -> bool:
    """The spacing is dear to measure, so it is done only for a roof that has gaps at the least that it can be."""
    if gap_share(plan, points, LEAST_SPACING_SHARE * math.sqrt(area_m2 / len(points))) <= OCCLUDED_SHARE:
        return False
    surface, spacing_m, _ = describe_surface(thinned(points), area_m2)
    return gap_share(plan, surface.points, spacing_m) > OCCLUDED_SHARE
