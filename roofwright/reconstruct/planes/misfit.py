"""How badly each plane suits each cell."""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.planar import height, norm, segment_distance
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.planes.borders import NearestPoints, pixel_at
from roofwright.reconstruct.planes.cells import Cells, centre
from roofwright.reconstruct.planes.detection import LEVEL, WALL, RoofPlanes
from roofwright.reconstruct.thresholds import Thresholds

FORBIDDEN = 1e6
SPIKE_PENALTY = 0.1  # per m² of rise above the whole building, however small the cell
GUESS_WEIGHT = 0.05  # of the nearest point's plane, which is all there is to go by in a gap


@leaf
def _cost(distance_m: float, limits: Thresholds) -> float:
    distance_m = min(distance_m, limits.far_m)
    return distance_m * distance_m / (distance_m + limits.knee_m)


@kernel
def point_weights(smoothness: np.ndarray, roof: RoofPlanes, limits: Thresholds) -> np.ndarray:
    """The m² of roof that each point speaks for. A slope much rougher than the rest of the roof is likely foliage."""
    sums, counts, usual, total = np.zeros(len(roof.planes)), np.zeros(len(roof.planes)), 0.0, 0
    for point, plane in enumerate(roof.labels):
        if plane >= 0:
            sums[plane], counts[plane] = sums[plane] + smoothness[point], counts[plane] + 1
            usual, total = usual + smoothness[point], total + 1
    weights = np.full(len(smoothness), limits.spacing_m**2)
    for point, plane in enumerate(roof.labels):
        if plane < 0:
            weights[point] *= limits.clutter_weight / (4 if plane == WALL else 1)
        elif roof.freedoms[plane] != LEVEL:
            relative = sums[plane] / counts[plane] * total / max(usual, 1e-9)
            share = (relative - limits.rough_share) / (limits.smooth_share - limits.rough_share)
            weights[point] *= min(max(share, limits.rough_weight), 1.0)
    return weights


@kernel
def cell_misfit(
    cells: Cells,
    points: np.ndarray,
    weights: np.ndarray,
    roof: RoofPlanes,
    nearest_points: NearestPoints,
    edges: np.ndarray,
    limits: Thresholds,
) -> np.ndarray:
    """(cells, planes): how badly each plane suits each cell."""
    planes, count = roof.planes, len(roof.planes)
    misfit, cosines = np.zeros((len(cells.first), count)), np.zeros(count)
    lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
    for plane in range(count):
        cosines[plane] = 1 / math.sqrt(1 + planes[plane, 0] ** 2 + planes[plane, 1] ** 2)
    for point in range(len(points)):
        x, y, z, own = points[point, 0], points[point, 1], points[point, 2], roof.labels[point]
        weight = weights[point]
        if own >= 0:
            lowest[own], highest[own] = min(lowest[own], z), max(highest[own], z)
        to_wall = np.inf
        for edge in range(len(edges)):
            to_wall = min(
                to_wall, segment_distance(x, y, edges[edge, 0], edges[edge, 1], edges[edge, 2], edges[edge, 3])
            )
        weight *= min(0.2 + 0.8 * to_wall / limits.doubtful_m, 1.0)
        to_wall *= limits.facade_doubt if own >= 0 else 1.0
        for plane in range(count):
            above = (z - height(planes, plane, x, y)) * cosines[plane]
            # A point below the roof may be on the facade.
            misfit[cells.point_cell[point], plane] += weight * _cost(
                above if above > 0 else min(-above, to_wall), limits
            )
    lowest[count - 1], highest[count - 1] = planes[count - 1, 2], planes[count - 1, 2]
    top = -np.inf
    for plane in range(count):
        top = max(top, highest[plane])
    for cell in range(len(cells.first)):
        if not cells.inside[cell]:
            continue
        x, y, area = centre(cells, cell)
        owner = nearest_points.owners[pixel_at(nearest_points, x, y)]
        guess = height(planes, roof.labels[owner] if owner >= 0 else count - 1, x, y)
        for plane in range(count):
            low, high = _height_range(cells, cell, planes, plane)
            slack = limits.overshoot_m + limits.spacing_m * norm(planes[plane, 0], planes[plane, 1])
            overshoot = max(high - highest[plane] - slack, (lowest[plane] - slack - low) / 2, 0.0)
            doubt = _cost(abs(height(planes, plane, x, y) - guess) * cosines[plane], limits)
            misfit[cell, plane] += area * GUESS_WEIGHT * (doubt + overshoot * (1 + overshoot))
            misfit[cell, plane] += SPIKE_PENALTY * max(high - top - 2 * limits.overshoot_m, 0.0) ** 2
            if low < limits.lowest_wall_m:
                misfit[cell, plane] = FORBIDDEN
    return misfit


@leaf
def _height_range(cells: Cells, cell: int, planes: np.ndarray, plane: int) -> tuple[float, float]:
    low, high, half = np.inf, -np.inf, cells.first[cell]
    while low == np.inf or half != cells.first[cell]:
        z = height(planes, plane, cells.xy[cells.origin[half], 0], cells.xy[cells.origin[half], 1])
        low, high, half = min(low, z), max(high, z), cells.following[half]
    return low, high
