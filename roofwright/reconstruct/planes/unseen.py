"""A guess at the roof beyond a slope whose far side has no points.

Carried on, the slope would rise far over the building or sink into the ground. So it is mirrored about a ridge, as
half a gable is the likeliest thing to be missing, or it ends in a level roof.
"""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.planar import norm
from roofwright.jit import kernel
from roofwright.reconstruct.plan import Plan
from roofwright.reconstruct.planes.borders import NearestPoints, share_out
from roofwright.reconstruct.planes.detection import CLUTTER, LEVEL, WALL, RoofPlanes
from roofwright.reconstruct.thresholds import Thresholds

GAP_SPACINGS, GAP_M = 2.0, 0.8  # a place is unseen if it is farther than both from every point on a plane
FEWEST_POINTS = 15  # of a plane that says anything about the roof beside it
LEAST_M2, LEAST_SHARE = 6.0, 0.3  # of the slope's own plan. A smaller gap is bridged by the faces around it.
PAST_TOP_M = 0.6  # a slope may well run on this far over its highest point
SHED_SHARE, SHED_M = 0.5, 2.0  # and so may a shed, by this share of its rise and up to this height
HIGHER_RIDGE_M = 2.0  # the most that a ridge is raised, to lie midway between the eaves
LOWEST_EAVE_M = 2.0
AGREES_M = 0.4
OPPOSITE = math.cos(math.radians(20))
MOST_SLOPES = 24
OBJECTING_SHARE = 0.15  # of the points that the gap would hold if it were seen


def with_unseen_slopes(
    points: np.ndarray, found: RoofPlanes, plan: Plan, limits: Thresholds
) -> tuple[np.ndarray, RoofPlanes]:
    """Made-up points come after the others, and new planes before the last one."""
    gap_m = max(GAP_SPACINGS * limits.spacing_m, GAP_M)
    broad, counts = on_large_planes(found)
    nearest_points = share_out(points, broad, plan.edges, limits.spacing_m)
    places, nearest, seen_counts = unseen_places(nearest_points, points, broad, len(counts), gap_m)
    if len(places) * (pixel_m := nearest_points.pixel_m) ** 2 < LEAST_M2:
        return points, found
    others, seen, planes = points[(broad < 0) & (found.labels != WALL)], points, found.planes
    carried_z, is_open = np.sum(places * planes[nearest, :2], axis=1) + planes[nearest, 2], np.ones(len(places), bool)
    slopes = np.flatnonzero((counts >= FEWEST_POINTS) & planes[:, :2].any(axis=1))
    for plane in slopes[np.argsort(-counts[slopes], kind="stable")][:MOST_SLOPES].tolist():
        if len(places) < (least := max(LEAST_M2 / pixel_m**2, LEAST_SHARE * seen_counts[plane])):
            continue
        own, rows = seen[broad == plane], is_open & (nearest == plane)
        if not _has_opposite(planes[plane], planes[slopes[counts[slopes] > LEAST_SHARE * counts[plane]]]):
            rows |= is_open & _behind(planes[plane], own, places, carried_z, gap_m)
        guesses = _guesses(planes[plane], own[:, 2], places[rows], least) if rows.sum() >= least else []
        if guesses and not _is_refuted(np.vstack([made for _, made in guesses]), others, pixel_m):
            is_open &= ~rows
            for guess, made in guesses:
                points, found = with_made_up_points(
                    points, found, guess, found.freedoms[plane] if guess[:2].any() else LEVEL, made
                )
    return points, found


@kernel
def on_large_planes(found: RoofPlanes) -> tuple[np.ndarray, np.ndarray]:
    """The labels, with CLUTTER for the points of small planes, and each plane's number of points."""
    labels, counts = found.labels.copy(), np.zeros(len(found.planes), np.int64)
    for plane in labels:
        counts[max(plane, 0)] += plane >= 0
    for point, plane in enumerate(found.labels):
        labels[point] = plane if plane >= 0 and counts[plane] >= FEWEST_POINTS else CLUTTER
    return labels, counts


@kernel
def unseen_places(
    nearest_points: NearestPoints, points: np.ndarray, labels: np.ndarray, plane_count: int, gap_m: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (n, 2) pixels that lie far from every plane's points, the nearest plane of each, and each plane's others."""
    owners, inside, x0, y0, pixel_m = nearest_points
    places, nearest = np.zeros((owners.size, 2)), np.zeros(owners.size, np.int64)
    seen_counts, count = np.zeros(plane_count, np.int64), 0
    for column in range(owners.shape[0]):
        for row in range(owners.shape[1]):
            x, y, owner = x0 + (column + 0.5) * pixel_m, y0 + (row + 0.5) * pixel_m, owners[column, row]
            if owner < 0 or not inside[column, row]:
                continue
            if norm(x - points[owner, 0], y - points[owner, 1]) > gap_m:
                places[count, 0], places[count, 1], nearest[count] = x, y, labels[owner]
                count += 1
            else:
                seen_counts[labels[owner]] += 1
    return places[:count], nearest[:count], seen_counts


def _has_opposite(plane: np.ndarray, others: np.ndarray) -> bool:
    return bool(np.any(others[:, :2] @ plane[:2] < -OPPOSITE * np.hypot(*others[:, :2].T) * np.hypot(*plane[:2])))


def _behind(plane: np.ndarray, own: np.ndarray, places: np.ndarray, carried_z: np.ndarray, gap_m: float) -> np.ndarray:
    """The places where the slope's mirror image cuts off the faces beside it, as the unseen side of a hip roof does."""
    top, z = own[own[:, 2].argmax()], places @ plane[:2] + plane[2]
    is_behind = (z > top[2]) & (2 * top[2] - z < carried_z) & (2 * top[2] - z > own[:, 2].min() - PAST_TOP_M)
    ridge = own[own[:, 2] > top[2] - PAST_TOP_M, :2].mean(axis=0)
    return is_behind & np.any(np.hypot(*(places[is_behind] - ridge).T) < 3 * gap_m)


def _guesses(
    plane: np.ndarray, seen_z: np.ndarray, places: np.ndarray, least: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Planes, each with (n, 3) points on it at some of the unseen places. At least so many must call for them."""
    z, low_z, ridge_z = places @ plane[:2] + plane[2], seen_z.min(), seen_z.max()
    level, guesses = np.array([0, 0, low_z]), []
    beyond_m = np.percentile(z, 98) - ridge_z
    if np.sum(z > ridge_z + PAST_TOP_M) >= least and beyond_m > min(SHED_SHARE * (ridge_z - low_z), SHED_M):
        if PAST_TOP_M / 2 < (higher_m := (beyond_m - (ridge_z - low_z)) / 2) < HIGHER_RIDGE_M:
            guesses.append((plane, (z > ridge_z) & (z <= ridge_z + higher_m)))
            ridge_z += higher_m
        is_past_eave = 2 * ridge_z - z < low_z - 2 * PAST_TOP_M
        is_past_eave &= is_past_eave.sum() >= least or 2 * ridge_z - z.max() < LOWEST_EAVE_M
        guesses += [(np.array([0, 0, 2 * ridge_z]) - plane, (z > ridge_z) & ~is_past_eave), (level, is_past_eave)]
    if z.min() < min(LOWEST_EAVE_M, low_z - PAST_TOP_M) and np.sum(z < low_z) >= least:
        guesses.append((level, z < low_z))
    return [
        (guess, np.column_stack([places[own], places[own] @ guess[:2] + guess[2]]))
        for guess, own in guesses
        if own.any()
    ]


def _is_refuted(guessed: np.ndarray, others: np.ndarray, pixel_m: float) -> bool:
    """Whether the gap holds many points after all, on no plane and at other heights."""
    corner = guessed[:, :2].min(axis=0) - pixel_m / 2
    keys, asked = (np.floor((each[:, :2] - corner) / pixel_m) @ (1, 1j) for each in (guessed, others))
    order = np.argsort(keys)
    rows = order[np.searchsorted(keys, asked, sorter=order).clip(max=len(keys) - 1)]
    objects = (keys[rows] == asked) & (np.abs(others[:, 2] - guessed[rows, 2]) > 2 * AGREES_M)
    return bool(objects.sum() > OBJECTING_SHARE * len(guessed))


def with_made_up_points(
    points: np.ndarray, found: RoofPlanes, guess: np.ndarray, freedom: int, own: np.ndarray
) -> tuple[np.ndarray, RoofPlanes]:
    """A plane that was seen elsewhere takes the guess's place, if it is much the same."""
    planes, freedoms, labels = found
    heights_z = own[:, :2] @ planes[:-1, :2].T + planes[:-1, 2]
    errors_m = np.abs(heights_z - own[:, 2:]).mean(axis=0)
    if errors_m[label := int(errors_m.argmin())] < AGREES_M and heights_z[:, label].min() > LOWEST_EAVE_M / 2:
        own = np.column_stack([own[:, :2], heights_z[:, label]])
    else:
        label = len(planes) - 1
        planes, freedoms = np.insert(planes, label, guess, axis=0), np.insert(freedoms, label, freedom)
    return np.vstack([points, own]), RoofPlanes(planes, freedoms, np.append(labels, np.full(len(own), label)))
