"""What the network is shown of a height map.

Most pixels of a map are empty, and how many depends on the survey. A network can learn to bridge the gaps and to take
slopes, but a small one spends most of its training on that. So each pixel borrows the local plane of the nearest hit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from roofwright.jit import kernel
from roofwright.nets.height_map import Frame, HeightMap
from roofwright.nets.roof_maps import roof_map

IMAGE_CHANNELS = 8
HEIGHT, RISE_ALONG, RISE_ACROSS, GAP = range(4)  # the channels of `Surface.planes`

# A local plane takes the hits within this many point spacings: about a dozen.
REACH_SPACINGS = 1.7
# A neighbour is on another roof level if it is further up or down than noise and a 65° slope explain.
NOISE_M, STEEPEST = 0.15, 2.1
# The second fit halves the weight of a neighbour this far from the first.
RESIDUAL_M = 0.08
# The side of the squares that are counted to find the area that the hits cover.
BLOCK_PX = 8
# A plane is not trusted further than this from its hit. Beyond, the surface goes on level.
CARRY_M = 1.5
# These bring the channels to about ±1.
HEIGHT_SCALE_M, STEP_SCALE_M, USUAL_PIXEL_M = 3.0, 0.15, 0.18


@dataclass(frozen=True, eq=False)
class Surface:
    frame: Frame
    image: np.ndarray  # (size, size, IMAGE_CHANNELS) float32
    planes: np.ndarray  # (size, size, 4) float32: height in m, its rise per column and per row, and m to the next hit


def surface_of(points: np.ndarray, size_px: int, angle_rad: float | None = None) -> Surface:
    return mapped_surface(roof_map(points, size_px, angle_rad))


def mapped_surface(mapped: HeightMap) -> Surface:
    frame, heights = mapped.frame, mapped.image
    spacing_px = _spacing_px(heights)
    slopes = _local_slopes(heights, frame.pixel_m, max(2, round(REACH_SPACINGS * spacing_px)))
    planes = _carried_planes(heights, slopes, _nearest_hits(heights), frame.pixel_m)
    return Surface(frame, _image(planes, frame.pixel_m, spacing_px), planes)


def _spacing_px(heights: np.ndarray) -> float:
    hit = ~np.isnan(heights)
    blocks = hit.reshape(-1, BLOCK_PX, len(hit)).any(axis=1).reshape(-1, BLOCK_PX).any(axis=1)
    return BLOCK_PX * math.sqrt(np.count_nonzero(blocks) / np.count_nonzero(hit))


@kernel
def _local_slopes(heights: np.ndarray, pixel_m: float, reach_px: int) -> np.ndarray:
    """(size, size, 2) rise in metres per column and per row, of a plane through each hit's neighbours."""
    size = len(heights)
    slopes = np.zeros((size, size, 2), np.float32)
    near = np.empty(((2 * reach_px + 1) ** 2, 3), np.float32)
    steps = np.arange(-reach_px, reach_px + 1)
    limits_m = NOISE_M + STEEPEST * pixel_m * np.sqrt(steps.reshape(-1, 1) ** 2 + steps**2)
    for row in range(size):
        for column in range(size):
            own = heights[row, column]
            if np.isnan(own):
                continue
            count = 0
            for v in range(max(-reach_px, -row), min(reach_px + 1, size - row)):
                for u in range(max(-reach_px, -column), min(reach_px + 1, size - column)):
                    rise = heights[row + v, column + u] - own
                    near[count, 0], near[count, 1], near[count, 2] = u, v, rise
                    count += abs(rise) < limits_m[v + reach_px, u + reach_px]  # false for an empty pixel
            along = across = 0.0
            for sharpness in (0.0, RESIDUAL_M**-2):
                # The ones damp the slope across a single scan line, which says nothing about it.
                total, su, sv, sz, uu, uv, vv, uz, vz = 0.0, 0.0, 0.0, 0.0, 0.1, 0.0, 0.1, 0.0, 0.0
                for k in range(count):
                    x, y, z = near[k, 0], near[k, 1], near[k, 2]
                    weight = 1 / (1 + sharpness * (z - along * x - across * y) ** 2)
                    wx, wy = weight * x, weight * y
                    total, su, sv, sz = total + weight, su + wx, sv + wy, sz + weight * z
                    uu, uv, vv, uz, vz = uu + wx * x, uv + wx * y, vv + wy * y, uz + wx * z, vz + wy * z
                mean_u, mean_v = su / total, sv / total
                uu, uv, vv = uu - su * mean_u, uv - su * mean_v, vv - sv * mean_v
                uz, vz, determinant = uz - sz * mean_u, vz - sz * mean_v, uu * vv - uv * uv
                along, across = (uz * vv - vz * uv) / determinant, (vz * uu - uz * uv) / determinant
            slopes[row, column, 0], slopes[row, column, 1] = along, across
    return slopes


@kernel
def _nearest_hits(heights: np.ndarray) -> np.ndarray:
    """(size, size, 3) row, column and squared distance of a nearest hit, passed from pixel to pixel in two sweeps."""
    size = len(heights)
    nearest = np.full((size + 2, size + 2, 3), 4 * size, np.int32)
    for row in range(size):
        for column in range(size):
            if np.isnan(heights[row, column]):
                nearest[row + 1, column + 1, 2] = 8 * size * size
            else:
                nearest[row + 1, column + 1, 0], nearest[row + 1, column + 1, 1] = row, column
                nearest[row + 1, column + 1, 2] = 0
    for way in (1, -1):
        first, last = (1, size + 1) if way == 1 else (size, 0)
        for row in range(first, last, way):
            for column in range(first, last, way):
                if nearest[row, column, 2] <= 1:
                    continue
                for v, u in ((0, 1), (1, 0), (1, 1), (1, -1)):
                    y, x = nearest[row - way * v, column - way * u, 0], nearest[row - way * v, column - way * u, 1]
                    squared = (y - row + 1) ** 2 + (x - column + 1) ** 2
                    if squared < nearest[row, column, 2]:
                        nearest[row, column, 0], nearest[row, column, 1], nearest[row, column, 2] = y, x, squared
    return nearest[1:-1, 1:-1]


@kernel
def _carried_planes(heights: np.ndarray, slopes: np.ndarray, nearest: np.ndarray, pixel_m: float) -> np.ndarray:
    size = len(heights)
    planes = np.empty((size, size, 4), np.float32)
    for row in range(size):
        for column in range(size):
            y, x = nearest[row, column, 0], nearest[row, column, 1]
            gap_m = math.sqrt(nearest[row, column, 2]) * pixel_m
            along, across = slopes[y, x, 0], slopes[y, x, 1]
            rise_m = (along * (column - x) + across * (row - y)) * CARRY_M / max(gap_m, CARRY_M)
            planes[row, column, HEIGHT], planes[row, column, GAP] = heights[y, x] + rise_m, gap_m
            planes[row, column, RISE_ALONG], planes[row, column, RISE_ACROSS] = along, across
    return planes


@kernel
def _image(planes: np.ndarray, pixel_m: float, spacing_px: float) -> np.ndarray:
    """Hits, cover, gaps, height, the normal's two level parts, steps, and scale. Most fade out away from the hits."""
    size = len(planes)
    image = np.empty((size, size, IMAGE_CHANNELS), np.float32)
    scale = math.log(pixel_m / USUAL_PIXEL_M)
    for row in range(size):
        for column in range(size):
            height_m, gap_m = planes[row, column, HEIGHT], planes[row, column, GAP]
            cover = 1 / (1 + (gap_m / (1.2 * spacing_px * pixel_m)) ** 4)
            along, across = planes[row, column, RISE_ALONG], planes[row, column, RISE_ACROSS]
            tilt = 2 * cover / math.sqrt(along**2 + across**2 + pixel_m**2)
            around_m = planes[max(row - 1, 0), column, HEIGHT] + planes[min(row + 1, size - 1), column, HEIGHT]
            around_m += planes[row, max(column - 1, 0), HEIGHT] + planes[row, min(column + 1, size - 1), HEIGHT]
            step_m = height_m - around_m / 4
            image[row, column, 0] = gap_m == 0
            image[row, column, 1] = cover
            image[row, column, 2] = gap_m / (gap_m + 1)
            image[row, column, 3] = 3 * cover * height_m / (abs(height_m) + HEIGHT_SCALE_M)
            image[row, column, 4] = along * tilt
            image[row, column, 5] = across * tilt
            image[row, column, 6] = 2 * cover * step_m / (abs(step_m) + STEP_SCALE_M)
            image[row, column, 7] = scale
    return image
