"""The `auto` method: which roofs the network is asked about, whose roof is kept, and when polygons are selected."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import shapely

from roofwright.geometry.cloud import BuildingCloud
from roofwright.geometry.sketch import Sketch
from roofwright.reconstruct import size_limits
from roofwright.reconstruct.building import reconstruct_building
from roofwright.reconstruct.measure import gap_share
from roofwright.reconstruct.neighbours import describe_surface, thinned
from roofwright.reconstruct.plan import make_plan, outline_parts
from roofwright.reconstruct.result import Reconstruction
from roofwright.reconstruct.settings import AUTO, BWFORMER, POLYFIT, SKETCHERS, Settings
from roofwright.reconstruct.thresholds import MIN_DENSITY_PER_M2, MIN_POINTS

SPARSE, OCCLUDED, ROUGH, ASKED, WALLED = "sparse", "occluded", "rough", "asked", "walls seen"
# Polygon selection beats planes on a cloud that has this share of its points on walls, and is no sparser than this.
WALLED_SHARE, WALLED_PER_M2 = 0.4, 4.0
WALLED_ALLOWANCE = 1.2  # times the expected error of planes. A solid that is further off has lost a wing.
COLUMN_M, WALLED_POINTS = 0.5, 3000  # the narrowest columns in which that is judged, and on how many points
# The network costs four times what planes do, and on a dense, whole and smooth roof it changes little.
SPARSE_PER_M2 = 2.7
OCCLUDED_SHARE = 0.1  # of the plan, far from every point
ROUGH_SHARE, ROUGH_SMOOTHNESS = 0.35, 0.5  # of the points, which share no plane with half of their neighbours
# Roofs are tiles and gravel, so a fit that is closer than this is no better.
NOISE_M = 0.05
# The eave and the foot of a wall, or the top and the foot of a step, are one choice.
FREEDOMS_A_VERTEX = 0.5
UNBUILT, FALLBACK, WHOLE = 2, 1, 0


def has_roof(building: BuildingCloud) -> bool:
    """Whether there are enough points for anything but a box, and not too many."""
    least = max(MIN_POINTS, MIN_DENSITY_PER_M2 * building.outline.area)
    return least <= len(building.points) <= size_limits.MOST_POINTS and not building.outline.is_empty


def why_asked(building: BuildingCloud, method: str) -> str | None:
    """Why a method with a network shows it this building, or None if it does not."""
    return why_network(building) if method == AUTO else ASKED if has_roof(building) else None


def why_network(building: BuildingCloud) -> str | None:
    """Why planes alone may get this roof wrong, or None if they are unlikely to."""
    if not has_roof(building) or not building.outline.is_valid:
        return None
    parts = outline_parts(size_limits.within_limits(building, Settings())[0].outline)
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


def reconstruct_by(
    method: str, building: BuildingCloud, settings: Settings, sketched: tuple[Sketch, str] | None = None
) -> Reconstruction:
    """As a city does it. `sketched` is what the method's network drew, and why it was asked."""
    if sketched:
        best = reconstruct_sketched(building, settings, *sketched, SKETCHERS[method])
    else:
        best = reconstruct_building(building, settings, method=method)
    if method != AUTO or "2.2" not in settings.lods or not shows_walls(building):
        return best
    selected = reconstruct_building(building, settings, method=POLYFIT)
    if selected.method == POLYFIT and expected_error(selected) < WALLED_ALLOWANCE * expected_error(best):
        best = selected
    return replace(best, choice=f"{WALLED}: {best.method} kept")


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


def reconstruct_sketched(
    building: BuildingCloud, settings: Settings, sketch: Sketch, why: str, network: str = BWFORMER
) -> Reconstruction:
    """A roof that was ASKED for follows the sketch unless that fails. Any other must beat the plain one."""
    best = guided = reconstruct_building(building, settings, sketch, network)
    if why != ASKED or _rank(guided) != WHOLE:
        plain = reconstruct_building(building, settings)
        best = min(plain, guided, key=lambda result: (_rank(result), expected_error(result)))
    return replace(best, choice=f"{why}: {best.method} kept")


def expected_error(result: Reconstruction) -> float:
    """The mean squared distance to expect of points that the roof was not fitted to.

    Any roof fits its own points better with more vertices. Akaike's criterion takes back what they gain by chance.
    """
    count, rmse_m = result.attributes.point_count, result.attributes.rmse_m
    if result.lod is None or rmse_m is None:
        return math.inf
    freedoms = FREEDOMS_A_VERTEX * sum(len(solid.vertices) for solid in result.solids[result.lod])
    return (rmse_m**2 + NOISE_M**2) * math.exp(min(2 * freedoms / count, 50))


def _rank(result: Reconstruction) -> int:
    return UNBUILT if result.lod is None else FALLBACK if result.reason else WHOLE
