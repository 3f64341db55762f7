"""What the points say: their planes, which side of each is outdoors, and how high the building is at each place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from roofwright.reconstruct.neighbours import Surface, describe_surface
from roofwright.reconstruct.plan import Plan
from roofwright.reconstruct.planes.borders import NearestPoints
from roofwright.reconstruct.planes.detection import CLUTTER, WALL, RoofPlanes, roof_planes, settle_planes
from roofwright.reconstruct.planes.partition import find_lines
from roofwright.reconstruct.polyfit.limits import MOST_PLANES
from roofwright.reconstruct.polyfit.ransac import patches, ransac
from roofwright.reconstruct.shell import UnbuildableError
from roofwright.reconstruct.thresholds import Thresholds

PLUMB_NORMAL_Z = 0.1  # a wall that leans less is made upright
# A patch is an underside if this share of its points has a roof point this near in plan, and this much higher.
COVERED_SHARE, COVER_SPACINGS, THINNEST_ROOF_M = 0.6, 0.75, 0.08
SIDE_STEPS_M = (0.4, 0.9, 1.6)  # how far to each side of a wall the roof is looked for; eaves are narrower


@dataclass(frozen=True, eq=False)
class Evidence:
    """All in the plan's frame."""

    surface: Surface
    limits: Thresholds
    planes: np.ndarray  # (k, 4) unit normals and offsets
    labels: np.ndarray  # (n,) each point's plane, or CLUTTER
    sides: np.ndarray  # (n,) 1 if that plane's normal points outdoors there, or else -1
    roof: RoofPlanes  # those that look up, with labels of their own
    nearest_points: NearestPoints
    lines: np.ndarray  # where the roof folds or steps, as `roof_lines` gives them

    def top_z(self, plan_xy: np.ndarray) -> np.ndarray:
        """The height of the nearest roof point's plane over (n, 2) places, or 0 outside the outline."""
        return _top_z(self.roof, self.nearest_points, plan_xy)


def gather_evidence(plan: Plan, points: np.ndarray, area_m2: float, limits: Thresholds) -> Evidence:
    surface, spacing_m, inlier_m = describe_surface(points, area_m2)
    limits = limits._replace(spacing_m=spacing_m, inlier_m=inlier_m)
    planes, labels = ransac(surface, spacing_m, inlier_m)
    freedoms, sums = settle_planes(surface, planes, labels, plan.directions, limits)
    if np.count_nonzero(sums[:, 0]) > MOST_PLANES or len(planes) == 2 * MOST_PLANES:
        raise UnbuildableError(f"it has more than {MOST_PLANES} planes")
    for plane in np.flatnonzero((np.abs(planes[:, 2]) < PLUMB_NORMAL_Z) & (sums[:, 0] > 0)):
        normal = planes[plane, :2] / np.hypot(*planes[plane, :2])
        planes[plane] = (*normal, 0, normal @ sums[plane, 1:3] / sums[plane, 0])
    is_wall = planes[:, 2] < limits.wall_normal_z
    groups = _patches(surface, labels)
    sides = _roof_sides(points, [group for group in groups if not is_wall[labels[group[0]]]], spacing_m)
    roof = roof_planes(points, planes, freedoms, sums, np.where(sides > 0, labels, WALL), limits)
    if not (roof.labels >= 0).any():
        raise UnbuildableError("the points show no roof planes")
    nearest_points, lines = find_lines(points, roof, plan, limits)
    undersides = points[sides < 0]
    for group in groups:
        if is_wall[plane := labels[group[0]]]:
            sides[group] = _wall_side(points[group], planes[plane], roof, nearest_points, undersides, spacing_m)
    return Evidence(surface, limits, planes, labels, sides, roof, nearest_points, lines)


def _patches(surface: Surface, labels: np.ndarray) -> list[np.ndarray]:
    """The points of each connected part of each plane."""
    own = np.arange(len(labels))[:, None]
    held = np.flatnonzero(labels != CLUTTER)
    names = patches(np.where(labels[surface.neighbours] == labels[own], surface.neighbours, own), held)
    return np.split(held[np.argsort(names, kind="stable")], np.cumsum(np.bincount(names))[:-1]) if len(held) else []


def _roof_sides(points: np.ndarray, groups: list[np.ndarray], spacing_m: float) -> np.ndarray:
    """From the sky down, patches look up and down in turn."""
    sides, names = np.ones(len(points)), np.full(len(points), -1)
    for name, group in enumerate(groups):
        names[group] = name
    if len(groups) < 2:
        return sides
    held = np.flatnonzero(names >= 0)
    gaps, near = cKDTree(points[held, :2]).query(points[:, :2], 8, distance_upper_bound=COVER_SPACINGS * spacing_m)
    near = held[near.clip(max=len(held) - 1)]
    rises = points[near, 2] - points[:, 2:]
    rises[np.isinf(gaps) | (names[near] == names[:, None]) | (rises < THINNEST_ROOF_M)] = np.inf
    covers, is_covered = near[np.arange(len(near)), rises.argmin(axis=1)], np.isfinite(rises).any(axis=1)
    for group in sorted(groups, key=lambda group: -points[group, 2].mean()):
        if np.mean(is_covered[group] & (sides[covers[group]] > 0)) > COVERED_SHARE and _is_spread(
            points[covers[group]], points[group], spacing_m
        ):
            sides[group] = -1
    return sides


def _is_spread(covers: np.ndarray, points: np.ndarray, spacing_m: float) -> bool:
    """Whether the higher points lie all over a patch, and not to one side as they do beside a narrow ledge."""
    return bool(np.hypot(*np.median(covers[:, :2] - points[:, :2], axis=0)) < 0.25 * spacing_m)


def _wall_side(
    points: np.ndarray,
    plane: np.ndarray,
    roof: RoofPlanes,
    nearest_points: NearestPoints,
    undersides: np.ndarray,
    reach_m: float,
) -> float:
    """Indoors is the side on which a roof is over the wall's points, with no underside between."""
    steps, heights = np.multiply.outer(SIDE_STEPS_M, plane[:2])[:, None], np.tile(points[:, 2], len(SIDE_STEPS_M))
    tree, under_z, indoors = cKDTree(undersides[:, :2]), np.append(undersides[:, 2], -np.inf), []
    for way in (-1, 1):
        places = (points[:, :2] + way * steps).reshape(-1, 2)
        sheltered = under_z[tree.query(places, distance_upper_bound=reach_m)[1]] > heights
        indoors.append(np.count_nonzero((_top_z(roof, nearest_points, places) > heights) & ~sheltered))
    return 1.0 if indoors[0] >= indoors[1] else -1.0


def _top_z(roof: RoofPlanes, nearest_points: NearestPoints, plan_xy: np.ndarray) -> np.ndarray:
    pixels = np.floor((plan_xy - (nearest_points.x0, nearest_points.y0)) / nearest_points.pixel_m).astype(np.int64)
    on_map = pixels.clip(0, np.array(nearest_points.owners.shape) - 1)
    a, b, c = roof.planes[roof.labels[nearest_points.owners[*on_map.T]]].T
    inside = nearest_points.inside[*on_map.T] & (pixels == on_map).all(axis=1)
    return np.where(inside, a * plan_xy[:, 0] + b * plan_xy[:, 1] + c, 0)
