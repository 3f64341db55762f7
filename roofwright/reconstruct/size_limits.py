"""The most that one building may hold, and what is made of one that holds more."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import shapely

from roofwright.geometry.cloud import BuildingCloud
from roofwright.reconstruct.settings import Settings
from roofwright.reconstruct.thresholds import MIN_DENSITY_PER_M2, MIN_POINTS, OUTLINE_TOLERANCE_M

MOST_POINTS = 25_000_000  # half a square kilometre of roof, about the largest there is, at 50 points/m²
BOX_POINTS = 1_000_000  # are kept of more than that, to find a box's height and fit
# Corners that stand out by more than the outline's tolerance. A round tank 1 km across has about 500.
MOST_VERTICES = 5_000
SIMPLIFIED_VERTICES = 1_000
COARSEST_M = 5.0  # what is still too much at this tolerance is a swarm of parts or holes


def has_roof(building: BuildingCloud) -> bool:
    """Whether there are enough points for anything but a box, and not too many."""
    least = max(MIN_POINTS, MIN_DENSITY_PER_M2 * building.outline.area)
    return least <= len(building.points) <= MOST_POINTS and not building.outline.is_empty


def within_limits(building: BuildingCloud, settings: Settings) -> tuple[BuildingCloud, Settings, str | None]:
    """What to build in its place, and why, if anything is past a limit. The outline must be valid."""
    reasons = []
    if (count := len(building.points)) > MOST_POINTS:
        reasons.append(f"too many points for one building: {count:,}, and the limit is {MOST_POINTS:,}")
        building = replace(building, points=_some(building.points, math.ceil(count / BOX_POINTS)))
        settings = replace(settings, lods=("1.2",))
    if shapely.get_num_coordinates(building.outline) > MOST_VERTICES and (
        (count := _vertex_count(shapely.simplify(building.outline, OUTLINE_TOLERANCE_M))) > MOST_VERTICES
    ):
        reasons.append(f"the footprint was simplified: it has {count:,} vertices, and the limit is {MOST_VERTICES:,}")
        building = replace(building, outline=_simplified(building.outline))
    return building, settings, "; ".join(reasons) or None


def _some(points: np.ndarray, one_in: int) -> np.ndarray:
    """Chosen by their place, so that their order does not matter."""
    return points[np.rint(points @ (7919.0, 104729.0, 1299709.0)) % one_in == 0]


def _simplified(outline: shapely.Geometry) -> shapely.Geometry:
    tolerance_m = OUTLINE_TOLERANCE_M
    while (tolerance_m := 2 * tolerance_m) < COARSEST_M:
        if _vertex_count(simpler := shapely.simplify(outline, tolerance_m)) <= SIMPLIFIED_VERTICES:
            return simpler
    shells = shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(simpler)))
    shells = shells[np.argsort(-shapely.area(shells), kind="stable")]
    kept = shells[np.cumsum(shapely.get_num_coordinates(shells)) <= SIMPLIFIED_VERTICES]
    return shapely.union_all(kept) if len(kept) else shapely.oriented_envelope(shells[0])


def _vertex_count(outline: shapely.Geometry) -> int:
    return int(shapely.get_num_coordinates(outline) - shapely.get_num_geometries(outline.boundary))
