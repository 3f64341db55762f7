"""Faces that hold too few points to be found, and that a network drew. The points then set their height."""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.planar import height, norm
from roofwright.geometry.sketch import Sketch
from roofwright.jit import kernel
from roofwright.reconstruct.planes.detection import CLUTTER, FACING, FREE, LEVEL, RoofPlanes
from roofwright.reconstruct.thresholds import MAX_PLANES

ON_FACE_M = 0.3  # how far a point may lie from a drawn face, or a drawn corner from a fitted plane
FEW_POINTS = 5  # a smaller plane is a level guess, and may give up its points to a drawn face
LEAST_GAIN = 1.2  # points that a drawn face must hold: one alone proves nothing
LEAST_SINE = 0.3  # two edges that are more nearly in line span no face
STEEPEST, LEVEL_SLOPE = 4.0, 0.1  # rise over run
FACING_RAD = 0.25  # a drawn slope that is turned less than this from a wall's direction is square to it
BEYOND_M = 0.3  # a face reaches this far past the edges that span it


def with_drawn_planes(found: RoofPlanes, points: np.ndarray, sketch: Sketch, directions: np.ndarray) -> RoofPlanes:
    corners = wedges(sketch)
    counts = np.bincount(found.labels[found.labels >= 0], minlength=len(found.planes))
    loose = np.flatnonzero(
        (found.labels == CLUTTER) | ((found.labels >= 0) & (counts[found.labels.clip(0)] < FEW_POINTS))
    )
    if not len(loose) or not len(corners):
        return found
    corners = corners[~_lie_on(found.planes[counts >= FEW_POINTS], corners)]
    planes, freedoms = wedge_planes(corners, directions)
    # A loose point that already has a plane is worth less to a new one.
    worths = np.where(found.labels[loose] == CLUTTER, 1.0, 0.5)
    owners = _claim(points[loose], worths, corners, planes, max(MAX_PLANES - len(found.planes), 0))
    used, owners = np.unique(owners[claimed := owners >= 0], return_inverse=True)
    labels = found.labels.copy()
    labels[loose[claimed]] = len(found.planes) - 1 + owners
    planes = np.vstack([found.planes[:-1], planes[used], found.planes[-1:]])
    freedoms = np.concatenate([found.freedoms[:-1], freedoms[used], found.freedoms[-1:]])
    kept = np.bincount(labels[labels >= 0], minlength=len(planes)) > 0
    kept[-1] = True
    return RoofPlanes(planes[kept], freedoms[kept], np.where(labels >= 0, np.cumsum(kept)[labels.clip(0)] - 1, labels))


def wedges(sketch: Sketch) -> np.ndarray:
    """(k, 3, 3) a corner and the far ends of two of its edges, for each pair that may span a roof face."""
    halves = np.vstack([sketch.edges, sketch.edges[:, ::-1]])
    first, second = np.nonzero(np.triu(halves[:, None, 0] == halves[:, 0], 1))
    corners = sketch.corners[np.column_stack([halves[first], halves[second, 1]])]
    sides = corners[:, 1:] - corners[:, :1]
    normals, lengths_m = np.cross(sides[:, 0], sides[:, 1]), np.hypot(sides[..., 0], sides[..., 1])
    upright = np.abs(normals[:, 2])
    return corners[(upright > LEAST_SINE * lengths_m.prod(axis=1)) & (STEEPEST * upright > np.hypot(*normals[:, :2].T))]


def _lie_on(planes: np.ndarray, corners: np.ndarray) -> np.ndarray:
    known = np.zeros(len(corners), bool)
    for a, b, c in planes:
        known |= np.abs(corners @ (a, b, -1) + c).max(axis=1) < ON_FACE_M * math.hypot(a, b, 1)
    return known


def wedge_planes(corners: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each wedge's plane, made level or square to a wall if it nearly is, and its freedom."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    a, b = -normals[:, :2].T / normals[:, 2]
    slopes, angles = np.hypot(a, b), np.arctan2(b, a)
    turns = least_turns(angles, directions)
    freedoms = np.select([slopes < LEVEL_SLOPE, np.abs(turns) < FACING_RAD], [LEVEL, FACING], FREE)
    slopes, angles = slopes * (freedoms != LEVEL), angles - turns * (freedoms == FACING)
    a, b, (x, y, z) = slopes * np.cos(angles), slopes * np.sin(angles), corners.mean(axis=1).T
    return np.column_stack([a, b, z - a * x - b * y]), freedoms


def least_turns(angles: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """By how much each angle is past the nearest direction that follows a wall or stands square to one."""
    turns = (angles[:, None] - directions + math.pi / 4) % (math.pi / 2) - math.pi / 4
    return turns[np.arange(len(turns)), np.abs(turns).argmin(axis=1)]


@kernel
def _claim(points: np.ndarray, worths: np.ndarray, corners: np.ndarray, planes: np.ndarray, most: int) -> np.ndarray:
    """Each point's wedge, or -1. The wedge that holds most goes first, and its plane moves onto its points."""
    owners, gains, fresh = np.full(len(points), -1), np.full(len(planes), np.inf), -1
    while most and len(gains) and gains.max() >= LEAST_GAIN:
        best = int(gains.argmax())
        take, gain, total, count = best == fresh, 0.0, 0.0, 0
        x0, y0, tilt = corners[best, 0, 0], corners[best, 0, 1], norm(1.0, norm(planes[best, 0], planes[best, 1]))
        ux, uy = corners[best, 1, 0] - x0, corners[best, 1, 1] - y0
        vx, vy = corners[best, 2, 0] - x0, corners[best, 2, 1] - y0
        for point in range(len(points)):
            x, y = points[point, 0], points[point, 1]
            gap = points[point, 2] - height(planes, best, x, y)
            if owners[point] >= 0 or abs(gap) > ON_FACE_M * tilt:
                continue
            u, v = (
                ((x - x0) * vy - (y - y0) * vx) / (ux * vy - uy * vx),
                ((y - y0) * ux - (x - x0) * uy) / (ux * vy - uy * vx),
            )
            if (abs(u - 0.5) - 0.5) * norm(ux, uy) < BEYOND_M and (abs(v - 0.5) - 0.5) * norm(vx, vy) < BEYOND_M:
                gain, total, count = (
                    gain + worths[point] * (1 - (gap / tilt / ON_FACE_M) ** 2 / 2),
                    total + gap,
                    count + 1,
                )
                owners[point] = best if take else -1
        gains[best], fresh = 0.0 if take else gain, best
        if take:
            planes[best, 2] += total / count
            most -= 1
    return owners
