"""How far apart points lie on the surfaces that hold them, walls included."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

SPACING_NEIGHBOURS = 8


def spacing_of(points: np.ndarray) -> float:
    """The side of the square of surface that holds one of (n, 3) points, n ≥ 2."""
    count = min(SPACING_NEIGHBOURS, len(points) - 1)
    reach = cKDTree(points).query(points[:: max(len(points) // 256, 1)], [count + 1])[0]
    return float(np.median(reach) * np.sqrt(np.pi / count))
