"""Cutting a file that is too large for memory into cells of about equal numbers of points."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from roofwright.store.manifest import Box

MOST_TILE_POINTS = 16_000_000  # which take a worker about 1 GB to put in order
CELL_POINTS = 8_000_000  # half of that, since cells are cut from a sample and come out uneven
SAMPLES_A_CELL, FEWEST_SAMPLES_A_CELL = 64, 8
FAR_M = 1e30  # the outer cells have no outer edge, and JSON has no infinity
EVERYWHERE = (-FAR_M, -FAR_M, FAR_M, FAR_M)


def cell_count(point_count: int) -> int:
    return math.ceil(point_count / CELL_POINTS) if point_count > MOST_TILE_POINTS else 1


def cut_cells(sample: np.ndarray, bounds: Box, count: int) -> list[Box]:
    """Up to `count` boxes that fill the plane, each with an equal share of an (n, 2) sample of the points.

    If the sample is too small, the points are taken to be spread evenly within `bounds`.
    """
    if len(np.unique(sample, axis=0)) < FEWEST_SAMPLES_A_CELL * count:
        side = math.isqrt(SAMPLES_A_CELL * count)
        axes = np.meshgrid(np.linspace(bounds[0], bounds[2], side), np.linspace(bounds[1], bounds[3], side))
        sample = np.reshape(axes, (2, -1)).T
    return list(_cut(sample, EVERYWHERE, count))


def in_cell(xyz: np.ndarray, box: Box) -> np.ndarray:
    x, y = xyz[:, 0], xyz[:, 1]
    return (x >= box[0]) & (x < box[2]) & (y >= box[1]) & (y < box[3])


def halves(box: Box, axis: int, cut_m: float) -> tuple[Box, Box]:
    x0, y0, x1, y1 = box
    return ((x0, y0, x1, cut_m), (x0, cut_m, x1, y1)) if axis else ((x0, y0, cut_m, y1), (cut_m, y0, x1, y1))


def _cut(sample: np.ndarray, box: Box, count: int) -> Iterator[Box]:
    if count > 1:
        low, high = np.quantile(sample, [0.1, 0.9], axis=0)
        axis, first_count = int(np.argmax(high - low)), count // 2
        cut_m = float(np.round(np.quantile(sample[:, axis], first_count / count)))
        is_first = sample[:, axis] < cut_m
        if is_first.any() and not is_first.all():
            first, second = halves(box, axis, cut_m)
            yield from _cut(sample[is_first], first, first_count)
            yield from _cut(sample[~is_first], second, count - first_count)
            return
    yield box
