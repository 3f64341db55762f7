"""Faces that have no points at all, such as a hip of dark slate, and that the edges around them imply.

A network draws the hips, ridges and valleys that border such a gap, though seldom the eave that closes it. Two of
those edges span a plane. It is built if it meets the seen roof all around the gap.
"""

from __future__ import annotations

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import cKDTree

from roofwright.geometry.sketch import Sketch
from roofwright.reconstruct.guided.drawn_planes import wedge_planes, wedges
from roofwright.reconstruct.plan import Plan
from roofwright.reconstruct.planes.detection import FREE, RoofPlanes
from roofwright.reconstruct.planes.unseen import LOWEST_EAVE_M, PAST_TOP_M, with_made_up_points

CONFIDENCE = 0.3
GAP_SPACINGS, LEAST_PLACES = 1.5, 4  # a gap is so far from every point, and would hold so many
FRINGE_SPACINGS = 0.7  # a place nearer than this to a point is that point's
# A tree or a puddle cuts a gap anywhere. That of a face has this share of its rim so near to drawn edges.
ALONG_SHARE, ALONG_SPACINGS = 0.8, 1.2
REACH_M = 1.5  # an edge borders a gap if it keeps this near, beyond the gap's own distance from the points
# The share of the points around a gap that its face must meet. They lie short of its edges, by some of their spacing.
MEETING_SHARE, MEETS_M, MEETS_SPACINGS = 0.55, 0.1, 1.0
LEAST_FOLD = 0.15  # in rise over run, against the faces around it. A gap within one face needs no other.
MOST_PLACES, MOST_GAPS = 100_000, 24


def with_drawn_faces(
    points: np.ndarray, found: RoofPlanes, sketch: Sketch, plan: Plan, spacing_m: float
) -> tuple[np.ndarray, RoofPlanes]:
    """Made-up points on each such face come after the others. All are in the plan's frame."""
    sure = sketch.above(CONFIDENCE)
    corners, seen, labels = wedges(sure), points[found.labels >= 0], found.labels[found.labels >= 0]
    planes, freedoms = wedge_planes(corners, plan.directions)
    if not len(seen) or not (is_square := freedoms != FREE).any():
        return points, found
    corners, planes, freedoms, slopes = corners[is_square], planes[is_square], freedoms[is_square], found.planes[:, :2]
    probes = np.concatenate([corners[:, :1], (corners[:, :1] + corners[:, 1:]) / 2], axis=1)[..., :2]
    low_z, high_z = max(seen[:, 2].min() - PAST_TOP_M, LOWEST_EAVE_M), seen[:, 2].max()
    drawn = shapely.multilinestrings(sure.corners[sure.edges, :2])
    for places, around in _gaps(points, seen, plan, spacing_m):
        if np.mean(shapely.dwithin(drawn, shapely.points(seen[around, :2]), ALONG_SPACINGS * spacing_m)) < ALONG_SHARE:
            continue
        is_beside = cKDTree(places).query(probes)[0].max(axis=1) < REACH_M + GAP_SPACINGS * spacing_m
        if not len(near := np.flatnonzero(is_beside)):
            continue
        off_m = np.abs(planes[near, :2] @ seen[around, :2].T + planes[near, 2:] - seen[around, 2])
        folds = np.linalg.norm(planes[near, None, :2] - slopes[labels[around]], axis=2)
        shares = np.mean(off_m < MEETS_M + MEETS_SPACINGS * spacing_m * folds, axis=1)
        best = shares.argmax()
        if shares[best] < MEETING_SHARE or np.median(folds[best]) < LEAST_FOLD:
            continue
        plane, freedom = planes[near[best]], freedoms[near[best]]
        made = np.column_stack([places, places @ plane[:2] + plane[2]])
        if len(made := made[(made[:, 2] > low_z) & (made[:, 2] < high_z)]):
            points, found = with_made_up_points(points, found, plane, freedom, made)
    return points, found


def _gaps(points: np.ndarray, seen: np.ndarray, plan: Plan, spacing_m: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each of the largest gaps, (n, 2) places all over it and the indices of the `seen` points around it."""
    (x0, y0), (x1, y1) = plan.edges[:, :2].min(axis=0), plan.edges[:, :2].max(axis=0)
    step_m = max(spacing_m, ((x1 - x0) * (y1 - y0) / MOST_PLACES) ** 0.5)
    grid = np.moveaxis(np.mgrid[x0 + step_m / 2 : x1 : step_m, y0 + step_m / 2 : y1 : step_m], 0, 2)
    outline = shapely.build_area(shapely.multilinestrings(plan.edges.reshape(-1, 2, 2)))
    depths = (
        cKDTree(points[:, :2]).query(grid)[0] / spacing_m * shapely.contains_xy(outline, grid[..., 0], grid[..., 1])
    )
    names, tree, gaps = ndimage.label(depths > GAP_SPACINGS)[0], cKDTree(seen[:, :2]), []
    counts = np.bincount(names.ravel(), minlength=1)[1:]
    for name in np.argsort(-counts, kind="stable")[: min(np.sum(counts >= LEAST_PLACES), MOST_GAPS)] + 1:
        places = grid[ndimage.binary_dilation(names == name) & (depths > FRINGE_SPACINGS)]
        gaps.append((places, np.unique(tree.query(places)[1])))
    return gaps
