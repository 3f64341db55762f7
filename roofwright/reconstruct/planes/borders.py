"""Where the points of one plane give way to those of another, seen from above."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from roofwright.geometry.planar import grouped, norm
from roofwright.jit import kernel, leaf

MAX_PIXELS = 2_000_000


class NearestPoints(NamedTuple):
    """A raster over the plan that gives each pixel to the nearest point on a roof plane."""

    owners: np.ndarray  # (columns, rows) point index, -1 if there is no such point at all
    inside: np.ndarray  # (columns, rows) bool, within the outline
    x0: float
    y0: float
    pixel_m: float


class Borders(NamedTuple):
    """Pairs of points on different planes whose territories touch, sorted by the two planes."""

    ends: np.ndarray  # (k, 4) x and y of the point on the lower-numbered plane, then of the other
    lengths: np.ndarray  # (k,) metres of border that the pair shares
    planes: np.ndarray  # (k, 2)


@kernel
def share_out(points: np.ndarray, labels: np.ndarray, edges: np.ndarray, pixel_m: float) -> NearestPoints:
    x0, y0, x1, y1 = np.inf, np.inf, -np.inf, -np.inf
    for edge in range(len(edges)):
        x, y = edges[edge, 0], edges[edge, 1]
        x0, y0, x1, y1 = min(x0, x), min(y0, y), max(x1, x), max(y1, y)
    pixel_m = max(pixel_m, math.sqrt((x1 - x0) * (y1 - y0) / MAX_PIXELS))
    columns, rows = int((x1 - x0) / pixel_m) + 1, int((y1 - y0) / pixel_m) + 1
    owners, squares = np.full((columns, rows), -1), np.full((columns, rows), np.inf)
    nearest_points = NearestPoints(owners, np.zeros((columns, rows), np.bool_), x0, y0, pixel_m)
    for point in range(len(points)):
        if labels[point] >= 0:
            column, row = pixel_at(nearest_points, points[point, 0], points[point, 1])
            _claim(nearest_points, squares, points, column, row, point)
    for sweep in range(2):  # there and back hands the nearest point on from pixel to pixel
        stride = 1 - 2 * sweep
        for c in range(columns):
            column = columns - 1 - c if sweep else c
            for r in range(rows):
                row = rows - 1 - r if sweep else r
                if c > 0:
                    for beside in range(max(row - 1, 0), min(row + 2, rows)):
                        _claim(nearest_points, squares, points, column, row, owners[column - stride, beside])
                if r > 0:
                    _claim(nearest_points, squares, points, column, row, owners[column, row - stride])
            for r in range(rows - 2, -1, -1):
                row = rows - 1 - r if sweep else r
                _claim(nearest_points, squares, points, column, row, owners[column, row + stride])
    _fill_outline(nearest_points, edges)
    return nearest_points


@leaf
def pixel_at(nearest_points: NearestPoints, x: float, y: float) -> tuple[int, int]:
    columns, rows = nearest_points.owners.shape
    column, row = (
        int((x - nearest_points.x0) / nearest_points.pixel_m),
        int((y - nearest_points.y0) / nearest_points.pixel_m),
    )
    return min(max(column, 0), columns - 1), min(max(row, 0), rows - 1)


@leaf
def _claim(
    nearest_points: NearestPoints, squares: np.ndarray, points: np.ndarray, column: int, row: int, point: int
) -> None:
    if point >= 0 and point != nearest_points.owners[column, row]:
        dx = nearest_points.x0 + (column + 0.5) * nearest_points.pixel_m - points[point, 0]
        dy = nearest_points.y0 + (row + 0.5) * nearest_points.pixel_m - points[point, 1]
        if dx * dx + dy * dy < squares[column, row]:
            nearest_points.owners[column, row], squares[column, row] = point, dx * dx + dy * dy


@leaf
def _fill_outline(nearest_points: NearestPoints, edges: np.ndarray) -> None:
    inside, pixel_m = nearest_points.inside, nearest_points.pixel_m
    for edge in range(len(edges)):
        ax, ay = (
            (edges[edge, 0] - nearest_points.x0) / pixel_m - 0.5,
            (edges[edge, 1] - nearest_points.y0) / pixel_m - 0.5,
        )
        bx, by = (
            (edges[edge, 2] - nearest_points.x0) / pixel_m - 0.5,
            (edges[edge, 3] - nearest_points.y0) / pixel_m - 0.5,
        )
        for column in range(max(math.ceil(min(ax, bx)), 0), min(math.ceil(max(ax, bx)), inside.shape[0])):
            row = max(math.ceil(ay + (column - ax) * (by - ay) / (bx - ax)), 0)
            if row < inside.shape[1]:
                inside[column, row] ^= True
    for column in range(inside.shape[0]):
        for row in range(1, inside.shape[1]):
            inside[column, row] ^= inside[column, row - 1]


@kernel
def find_borders(nearest_points: NearestPoints, points: np.ndarray, labels: np.ndarray, plane_count: int) -> Borders:
    owners, inside = nearest_points.owners, nearest_points.inside
    columns, rows = owners.shape
    # Pairs are chained by their first point, so that a repeated one is found without a search.
    latest, links, count = np.full(len(points), -1), np.zeros((4 * len(points), 3), np.int64), 0
    lengths, keys = np.zeros(len(links)), np.full(len(links), -1)
    for column in range(columns):
        for row in range(rows):
            for axis in range(2):
                c, r = column + 1 - axis, row + axis
                if c == columns or r == rows or not (inside[column, row] and inside[c, r]):
                    continue
                a, b = owners[column, row], owners[c, r]
                if a == b or labels[a] == labels[b] or count == len(links):
                    continue
                a, b = (a, b) if labels[a] < labels[b] else (b, a)
                pair = latest[a]
                while pair >= 0 and links[pair, 1] != b:
                    pair = links[pair, 2]
                if pair < 0:
                    pair = count
                    links[pair, 0], links[pair, 1], links[pair, 2] = a, b, latest[a]
                    latest[a], keys[pair] = pair, labels[a] * plane_count + labels[b]
                    count += 1
                dx, dy = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
                lengths[pair] += (
                    nearest_points.pixel_m * norm(dx, dy) / max(abs(dx) + abs(dy), 1e-9)
                )  # undoes the staircase
    _, order = grouped(keys, plane_count * plane_count)
    borders = Borders(np.zeros((count, 4)), np.zeros(count), np.zeros((count, 2), np.int64))
    for rank in range(count):
        borders.lengths[rank] = lengths[order[rank]]
        for side in range(2):
            point = links[order[rank], side]
            borders.ends[rank, 2 * side], borders.ends[rank, 2 * side + 1] = points[point, 0], points[point, 1]
            borders.planes[rank, side] = labels[point]
    return borders
