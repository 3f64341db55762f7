"""The ground level of places that the survey does not show."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from roofwright.geometry.cloud import GROUND
from roofwright.survey.windows import Survey

MOST_BARE_TILES = 9  # after so many without any ground, the survey is taken to have none


def nearest_ground(survey: Survey, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (n, 2) places, the elevation of the nearest ground point in any tile, or NaN, and its distance."""
    z, distance_m = np.full(len(places), np.nan), np.full(len(places), np.inf)
    spans = np.maximum(survey.boxes[:, :2] - places.max(axis=0), places.min(axis=0) - survey.boxes[:, 2:])
    for tried, index in enumerate(np.argsort(np.linalg.norm(spans.clip(min=0), axis=1), kind="stable")):
        if tried >= MOST_BARE_TILES and np.isnan(z).all():
            break
        box = survey.boxes[index]
        if not (np.linalg.norm(places - np.clip(places, box[:2], box[2:]), axis=1) <= distance_m).any():
            continue
        for cloud, _ in survey.stream_tile(survey.tiles[index], box.tolist()):
            if len(ground := cloud.xyz[cloud.classes == GROUND]):
                gaps_m, rows = KDTree(ground[:, :2], balanced_tree=False).query(places)
                is_nearer = gaps_m < distance_m
                z[is_nearer], distance_m[is_nearer] = ground[rows[is_nearer], 2], gaps_m[is_nearer]
    return z, distance_m
