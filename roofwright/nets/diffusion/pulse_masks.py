"""Where pulses landed, as a binary picture. Its pixels scale with the survey, so every mask is about as empty."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely
from PIL import Image
from scipy.spatial import cKDTree

from roofwright.geometry.rotation import rotation

# A pixel's side, in point spacings. About 85% of a roof's pixels are then empty, as in BWFormer's paper.
PIXEL_SPACINGS = 0.4
LEAST_POINTS, MOST_POINTS = 60, 20_000  # fewer show no pattern, and of a larger roof the middle is enough
INSET_SPACINGS = 1.5  # the measures leave out a rim this wide
# A point is on a wall if another, this near in plan, is higher than noise and a 65° slope explain.
UNDER_SPACINGS, UNDER_M, STEEPEST = 0.7, 0.3, 2.1
DIRECTION_BINS = 90


@dataclass(frozen=True, eq=False)
class Pattern:
    """One building's pulses and outline, in pixels about its middle, with the scan lines along x."""

    places: np.ndarray  # (n, 2) float32
    outline: shapely.Geometry
    density: float  # points per m²


def pixel_m(density: float) -> float:
    return PIXEL_SPACINGS / math.sqrt(density)


def pattern_of(points: np.ndarray, outline: shapely.Geometry) -> Pattern | None:
    """From (n, 3) points in metres, unless they are too few."""
    points = points[shapely.contains_xy(outline, points[:, 0], points[:, 1])]
    if len(points) < LEAST_POINTS:
        return None
    plan = _on_top(points, math.sqrt(outline.area / len(points)))[:, :2]
    if len(plan) > MOST_POINTS:
        middle = plan[np.abs(plan - plan.mean(axis=0)).max(axis=1).argmin()]
        half_m = np.partition(np.abs(plan - middle).max(axis=1), MOST_POINTS - 1)[MOST_POINTS - 1]
        outline = outline.intersection(shapely.box(*(middle - half_m), *(middle + half_m)))
        plan = plan[np.abs(plan - middle).max(axis=1) < half_m]
    if len(plan) < LEAST_POINTS:
        return None
    density, middle = len(plan) / outline.area, plan.mean(axis=0)
    change = rotation(-_scan_direction(plan - middle)) / pixel_m(density)
    places = ((plan - middle) @ change).astype(np.float32)
    return Pattern(places, shapely.transform(outline, lambda xy: (xy - middle) @ change), density)


def _on_top(points: np.ndarray, spacing_m: float) -> np.ndarray:
    """Without the returns from walls, which pile up in plan. A mask is for roofs."""
    reach_m = UNDER_SPACINGS * spacing_m
    gaps_m, near = cKDTree(points[:, :2]).query(points[:, :2], 8, distance_upper_bound=reach_m)
    rises_m = np.append(points[:, 2], -np.inf)[near] - points[:, 2:]
    return points[~(rises_m > UNDER_M + STEEPEST * gaps_m).any(axis=1)]


turning = rotation


def _scan_direction(plan: np.ndarray) -> float:
    """The way in which a point's nearest neighbour most often lies."""
    steps = plan[cKDTree(plan).query(plan[:2000], [2])[1][:, 0]] - plan[:2000]
    angles = np.arctan2(steps[:, 1], steps[:, 0])
    trials = np.arange(DIRECTION_BINS) * math.pi / DIRECTION_BINS
    weights = np.exp(20 * (np.cos(2 * (angles - trials[:, None])) - 1))
    weights = weights[weights.sum(axis=1).argmax()]
    return math.atan2(weights @ np.sin(2 * angles), weights @ np.cos(2 * angles)) / 2


def hits_mask(places: np.ndarray, corner: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """(rows, columns) bool, of a picture whose first pixel begins at `corner`."""
    cells, mask = np.floor(places - corner).astype(np.int64), np.zeros(shape, bool)
    cells = cells[((cells >= 0) & (cells < shape[::-1])).all(axis=1)]
    mask[cells[:, 1], cells[:, 0]] = True
    return mask


def outline_mask(outline: shapely.Geometry, corner: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The same for the pixels whose middles lie inside an outline."""
    x, y = np.arange(shape[1]) + 0.5 + corner[0], np.arange(shape[0]) + 0.5 + corner[1]
    shapely.prepare(outline)
    return shapely.contains_xy(outline, x, y[:, None])


def pattern_measures(places: np.ndarray, outline: shapely.Geometry) -> np.ndarray | None:
    """Of (n, 2) pulses in pixels, away from the outline: the share of empty pixels, the same for squares that hold one
    pulse on average, and the mean distance to the nearest neighbour in spacings. None if the roof is all rim.
    """
    inner = outline.buffer(-INSET_SPACINGS / PIXEL_SPACINGS)
    own = places[shapely.contains_xy(inner, *places.T)]
    if len(own) < LEAST_POINTS // 2:
        return None
    spacing = math.sqrt(inner.area / len(own))
    empty = [_empty_share(places, outline, 1.0), _empty_share(places, inner, spacing)]
    return np.array([*empty, cKDTree(places).query(own, [2])[0].mean() / spacing])


def _empty_share(places: np.ndarray, area: shapely.Geometry, side: float) -> float:
    area = shapely.transform(area, lambda xy: xy / side)
    low, high = np.reshape(area.bounds, (2, 2))
    low = np.floor(low)
    columns, rows = np.ceil(high - low).astype(int).tolist()
    inside = outline_mask(area, low, (rows, columns))
    return 1 - np.count_nonzero(hits_mask(places / side, low, (rows, columns)) & inside) / max(inside.sum(), 1)


def mask_picture(mask: np.ndarray, inside: np.ndarray, size_px: int = 256) -> Image.Image:
    shades = np.where(mask, 20, np.where(inside, 225, 250)).astype(np.uint8)[::-1]
    return Image.fromarray(shades).resize((size_px, size_px), Image.Resampling.NEAREST).convert("RGB")
