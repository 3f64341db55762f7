"""Whether a building was scanned from the side, as by a drone, and not only from above."""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.cloud import BuildingCloud
from roofwright.reconstruct.thresholds import MIN_POINTS

# Polygon selection beats planes on a cloud that has this share of its points on walls, and is no sparser than this.
WALLED_SHARE, WALLED_PER_M2 = 0.4, 4.0
COLUMN_M, WALLED_POINTS = 0.5, 3000  # the narrowest columns in which that is judged, and on how many points


def shows_walls(building: BuildingCloud) -> bool:
    """Whether many points lie well under the highest one near them in plan, as only a scan from the side has it."""
    points = building.points[:: len(building.points) // WALLED_POINTS + 1]
    if len(building.points) < WALLED_PER_M2 * building.outline.area or len(points) < 20 * MIN_POINTS:
        return False
    side_m = max(COLUMN_M, 2 * math.sqrt(building.outline.area / len(points)))
    columns = np.unique(((points[:, :2] - points[0, :2]) // side_m) @ (1e6, 1), return_inverse=True)[1]
    tops = np.full(len(points), -np.inf)
    np.maximum.at(tops, columns, points[:, 2])
    return bool(np.mean(points[:, 2] < tops[columns] - 2 * side_m) > WALLED_SHARE)
