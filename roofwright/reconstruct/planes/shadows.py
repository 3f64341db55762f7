"""Low roofs in the shadow of higher ones, which few pulses reach.

A high roof is seen in full up to its edge. So a gap beside it that holds a few points well below it is a low roof all
over, though those points are too few to outweigh the high one, or to make a plane.
"""

from __future__ import annotations

import numpy as np

from roofwright.geometry.planar import norm, segment_distance
from roofwright.geometry.quantiles import median
from roofwright.jit import kernel
from roofwright.reconstruct.neighbours import Surface
from roofwright.reconstruct.plan import Plan
from roofwright.reconstruct.planes.borders import NearestPoints, pixel_at, share_out
from roofwright.reconstruct.planes.detection import CLUTTER, FREE, LEVEL, RoofPlanes
from roofwright.reconstruct.planes.unseen import on_large_planes, unseen_places, with_made_up_points
from roofwright.reconstruct.thresholds import Thresholds

NEIGHBOUR_RANK, DENSE_SPACINGS = 3, 2.0  # a point is one of a well-seen roof if its fourth neighbour is this near
GAP_SPACINGS, GAP_M = 1.2, 0.5  # from such points
FACADE_M = 0.25  # a point nearer to the outline may be on a wall
LOWER_M = 2.0
FEWEST_POINTS, SLOPE_POINTS, MOST_POINTS = 3, 6, 2000
REACH_M, REACH_SPACINGS = 4.0, 4.0  # a point speaks for the gap this far around, but not if it has many beside it
ON_ROOF_M, STEEPEST = 0.35, 0.6
AGREEING_SHARE = 0.6  # of the points in that part of the gap
LEAST_M2 = 4.0
MOST_ROOFS = 20


def with_shaded_roofs(
    surface: Surface, points: np.ndarray, found: RoofPlanes, plan: Plan, limits: Thresholds
) -> tuple[np.ndarray, RoofPlanes]:
    """Made-up points come after the others, and new planes before the last one."""
    gap_m = max(GAP_SPACINGS * limits.spacing_m, GAP_M)
    dense = _dense_labels(surface, on_large_planes(found)[0], DENSE_SPACINGS * limits.spacing_m)
    nearest_points = share_out(points, dense, plan.edges, limits.spacing_m)
    drops_m = _drops_in_gaps(nearest_points, points, plan.edges, gap_m)
    if not FEWEST_POINTS <= np.count_nonzero(drops_m > LOWER_M) <= MOST_POINTS:
        return points, found
    rows = np.flatnonzero(np.isfinite(drops_m))[:MOST_POINTS]
    strays, is_waiting = points[rows], drops_m[rows] > LOWER_M
    places = unseen_places(nearest_points, points, dense, len(found.planes), gap_m)[0]
    if len(places) * nearest_points.pixel_m**2 < LEAST_M2:
        return points, found
    are_near = _distances(strays, strays) < 1.5 * REACH_M
    are_level = are_near & (np.abs(strays[:, None, 2] - strays[:, 2]) < 2 * ON_ROOF_M)
    for _ in range(MOST_ROOFS):
        supports = (are_level & is_waiting).sum(axis=1) * is_waiting
        if supports[seed := supports.argmax()] < FEWEST_POINTS:
            break
        plane = _plane_through(strays[are_level[seed] & is_waiting])
        is_on = np.abs(strays[:, 2] - strays[:, :2] @ plane[:2] - plane[2]) < 2 * ON_ROOF_M
        is_own = is_on & is_waiting & are_near[are_level[seed] & is_waiting].any(axis=0)
        is_waiting &= ~is_own & ~are_level[seed]
        if is_own.sum() < max(FEWEST_POINTS, AGREEING_SHARE * are_near[seed].sum()):
            continue
        is_taken = _nearer_to(places, strays, is_own)
        z = places[is_taken] @ plane[:2] + plane[2]
        if is_taken.sum() * nearest_points.pixel_m**2 >= LEAST_M2 and z.min() > 1:
            made = np.column_stack([places[is_taken], z])
            points, found = with_made_up_points(points, found, plane, FREE if plane[:2].any() else LEVEL, made)
            found.labels[rows[is_own & (found.labels[rows] < 0)]] = found.labels[-1]
            places = places[~is_taken]
    return points, found


def _plane_through(points: np.ndarray) -> np.ndarray:
    """Level, unless enough points show a gentle slope clearly."""
    level, terms = np.array([0, 0, median(points[:, 2])]), np.column_stack([points[:, :2], np.ones(len(points))])
    if len(points) < SLOPE_POINTS:
        return level
    plane = np.linalg.lstsq(terms, points[:, 2], rcond=None)[0]
    is_clear = 3 * np.std(points[:, 2] - terms @ plane) < np.std(points[:, 2]) > ON_ROOF_M / 3
    return plane if is_clear and np.hypot(*plane[:2]) < STEEPEST else level


def _nearer_to(places: np.ndarray, strays: np.ndarray, is_own: np.ndarray) -> np.ndarray:
    """Which places are within reach of the chosen points, and not much nearer to any other."""
    own = strays[is_own, :2]
    spacing_m = np.partition(_distances(own, own), 2)[:, 2].mean()
    reach_m = min(REACH_M, REACH_SPACINGS * spacing_m)
    low, high = own.min(axis=0) - reach_m, own.max(axis=0) + reach_m
    is_taken = np.all((places > low) & (places < high), axis=1)
    distances_m = _distances(places[is_taken], strays)
    own_m = distances_m[:, is_own].min(axis=1)
    is_taken[is_taken] = own_m < np.minimum(reach_m, 1.5 * distances_m.min(axis=1) + 1e-9)
    return is_taken


def _distances(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(n, m) in plan."""
    return np.sqrt((places[:, :1] - others[:, 0]) ** 2 + (places[:, 1:2] - others[:, 1]) ** 2)


@kernel
def _dense_labels(surface: Surface, labels: np.ndarray, reach_m: float) -> np.ndarray:
    """The labels, with CLUTTER for each point that lies apart."""
    dense, points = labels.copy(), surface.points
    for point in range(len(points)):
        other = surface.neighbours[point, NEIGHBOUR_RANK]
        if other == point or norm(points[other, 0] - points[point, 0], points[other, 1] - points[point, 1]) > reach_m:
            dense[point] = CLUTTER
    return dense


@kernel
def _drops_in_gaps(nearest_points: NearestPoints, points: np.ndarray, edges: np.ndarray, gap_m: float) -> np.ndarray:
    """How far each point lies below the nearest well-seen roof, or -inf unless it is in a gap, clear of the walls."""
    drops_m = np.full(len(points), -np.inf)
    for point, (x, y, z) in enumerate(points):
        owner = nearest_points.owners[pixel_at(nearest_points, x, y)]
        if owner >= 0 and norm(x - points[owner, 0], y - points[owner, 1]) > gap_m:
            drops_m[point] = points[owner, 2] - z
            for ax, ay, bx, by in edges:
                if segment_distance(x, y, ax, ay, bx, by) < FACADE_M:
                    drops_m[point] = -np.inf
    return drops_m
