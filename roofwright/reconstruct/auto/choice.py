"""Which roofs `auto` asks the network about, and which it tries polygon selection on."""

from __future__ import annotations

import math

import numpy as np
import shapely

from roofwright.geometry.cloud import BuildingCloud
from roofwright.reconstruct.measure import gap_share
from roofwright.reconstruct.neighbours import describe_surface, thinned
from roofwright.reconstruct.plan import make_plan, outline_parts
from roofwright.reconstruct.settings import Settings
from roofwright.reconstruct.size_limits import has_roof, within_limits
from roofwright.reconstruct.thresholds import MIN_POINTS

SPARSE, OCCLUDED, ROUGH = "sparse", "occluded", "rough"
# Polygon selection beats planes on a cloud that has this share of its points on walls, and is no sparser than this.
WALLED_SHARE, WALLED_PER_M2 = 0.4, 4.0
COLUMN_M, WALLED_POINTS = 0.5, 3000  # the narrowest columns in which that is judged, and on how many points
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


def shows_walls(building: BuildingCloud) -> bool:
    """Whether many points lie well under the highest one near them in plan, as only a scan from the side has it."""
    points = building.points[:: len(building.points) // WALLED_POINTS + 1]
    if len(building.points) < WALLED_PER_M2 * building.outline.area or len(points) < 20 * MIN_POINTS:
        return False
    side_m = max(COLUMN_M, 2 * math.sqrt(building.outline.area / len(points)))
    columns = np.unique(((points[:, :2] - points[0, :2]) // side_m) @ (1e6, 1), return_inverse=True)[1]
    tops = np.full(len(points), -np.inf)
    np.maximum.at(tops, columns, points[:, 2])
    return bool(np.mean(points[:, 2] < tops[columns] - 2 * side_m) > WALLED_SHARE)
