"""Which roofs `auto` asks the network about."""

from __future__ import annotations

import shapely

from roofwright.geometry.cloud import BuildingCloud
from roofwright.reconstruct.measure import gap_share
from roofwright.reconstruct.neighbours import describe_surface, thinned
from roofwright.reconstruct.plan import make_plan, outline_parts
from roofwright.reconstruct.settings import Settings
from roofwright.reconstruct.size_limits import has_roof, within_limits
from roofwright.reconstruct.thresholds import MIN_POINTS

SPARSE, OCCLUDED, ROUGH = "sparse", "occluded", "rough"
# The network costs four times what planes do, and on a dense, whole and smooth roof it changes little.
SPARSE_PER_M2 = 2.7
OCCLUDED_SHARE = 0.1  # of the plan, far from every point
ROUGH_SHARE, ROUGH_SMOOTHNESS = 0.35, 0.5  # of the points, which share no plane with half of their neighbours


def why_network(building: BuildingCloud) -> str | None:
    """Why planes alone may get this roof wrong, or None if they are unlikely to."""
    if not has_roof(building) or not building.outline.is_valid:
        return None
    parts = outline_parts(within_limits(building, Settings())[0].outline)
    points = building.points[shapely.intersects_xy(parts[0] if parts else None, *building.points[:, :2].T)]
    if len(points) < MIN_POINTS:
        return None
    plan, area_m2 = make_plan(parts[0], 0.0), parts[0].area
    surface, spacing_m, _ = describe_surface(thinned(plan.to_local(points)), area_m2)
    if gap_share(plan, surface.points, spacing_m) > OCCLUDED_SHARE:
        return OCCLUDED
    if len(points) < SPARSE_PER_M2 * area_m2:
        return SPARSE
    return ROUGH if (surface.smoothness < ROUGH_SMOOTHNESS).mean() > ROUGH_SHARE else None
