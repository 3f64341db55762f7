"""Chamfer distance between two clouds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from roofwright.errors import RoofwrightError


@dataclass(frozen=True)
class CloudScore:
    """Mean squared distances to the nearest point of the other cloud.

    The scaled pair is measured after the true cloud has been centred on its mean and made to fit in [-1, 1]³.
    It is None if all true points coincide.
    """

    chamfer_to_truth_m2: float
    chamfer_from_truth_m2: float
    scaled_to_truth: float | None
    scaled_from_truth: float | None


def score_cloud(predicted: np.ndarray, truth: np.ndarray) -> CloudScore:
    """Both are (n, 3), in metres."""
    if not len(predicted) or not len(truth):
        raise RoofwrightError("An empty cloud has no Chamfer distance. Give at least one point on each side.")
    to_truth = float(np.mean(cKDTree(truth).query(predicted)[0] ** 2))
    from_truth = float(np.mean(cKDTree(predicted).query(truth)[0] ** 2))
    unit_m2 = float(np.abs(truth - truth.mean(axis=0)).max() ** 2)
    scaled = (to_truth / unit_m2, from_truth / unit_m2) if unit_m2 else (None, None)
    return CloudScore(to_truth, from_truth, *scaled)
