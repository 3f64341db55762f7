"""Generated points beside measured ones: which of them fill a gap, and moving least squares to lay them on planes."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from roofwright.reconstruct.spacing import SPACING_NEIGHBOURS

GAP_SPACINGS = 0.8  # a point nearer than this to a measured one adds nothing to it
DEEP_SPACINGS = 2.0  # of points strewn at random, three in a million places are this far from all
MLS_NEIGHBOURS = 16
MLS_REACH_SPACINGS = 2.0  # h, over which a neighbour's weight falls to 1/e
MEASURED_WEIGHT = 3.0  # a measured neighbour says more about the surface than a generated one
# Neighbours on two planes have a plane between them, which would round the edge off. So the fit is repeated, and a
# neighbour this far from the last one counts half.
OFF_PLANE_SPACINGS, MLS_ROUNDS = 0.25, 3


def in_gaps(generated: np.ndarray, measured: np.ndarray, spacing_m: float) -> np.ndarray:
    return generated[is_in_gap(generated, measured, spacing_m)]


def is_in_gap(generated: np.ndarray, measured: np.ndarray, spacing_m: float) -> np.ndarray:
    """Which are not on top of a measured point, and lie in or beside a gap too wide for chance. In space or in plan."""
    depths = cKDTree(measured, balanced_tree=False).query(generated)[0] / max(spacing_m, 1e-9)
    deep = generated[depths > DEEP_SPACINGS]
    if len(deep) <= SPACING_NEIGHBOURS:  # a few that strayed off the surface
        return np.zeros(len(generated), bool)
    to_deep_m = cKDTree(deep).query(generated)[0]
    return (depths > GAP_SPACINGS) & (to_deep_m < 1.5 * DEEP_SPACINGS * spacing_m)


def projected(generated: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Each of (m, 3) generated points, moved onto the weighted plane of its neighbours of both kinds."""
    both = np.vstack([generated, measured])
    if not len(generated) or len(both) < MLS_NEIGHBOURS:
        return generated
    gaps, near = cKDTree(both).query(generated, MLS_NEIGHBOURS)
    spacings = gaps[:, -1:].clip(1e-9) * np.sqrt(np.pi / MLS_NEIGHBOURS)
    offsets = both[near] - generated[:, None]
    weights = closeness = np.exp(-((gaps / (MLS_REACH_SPACINGS * spacings)) ** 2))
    closeness *= np.where(near < len(generated), 1, MEASURED_WEIGHT)
    for _ in range(MLS_ROUNDS):
        centres = np.einsum("nk,nki->ni", weights / weights.sum(axis=1, keepdims=True), offsets)
        about = offsets - centres[:, None]
        normals = np.linalg.eigh((about * weights[..., None]).mT @ about)[1][..., 0]
        weights = closeness / (1 + (np.einsum("nki,ni->nk", about, normals) / (OFF_PLANE_SPACINGS * spacings)) ** 2)
    return generated + normals * np.einsum("ni,ni->n", centres, normals)[:, None]
