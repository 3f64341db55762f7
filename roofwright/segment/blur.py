"""How far a noisy survey, such as satellite stereo, blurs a building's outline."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from roofwright.segment.cover import MAX_SPACING_M, SPACING_NEIGHBOURS
from roofwright.segment.grid import in_order

FEWEST_POINTS = 2 * SPACING_NEIGHBOURS
NOISE_SAMPLES = 40
CALM_PERCENTILE = 20  # the other places may hold a ridge, a chimney or a kerb
BLUR_PER_NOISE = 10.0  # stereo matching blurs a wall over about so many times the noise that it leaves on a plane


def blur_of(roof: np.ndarray, ground: np.ndarray, spacing_m: float) -> float:
    """For a roof's sorted (n, 3) points and the ground beside it. It is 0 if either is calm for the spacing."""
    if len(ground) < FEWEST_POINTS:
        return 0.0
    blur_m = BLUR_PER_NOISE * _noise(roof) if len(roof) >= FEWEST_POINTS else MAX_SPACING_M
    if blur_m > spacing_m:
        blur_m = min(blur_m, BLUR_PER_NOISE * _noise(in_order(ground)), MAX_SPACING_M)
    return blur_m if blur_m > spacing_m else 0.0


def _noise(points: np.ndarray) -> float:
    """The root mean square by which points stray from a plane, in the calmer places."""
    tree = KDTree(points[:, :2], balanced_tree=False, compact_nodes=False)
    near = points[tree.query(points[:: len(points) // NOISE_SAMPLES + 1, :2], SPACING_NEIGHBOURS)[1]]
    offsets = near - near.mean(axis=1, keepdims=True)
    variances = np.linalg.eigvalsh(offsets.transpose(0, 2, 1) @ offsets / SPACING_NEIGHBOURS)[:, 0]
    return float(np.sqrt(max(np.percentile(variances, CALM_PERCENTILE), 0.0)))
