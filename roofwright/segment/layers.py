"""What the segmentation network sees: a cloud as layers of square cells, aligned to the coordinates' origin.

Every layer is the same whatever the order of the points.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from roofwright.geometry.cloud import GREY, Cloud
from roofwright.jit import kernel

CELL_M = 0.5
SIDE_STEP = 16  # the network halves its rasters four times, so their sides are multiples of this
LAYERS = (
    "points",
    "surveyed",
    "top_height",
    "bottom_height",
    "depth",
    "slope_x",
    "slope_y",
    "top_roughness",
    "top_residual",
    "bottom_roughness",
    "above_near",
    "above_far",
    "below_near",
    "early_returns",
    "brightness",
    "greenness",
)
LIMIT, STEPS = 127, 32  # a layer is stored in a signed byte, as so many steps for each unit that the network gets
FILL_M = 2.0  # an empty cell takes the values of the nearest one with points, if that is within this
NEAR_CELLS, FAR_CELLS = 7, 41  # the widths of the windows that give heights without help from the terrain
PLANE_POINTS = 6  # a plane is fitted to the cells around one, out to where this many have points
WIDEST_PLANE_CELLS = 4
SAME_ECHO_M = 0.3  # some scanners write a first and a last return for every pulse, even where they are one
FEWEST_EARLY_SHARE = 0.001  # a survey with fewer early returns does not record them


@dataclass(frozen=True, eq=False)
class Layers:
    """`values` is (layers, columns, rows) int8. `tops` and `bottoms` index each cell's highest and lowest point, or
    those of the cell that it was filled from, and are -1 outside the survey."""

    values: np.ndarray
    tops: np.ndarray
    bottoms: np.ndarray


def cells_of(xyz: np.ndarray) -> np.ndarray:
    """The (n, 2) column and row of each point."""
    return np.floor(xyz[:, :2] / CELL_M).astype(np.int64)


def raster_around(cells: np.ndarray) -> tuple[np.ndarray, tuple[int, int]]:
    """The first cell and the shape of the smallest raster that holds (n, 2) cells and that the network takes."""
    low, high = (np.array([end(cells[:, 0]), end(cells[:, 1])]) // SIDE_STEP for end in (np.min, np.max))
    columns, rows = (high - low + 1) * SIDE_STEP
    return low * SIDE_STEP, (int(columns), int(rows))


def height_layer(heights_m: np.ndarray | float) -> np.ndarray:
    return np.arcsinh(heights_m) * 0.7


def make_layers(cloud: Cloud, heights: np.ndarray, cells: np.ndarray, shape: tuple[int, int]) -> Layers:
    """From points with their heights above the terrain, and their cells counted from the raster's first."""
    xyz = np.ascontiguousarray(cloud.xyz, dtype=np.float64)
    is_early = cloud.return_number < cloud.return_count
    tops, bottoms, counts, early = _gather(xyz, is_early, cloud.brightness, cloud.greenness, cells, *shape)
    top_planes, bottom_planes = _fit_planes(xyz, tops), _fit_planes(xyz, bottoms)
    gaps, nearest = ndimage.distance_transform_edt(counts == 0, return_indices=True)
    source, surveyed = tuple(nearest), gaps * CELL_M <= FILL_M
    top, bottom = tops[source], bottoms[source]
    base_z = xyz[:, 2].min()
    top_z, bottom_z = ((xyz[each, 2] - base_z).astype(np.float32) for each in (top, bottom))
    top_height, bottom_height = (np.nan_to_num(heights[each], posinf=0, neginf=0) for each in (top, bottom))
    slope_x, slope_y, roughness_m, residual_m = (layer[source] for layer in top_planes)
    has_returns = early.sum() > FEWEST_EARLY_SHARE * len(xyz)
    brightness, greenness = (each[top].astype(np.float32) for each in (cloud.brightness, cloud.greenness))
    lit = brightness[(brightness > 0) & (counts > 0)]
    values = {
        "points": np.log1p(counts, dtype=np.float32) * 0.8,
        "surveyed": np.ones(shape, np.float32),
        "top_height": height_layer(top_height),
        "bottom_height": height_layer(bottom_height),
        "depth": np.arcsinh((top_z - bottom_z) / 0.15) * 0.5,
        "slope_x": np.arcsinh(slope_x / 0.25) * 0.7,
        "slope_y": np.arcsinh(slope_y / 0.25) * 0.7,
        "top_roughness": np.log1p(roughness_m / 0.015) * 0.7 - 1,
        "top_residual": np.arcsinh(residual_m / 0.03) * 0.6,
        "bottom_roughness": np.log1p(bottom_planes[2][source] / 0.015) * 0.7 - 1,
        "above_near": np.arcsinh((top_z - ndimage.minimum_filter(bottom_z, NEAR_CELLS)) / 0.5) * 0.7 - 1,
        "above_far": np.arcsinh((top_z - ndimage.minimum_filter(bottom_z, FAR_CELLS)) / 2) - 1,
        "below_near": np.arcsinh((ndimage.maximum_filter(top_z, 3) - top_z) / 0.2) * 0.6,
        "early_returns": (3 * early[source] / counts[source] - 0.5) * has_returns,
        "brightness": (brightness - (np.median(lit) if len(lit) else 0)) / 15 * (brightness > 0),
        "greenness": (greenness - GREY) / 25 * (greenness > 0),
    }
    stacked = np.stack([values[name] for name in LAYERS], dtype=np.float32) * (STEPS * surveyed.astype(np.float32))
    quantised = np.rint(stacked, out=stacked).clip(-LIMIT, LIMIT).astype(np.int8)
    return Layers(quantised, np.where(surveyed, top, -1), np.where(surveyed, bottom, -1))


def mirrored(layers: np.ndarray, flipped: Sequence[int], transposed: bool) -> np.ndarray:
    """The layers of the same scene, flipped along some of the axes 1 and 2, and then perhaps with the two swapped."""
    layers, slopes = np.flip(layers, tuple(flipped)).copy(), [LAYERS.index("slope_x"), LAYERS.index("slope_y")]
    layers[[slopes[axis - 1] for axis in flipped]] *= -1
    if transposed:
        layers[slopes] = layers[slopes[::-1]]
    return layers.swapaxes(1, 2) if transposed else layers


@kernel
def _gather(
    xyz: np.ndarray,
    is_early: np.ndarray,
    brightness: np.ndarray,
    greenness: np.ndarray,
    cells: np.ndarray,
    columns: int,
    rows: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's highest and lowest point, its number of points, and of those after which the pulse went on."""
    tops, bottoms = np.full((columns, rows), -1), np.full((columns, rows), -1)
    counts, early = np.zeros((columns, rows), np.int32), np.zeros((columns, rows), np.int32)
    last_z = np.full((columns, rows), -np.inf)
    for p in range(len(xyz)):
        i, j = cells[p, 0], cells[p, 1]
        rank = (xyz[p, 2], xyz[p, 0], xyz[p, 1], brightness[p], greenness[p])
        q = tops[i, j]
        if q < 0 or rank > (xyz[q, 2], xyz[q, 0], xyz[q, 1], brightness[q], greenness[q]):
            tops[i, j] = p
        q = bottoms[i, j]
        if q < 0 or rank < (xyz[q, 2], xyz[q, 0], xyz[q, 1], brightness[q], greenness[q]):
            bottoms[i, j] = p
        counts[i, j] += 1
        if not is_early[p]:
            last_z[i, j] = max(last_z[i, j], xyz[p, 2])
    for p in range(len(xyz)):
        i, j = cells[p, 0], cells[p, 1]
        early[i, j] += is_early[p] and abs(xyz[p, 2] - last_z[i, j]) > SAME_ECHO_M
    return tops, bottoms, counts, early


@kernel
def _fit_planes(xyz: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Least squares through the chosen point of each cell and of those around it.

    Returns (4, columns, rows): the two slopes, the RMS residual, and the cell's own residual.
    """
    columns, rows = chosen.shape
    planes = np.zeros((4, columns, rows), np.float32)
    for i in range(columns):
        for j in range(rows):
            p = chosen[i, j]
            if p < 0:
                continue
            n, sx, sy, sz, xx, xy, yy, xz, yz, zz = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
            for ring in range(1, WIDEST_PLANE_CELLS + 1):
                for a in range(max(i - ring, 0), min(i + ring + 1, columns)):
                    for b in range(max(j - ring, 0), min(j + ring + 1, rows)):
                        q = chosen[a, b]
                        if q >= 0 and max(abs(a - i), abs(b - j)) == ring:
                            x, y, z = xyz[q, 0] - xyz[p, 0], xyz[q, 1] - xyz[p, 1], xyz[q, 2] - xyz[p, 2]
                            n, sx, sy, sz = n + 1, sx + x, sy + y, sz + z
                            xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
                            xz, yz, zz = xz + x * z, yz + y * z, zz + z * z
                if n >= PLANE_POINTS:
                    break
            damping = 1e-3  # points in one line get no slope across it
            xx, xy, yy = xx - sx * sx / n + damping, xy - sx * sy / n, yy - sy * sy / n + damping
            xz, yz, zz = xz - sx * sz / n, yz - sy * sz / n, zz - sz * sz / n
            determinant = xx * yy - xy * xy
            u, v = (xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant
            planes[0, i, j], planes[1, i, j] = u, v
            planes[2, i, j] = np.sqrt(max(zz - u * xz - v * yz, 0.0) / max(n - 3, 1.0) / (1 + min(u * u + v * v, 3.0)))
            planes[3, i, j] = (u * sx + v * sy - sz) / n
    return planes
