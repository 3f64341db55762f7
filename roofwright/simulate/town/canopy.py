"""A town's foliage as one layer between two height fields, so that a ray's cost does not grow with the trees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from roofwright.jit import kernel
from roofwright.simulate.town.land import smooth_noise
from roofwright.simulate.town.parts import Plant
from roofwright.simulate.trees import CARRY_ON_SHARE, DEAD_RANGE_M, ECHOES_PER_CROWN

CELL_M = 0.25
STEP_M = 0.25  # along a ray, among leaves
STRIDE_M = 2.0  # and where none are within that
FORMS = ("round", "conifer", "palm", "clipped")
FRONDS = 11


@dataclass(frozen=True, eq=False)
class Canopy:
    """Grids from the town's corner. `layers` holds the top, the bottom, the free path and the greenness."""

    layers: np.ndarray
    ceiling: np.ndarray  # the highest top within a stride, in cells of a stride

    def echoes(
        self, random: np.random.Generator, starts: np.ndarray, directions: np.ndarray, ends_m: np.ndarray, opaque: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """(n, echoes) ranges, infinite for none, and whether each ray reaches its end. Cameras see `opaque` crowns."""
        paths = random.standard_exponential((len(starts), ECHOES_PER_CROWN)) * (0.02 if opaque else 1)
        heard = np.ones(len(starts), np.int64) if opaque else random.geometric(1 - CARRY_ON_SHARE, len(starts))
        return _march(self.layers, self.ceiling, starts, directions, ends_m, paths, heard)

    def greenness_at(self, xy: np.ndarray) -> np.ndarray:
        column, row = np.clip(np.transpose(xy) / CELL_M, 0, self.layers.shape[1] - 1).astype(np.int64)
        return self.layers[3, column, row]


def grow_canopy(random: np.random.Generator, plants: Sequence[Plant], side_m: float) -> Canopy:
    stride = round(STRIDE_M / CELL_M)
    side = int(np.ceil(side_m / STRIDE_M)) * stride
    lumps = 0.8 * smooth_noise(random, (side, side), random.uniform(5, 12)) + 0.5 * smooth_noise(
        random, (side, side), 2.5
    )
    rows = [
        (
            p.x,
            p.y,
            *p.reach_m,
            p.bottom_z,
            p.top_z,
            p.radius_m,
            FORMS.index(p.form),
            p.free_path_m,
            p.lumps_m,
            p.greenness,
        )
        for p in plants
    ]
    layers = _paint(np.reshape(rows, (-1, 11)).astype(np.float64), lumps)
    coarse = layers[0].reshape(side // stride, stride, -1, stride).max(axis=(1, 3))
    return Canopy(layers, ndimage.maximum_filter(coarse, 3))


@kernel
def _paint(plants: np.ndarray, lumps: np.ndarray) -> np.ndarray:
    side = len(lumps)
    layers = np.zeros((4, side, side))
    layers[0], layers[1] = -np.inf, np.inf
    for p in range(len(plants)):
        x, y, dx, dy, bottom, top, radius, form, free_path, lumpiness, green = plants[p]
        reach, depth = 1.3 * radius + lumpiness, top - bottom
        first_i, first_j = int((x + min(dx, 0) - reach) / CELL_M), int((y + min(dy, 0) - reach) / CELL_M)
        end_i, end_j = int((x + max(dx, 0) + reach) / CELL_M) + 1, int((y + max(dy, 0) + reach) / CELL_M) + 1
        for i in range(max(first_i, 0), min(end_i, side)):
            for j in range(max(first_j, 0), min(end_j, side)):
                u, v = (i + 0.5) * CELL_M - x, (j + 0.5) * CELL_M - y
                along = min(max((u * dx + v * dy) / (dx * dx + dy * dy + 1e-9), 0.0), 1.0)
                u, v = u - along * dx, v - along * dy
                out = max(np.sqrt(u * u + v * v) - 0.8 * lumpiness * lumps[i, j], 0.0) / radius
                if out >= 1:
                    continue
                if form == 0:
                    bulge = np.sqrt(1 - out * out)
                    high, low = top - 0.65 * depth * (1 - bulge), bottom + 0.35 * depth * (1 - bulge)
                elif form == 1:
                    high, low = top - 0.9 * depth * out, bottom
                elif form == 2:
                    if np.cos(FRONDS * np.arctan2(v, u) + p) < 2.2 * out - 1.5:
                        continue
                    high = top - depth * (out - 0.25) ** 2 * 1.6
                    low = high - 1.2 * (1.2 - out)
                else:
                    high, low = top - 0.4 * min(radius, 1.0) * out**4, bottom
                high += lumpiness * lumps[i, j]
                layers[1, i, j] = min(layers[1, i, j], low)
                if high > layers[0, i, j]:
                    layers[0, i, j], layers[2, i, j], layers[3, i, j] = high, free_path, green
    return layers


@kernel
def _march(
    layers: np.ndarray,
    ceiling: np.ndarray,
    starts: np.ndarray,
    directions: np.ndarray,
    ends_m: np.ndarray,
    paths: np.ndarray,
    heard: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """`paths` are the distances between a ray's echoes, in free paths. It is spent after `heard` echoes."""
    ranges, through = np.full(paths.shape, np.inf), np.ones(len(starts), np.bool_)
    side_m = layers.shape[1] * CELL_M
    for ray in range(len(starts)):
        travelled, echo, left = 0.0, 0, paths[ray, 0]
        while travelled < ends_m[ray]:
            x, y = starts[ray, 0] + travelled * directions[ray, 0], starts[ray, 1] + travelled * directions[ray, 1]
            z = starts[ray, 2] + travelled * directions[ray, 2]
            if (
                not (0 <= x < side_m and 0 <= y < side_m)
                or z - STRIDE_M > ceiling[int(x / STRIDE_M), int(y / STRIDE_M)]
            ):
                travelled += STRIDE_M
                continue
            i, j = int(x / CELL_M), int(y / CELL_M)
            if layers[1, i, j] < z < layers[0, i, j]:
                inside_m = min(STEP_M, (layers[0, i, j] - z) / -directions[ray, 2])
                left -= inside_m / layers[2, i, j]
                if left < 0:
                    ranges[ray, echo] = travelled + left * layers[2, i, j]
                    echo += 1
                    travelled += DEAD_RANGE_M
                    if echo == heard[ray] or travelled > ends_m[ray]:
                        through[ray] = False
                    if not through[ray] or echo == paths.shape[1]:
                        break
                    left = paths[ray, echo]
            travelled += STEP_M
    return ranges, through
