"""A name for the form of a roof."""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.wireframe import HIP, RIDGE, VALLEY
from roofwright.reconstruct.result import RoofFaces

FLAT_DEG = 7.0  # flat roofs are laid to drain at a few degrees
STEEP_DEG = 55.0  # the lower slopes of a mansard or a gambrel
SQUARE_DEG = 20.0  # how far a face may turn from the four directions that the largest one sets
MINOR_SHARE = 0.06  # dormers and porches do not change a roof's name


def roof_type(faces: RoofFaces, heights_m: np.ndarray, edge_lengths_m: np.ndarray) -> str:
    """From the faces, the height of each, and the total length of each kind of edge."""
    rows = [
        (area * math.cos(math.radians(slope)), slope, azimuth, height)
        for area, slope, azimuth, height in zip(
            faces.area_m2.tolist(),
            faces.slope_deg.tolist(),
            faces.azimuth_deg.tolist(),
            heights_m.tolist(),
            strict=True,
        )
    ]
    total = sum(row[0] for row in rows)
    sloping = [row for row in rows if row[1] >= FLAT_DEG]
    sloping_area = sum(row[0] for row in sloping)
    steep_sides = [side > MINOR_SHARE / 2 * total for side in _sides([row for row in rows if row[1] >= STEEP_DEG])]
    steep_area = sum(row[0] for row in rows if row[1] >= STEEP_DEG)
    if steep_sides[0] and steep_sides[2] and steep_area < 0.6 * total and _crowned(rows):
        return "mansard"
    if sloping_area < 0.3 * total:
        main_height = max(rows)[3]
        return "flat" if sum(row[0] for row in rows if abs(row[3] - main_height) < 1) > 0.85 * total else "multi_flat"
    areas = _sides(sloping)
    sides = [area > MINOR_SHARE * sloping_area for area in areas]
    if sum(areas) < 0.8 * sloping_area:
        return "complex"
    if sum(sides) == 1:
        return "shed"
    if sides == [True, False, True, False]:
        return "gable"
    if sum(sides) >= 3 and edge_lengths_m[HIP] > 1.5 * edge_lengths_m[VALLEY]:
        return "pyramid" if all(sides) and edge_lengths_m[RIDGE] < 0.5 else "hip"
    return "complex"


Row = tuple[float, float, float, float]  # plan area, slope, azimuth, height


def _sides(rows: list[Row]) -> list[float]:
    """Plan area facing the way of the largest face, and each quarter turn from it."""
    areas, main = [0.0] * 4, max(rows)[2] if rows else 0.0
    for area, _, azimuth, _ in rows:
        quarters = (azimuth - main) / 90
        if abs(quarters - round(quarters)) * 90 < SQUARE_DEG:
            areas[round(quarters) % 4] += area
    return areas


def _crowned(rows: list[Row]) -> bool:
    """Whether the largest gentle face lies above the largest steep one."""
    return max(row for row in rows if row[1] < STEEP_DEG)[3] > max(row for row in rows if row[1] >= STEEP_DEG)[3]
