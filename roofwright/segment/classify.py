"""Ground and building classes for surveys that lack them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from roofwright.cloud import BUILDING, GROUND, UNCLASSIFIED, Cloud

MARGIN_M = 120.0


def needs_classes(class_counts: Mapping[int, int]) -> bool:
    """Whether a tile with this many points in each class lacks the ground or the buildings."""
    return any(class_counts.values()) and not (class_counts.get(GROUND) and class_counts.get(BUILDING))


def classify(cloud: Cloud, keep_ground: bool) -> np.ndarray:
    """(n,) classes: ground, building or unclassified. With `keep_ground`, the cloud's own ground is trusted."""
    classes = np.full(len(cloud), UNCLASSIFIED, np.uint8)
    if not len(cloud):
        return classes
    cells = np.floor(cloud.xyz[:, :2]).astype(np.int64)
    cells = tuple((cells - cells.min(axis=0)).T)
    lowest = np.full((cells[0].max() + 1, cells[1].max() + 1), np.inf)
    np.minimum.at(lowest, cells, cloud.xyz[:, 2])
    height = cloud.xyz[:, 2] - ndimage.grey_opening(lowest, 41)[cells]
    classes[(height > 2) & (cloud.return_count <= 1) & (cloud.xyz[:, 2] - lowest[cells] < 1.5)] = BUILDING
    classes[cloud.classes == GROUND if keep_ground else height < 0.5] = GROUND
    return classes
