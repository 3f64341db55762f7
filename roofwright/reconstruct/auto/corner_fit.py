"""Moving a wireframe's corners onto the planes that the points show beside its edges."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from roofwright.geometry.wireframe import Wireframe

# The points beside an edge lie this far from it: beyond the blur of its place, and within so many spacings or metres.
BLUR_M, REACH_SPACINGS, REACH_M = 0.15, 3.5, 1.5
LEAST_POINTS, LEAST_SHARE = 6, 0.6  # of those that must lie on one plane
ON_PLANE_M, ROUNDS = 0.06, 5
OWN_FACE_M = 0.3  # a plane that passes further above or below an end is another roof level
# Standard deviations: of a corner as it was drawn, in plan and in height, of a point, and of a face from its plane.
DRAWN_M, NOISE_M, SAG_M = (0.1, 0.1, 0.15), 0.03, 0.03


def fit_corners(wireframe: Wireframe, points: np.ndarray, spacing_m: float) -> Wireframe:
    """By least squares. A corner among three planes goes to where they meet, and one on a single plane only onto it."""
    stiffness = np.tile(np.diag(np.power(DRAWN_M, -2.0)), (len(wireframe.corners), 1, 1))
    pulls, reach_m = np.zeros_like(wireframe.corners), max(REACH_M, REACH_SPACINGS * spacing_m)
    for ends in np.vstack([wireframe.edges, wireframe.edges[:, ::-1]]):
        if face := _face_on_left(wireframe.corners[ends], points, reach_m):
            upward, rises_m, weights = face
            stiffness[ends] += weights[:, None, None] * np.outer(upward, upward)
            pulls[ends] += np.outer(weights * rises_m, upward)
    return replace(wireframe, corners=wireframe.corners + np.linalg.solve(stiffness, pulls[..., None])[..., 0])


def _face_on_left(
    ends: np.ndarray, points: np.ndarray, reach_m: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The plane's normal with a z of 1, its height over each end, and the inverse of that height's variance."""
    span, reach = ends[1] - ends[0], points - ends[0]
    if (length_m := float(np.hypot(*span[:2]))) < 2 * BLUR_M:
        return None
    axes = np.array([[span[0], -span[1]], [span[1], span[0]]]) / length_m
    along_m, aside_m = (reach[:, :2] @ axes).T
    # The strip narrows towards both ends, where the next faces begin.
    beside = (aside_m > BLUR_M) & (aside_m < np.minimum(reach_m, np.minimum(along_m, length_m - along_m) + BLUR_M))
    if beside.sum() < LEAST_POINTS:
        return None
    design = np.column_stack([np.ones(beside.sum()), along_m[beside], aside_m[beside]])
    over_m = reach[beside, 2] - design[:, 1] * span[2] / length_m
    plane = np.array([0, 0, np.median(over_m / design[:, 2])])
    for scale_m in np.geomspace(OWN_FACE_M, ON_PLANE_M, ROUNDS):
        weighted = design.T / (1 + ((over_m - design @ plane) / scale_m) ** 2) ** 2
        covariance = np.linalg.inv(weighted @ design + 1e-6 * np.eye(3))
        plane = covariance @ weighted @ over_m
    held, at_ends = np.abs(over_m - design @ plane) < ON_PLANE_M, np.array([[1, 0, 0], [1, length_m, 0]])
    if held.sum() < max(LEAST_POINTS, LEAST_SHARE * len(held)) or np.abs(at_ends @ plane).max() > OWN_FACE_M:
        return None
    slopes = axes @ (plane[1] + span[2] / length_m, plane[2])
    variances_m2 = NOISE_M**2 * np.diag(at_ends @ covariance @ at_ends.T) + SAG_M**2
    return np.append(-slopes, 1), at_ends @ plane, 1 / variances_m2
