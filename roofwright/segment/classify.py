"""Ground and building classes for surveys that lack them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from roofwright.cloud import BUILDING, GROUND, UNCLASSIFIED, Cloud
from roofwright.segment.roofs import find_roofs
from roofwright.segment.terrain import find_terrain

MARGIN_M = 200.0


def needs_classes(class_counts: Mapping[int, int]) -> bool:
    """Whether a tile with this many points in each class lacks the ground or the buildings."""
    return any(class_counts.values()) and not (class_counts.get(GROUND) and class_counts.get(BUILDING))


def classify(cloud: Cloud, keep_ground: bool) -> np.ndarray:
    """(n,) classes: ground, building or unclassified. With `keep_ground`, the cloud's own ground is trusted."""
    classes = np.full(len(cloud), UNCLASSIFIED, np.uint8)
    if not len(cloud):
        return classes
    xyz = np.ascontiguousarray(cloud.xyz)
    is_last = cloud.return_number >= cloud.return_count
    known_ground = cloud.classes == GROUND if keep_ground else None
    heights, on_ground = find_terrain(xyz, np.ones(len(xyz), bool), known_ground).heights(xyz)
    classes[find_roofs(xyz, heights, is_last, on_ground)] = BUILDING
    classes[on_ground if known_ground is None else known_ground] = GROUND
    return classes
