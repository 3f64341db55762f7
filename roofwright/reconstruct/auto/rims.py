"""Moving a wireframe's free edges to where the points end. Real eaves are seldom as square as a traced outline."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from roofwright.geometry.wireframe import EAVE, STEP, VERGE, Wireframe

SHORTEST_M, END_M = 1.0, 0.2  # a shorter edge has too few points, and those this near an end may be the next edge's
BAND_M, SIDE_M = 0.3, 0.9  # the points that may be the last, and those that show on which side the roof lies
ON_ROOF_M = 0.25  # how far above or below the edge they may be, beyond what a slope of 45° explains
LEAST_POINTS, STRAY_SHARE = 4, 0.05  # with more points beyond the band, the roof goes on there
TILTS_M = np.linspace(-0.3, 0.3, 31)  # of one end against the other
TILT_PENALTY = 0.3  # per m², in metres of shift
FULL_M = 4.0  # an edge this long pulls on its corners about as hard as their old place does


def fit_rims(wireframe: Wireframe, points: np.ndarray, density: float) -> Wireframe:
    """Corners move in plan only. `density` is in points/m²."""
    stiffness, pulls = np.tile(np.eye(2), (len(wireframe.corners), 1, 1)), np.zeros((len(wireframe.corners), 2))
    for ends in wireframe.edges[np.isin(wireframe.kinds, (EAVE, VERGE, STEP))]:
        if rim := _rim(wireframe.corners[ends], points, density):
            outward, shifts_m, weight = rim
            stiffness[ends] += weight * np.outer(outward, outward)
            pulls[ends] += weight * np.outer(shifts_m, outward)
    corners = wireframe.corners.copy()
    corners[:, :2] += np.linalg.solve(stiffness, pulls[..., None])[..., 0]
    return replace(wireframe, corners=corners)


def _rim(ends: np.ndarray, points: np.ndarray, density: float) -> tuple[np.ndarray, np.ndarray, float] | None:
    """The outward normal, how far along it each end lies from the tightest line around the points, and a weight."""
    span, reach = ends[1] - ends[0], points - ends[0]
    if (length_m := float(np.hypot(*span[:2]))) < SHORTEST_M:
        return None
    outward = np.array([span[1], -span[0]]) / length_m
    shares, out_m = reach[:, :2] @ span[:2] / length_m**2, reach[:, :2] @ outward
    near = (np.abs(shares - 0.5) < 0.5 - END_M / length_m) & (np.abs(out_m) < SIDE_M)
    near &= np.abs(reach[:, 2] - shares * span[2]) < ON_ROOF_M + np.abs(out_m)
    shares, out_m = shares[near] - 0.5, out_m[near]
    if np.mean(np.append(np.sign(out_m), 0)) > 0:
        outward, out_m = -outward, -out_m
    last = np.abs(out_m) < BAND_M
    if last.sum() < LEAST_POINTS or np.mean(out_m >= BAND_M) > STRAY_SHARE:
        return None
    middles_m = (out_m[last] - TILTS_M[:, None] * shares[last]).max(axis=1)
    best = (middles_m + TILT_PENALTY * TILTS_M**2).argmin()
    # The line rests on two points, and the strip beyond it is as likely to have held two more.
    middle_m = middles_m[best] + 2 / (density * length_m)
    return outward, middle_m + TILTS_M[best] * np.array([-0.5, 0.5]), min(length_m / FULL_M, 1.0)


def heights_on_roof(wireframe: Wireframe, plan: np.ndarray) -> np.ndarray:
    """(n,) the height that each corner would have at a nearby place, going by the slopes of its edges."""
    spans = np.diff(wireframe.corners[wireframe.edges], axis=1)[:, 0]
    spans /= np.hypot(*spans[:, :2].T).clip(1e-3)[:, None]
    # The damping keeps a corner level across its edges, if they are nearly in line.
    spreads, rises = np.tile(0.05 * np.eye(2), (len(plan), 1, 1)), np.zeros((len(plan), 2))
    for corners in wireframe.edges.T:
        np.add.at(spreads, corners, spans[:, :2, None] * spans[:, None, :2])
        np.add.at(rises, corners, spans[:, :2] * spans[:, 2:])
    slopes = np.linalg.solve(spreads, rises[..., None])[..., 0]
    return wireframe.corners[:, 2] + (slopes * (plan - wireframe.corners[:, :2])).sum(axis=1)
