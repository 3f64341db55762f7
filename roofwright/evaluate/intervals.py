"""How much of a figure is the luck of which buildings were scored."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

RESAMPLES, CONFIDENCE = 1000, 0.95


def bootstrap_interval(rows: np.ndarray, figure: Callable[[np.ndarray], float | None]) -> tuple[float, float] | None:
    """The percentile bootstrap over `rows`, one a building. The same rows always give the same interval.

    `figure` may be infinite. Where it is None the resample does not count, and if it always is there is no interval.
    """
    draws = np.random.default_rng(0).integers(len(rows), size=(RESAMPLES, len(rows)))
    if not (values := [value for draw in draws if (value := figure(rows[draw])) is not None]):
        return None
    low, high = np.quantile(values, ((1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2), method="inverted_cdf")
    return float(low), float(high)
