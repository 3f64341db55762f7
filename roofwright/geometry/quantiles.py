"""Quantiles of a few numbers. NumPy's own spend ten times as long on their options as on sorting."""

from __future__ import annotations

import numpy as np


def percentile(values: np.ndarray, percent: float) -> float:
    """Of (n,) values, n ≥ 1, in a straight line between the two that lie around it."""
    ordered, place = np.sort(values), (len(values) - 1) * percent / 100
    below = float(ordered[rank := int(place)])
    return below if rank == place else below + (float(ordered[rank + 1]) - below) * (place - rank)


def median(values: np.ndarray) -> float:
    return percentile(values, 50)
