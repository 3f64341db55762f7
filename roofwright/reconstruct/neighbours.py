"""Each point's nearest neighbours, and what they tell of the survey and the surface there."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from roofwright.geometry.planar import grouped
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.fitting import SUMS, add_point, clear, distance, fit_plane, mean_square
from roofwright.reconstruct.thresholds import MAX_POINTS, VOXEL_M

NEIGHBOURS = 10
INLIER_RANGE_M = (0.08, 0.16)  # tiles and gravel are this rough however good the sensor; beyond, roofs blur together
NOISE_TO_INLIER = 4.5  # three standard deviations, and the calmest quarter of small fits shows two thirds of one
# A survey is taken to be noisier than that only if even the calmest twentieth of a good many points says so.
NOISY_FROM_POINTS = 200
NOISIEST_M = 0.4
SEARCH_RINGS = 4


class Surface(NamedTuple):
    points: np.ndarray  # (n, 3)
    neighbours: np.ndarray  # (n, NEIGHBOURS), nearest first, padded with the point itself
    tangents: np.ndarray  # (n, 4) normal and offset of the plane through each point that suits most neighbours
    smoothness: np.ndarray  # (n,) from 0 to 1, how well that plane suits them


def thinned(points: np.ndarray, most: int = MAX_POINTS) -> np.ndarray:
    """One point a voxel, in an order that does not depend on the order given."""
    voxel_m = VOXEL_M
    while True:
        cells = ((points - points.min(axis=0)) / voxel_m).astype(np.int64)
        keys = (cells[:, 0] << 42) + (cells[:, 1] << 21) + cells[:, 2]
        kept = _one_a_key(points, keys, np.argsort(keys))
        if len(kept) <= most:
            return points[kept]
        voxel_m *= 1.3


@kernel
def _one_a_key(points: np.ndarray, keys: np.ndarray, order: np.ndarray) -> np.ndarray:
    kept, count = order.copy(), 0
    for point in order:
        last = kept[count - 1]
        if count == 0 or keys[point] != keys[last]:
            kept[count] = point
            count += 1
        elif (points[point, 0], points[point, 1], points[point, 2]) < (
            points[last, 0],
            points[last, 1],
            points[last, 2],
        ):
            kept[count - 1] = point
    return kept[:count]


def describe_surface(points: np.ndarray, area_m2: float) -> tuple[Surface, float, float]:
    """The surface, the spacing of its points and how far noise takes them from their planes, both in metres."""
    count = len(points)
    neighbours, reach = _nearest(points, 1.5 * math.sqrt(area_m2 / count))
    tangents, roughness = _plain_tangents(points, neighbours)
    reach.sort()
    roughness.sort()
    # The lower third is used because edges and holes only ever widen a neighbourhood.
    spacing_m = min(reach[count // 3] * math.sqrt(math.pi / NEIGHBOURS), 1.5 * math.sqrt(area_m2 / count))
    inlier_m = min(max(NOISE_TO_INLIER * roughness[count // 4], INLIER_RANGE_M[0]), INLIER_RANGE_M[1])
    if count >= NOISY_FROM_POINTS:
        inlier_m = max(inlier_m, min(NOISE_TO_INLIER * roughness[count // 20], NOISIEST_M))
    smoothness = _sharpen_tangents(points, neighbours, tangents, inlier_m)
    return Surface(points, neighbours, tangents, smoothness), max(spacing_m, VOXEL_M / 2), inlier_m


@kernel
def _nearest(points: np.ndarray, cell_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Neighbours in 3D, found through a grid on the plan, and the distance to the last."""
    count = len(points)
    x0, y0, x1, y1 = np.inf, np.inf, -np.inf, -np.inf
    for point in range(count):
        x, y = points[point, 0], points[point, 1]
        x0, y0, x1, y1 = min(x0, x), min(y0, y), max(x1, x), max(y1, y)
    cell_m = max(cell_m, math.sqrt((x1 - x0) * (y1 - y0) / (50 * count)))
    columns, rows = int((x1 - x0) / cell_m) + 1, int((y1 - y0) / cell_m) + 1
    cells = np.zeros(count, np.int64)
    for point in range(count):
        cells[point] = int((points[point, 0] - x0) / cell_m) * rows + int((points[point, 1] - y0) / cell_m)
    starts, members = grouped(cells, columns * rows)
    neighbours, reach, squares = np.zeros((count, NEIGHBOURS), np.int64), np.zeros(count), np.zeros(NEIGHBOURS)
    for point in range(count):
        column, row = divmod(cells[point], rows)
        for rank in range(NEIGHBOURS):
            neighbours[point, rank], squares[rank] = point, (SEARCH_RINGS * cell_m) ** 2
        for ring in range(SEARCH_RINGS + 1):
            for c in range(max(column - ring, 0), min(column + ring + 1, columns)):
                for r in range(row - ring, row + ring + 1, 1 if abs(c - column) == ring else 2 * ring):
                    if 0 <= r < rows:
                        for slot in range(starts[c * rows + r], starts[c * rows + r + 1]):
                            _offer(points, point, members[slot], neighbours, squares)
            if squares[-1] <= ((ring + 0.25) * cell_m) ** 2:
                break
        reach[point] = math.sqrt(squares[-1])
    return neighbours, reach


@leaf
def _offer(points: np.ndarray, point: int, other: int, neighbours: np.ndarray, squares: np.ndarray) -> None:
    square = (points[other, 0] - points[point, 0]) ** 2 + (points[other, 1] - points[point, 1]) ** 2
    square += (points[other, 2] - points[point, 2]) ** 2
    rank = NEIGHBOURS - 1
    if square < squares[rank] and other != point:
        while rank > 0 and squares[rank - 1] > square:
            neighbours[point, rank], squares[rank] = neighbours[point, rank - 1], squares[rank - 1]
            rank -= 1
        neighbours[point, rank], squares[rank] = other, square


@kernel
def _plain_tangents(points: np.ndarray, neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    tangents, roughness, sums = np.zeros((len(points), 4)), np.zeros(len(points)), np.zeros(SUMS)
    for point in range(len(points)):
        clear(sums)
        add_point(sums, points, point, 1.0)
        for rank in range(NEIGHBOURS):
            add_point(sums, points, neighbours[point, rank], 1.0)
        fit_plane(sums, tangents[point])
        roughness[point] = math.sqrt(mean_square(sums, tangents[point]))
    return tangents, roughness


@kernel
def _sharpen_tangents(points: np.ndarray, neighbours: np.ndarray, tangents: np.ndarray, inlier_m: float) -> np.ndarray:
    """Where neighbours straddle an edge, take the side that holds most of them. Returns the smoothness."""
    smoothness, sums, trial = np.zeros(len(points)), np.zeros(SUMS), np.zeros((1, 4))
    for point in range(len(points)):
        best = _support(points, neighbours, point, tangents[point], inlier_m)
        if best < 0.75 or distance(tangents, point, points, point) > inlier_m:
            best = 0.0
            for first in range(6):
                for second in range(first + 1, min(first + 4, NEIGHBOURS)):
                    if _span(points, point, neighbours[point, first], neighbours[point, second], trial[0]):
                        support = _support(points, neighbours, point, trial[0], inlier_m)
                        if support > best:
                            best = support
                            for term in range(4):
                                tangents[point, term] = trial[0, term]
            clear(sums)
            add_point(sums, points, point, 1.0)
            for rank in range(NEIGHBOURS):
                if distance(tangents, point, points, neighbours[point, rank]) < inlier_m:
                    add_point(sums, points, neighbours[point, rank], 1.0)
            fit_plane(sums, tangents[point])
        smoothness[point] = best
    return smoothness


@leaf
def _support(points: np.ndarray, neighbours: np.ndarray, point: int, plane: np.ndarray, inlier_m: float) -> float:
    total, scale = 0.0, 1 / inlier_m**2
    for rank in range(NEIGHBOURS):
        other = neighbours[point, rank]
        gap = plane[0] * points[other, 0] + plane[1] * points[other, 1] + plane[2] * points[other, 2] - plane[3]
        total += max(1 - gap * gap * scale, 0.0) * (other != point)
    return total / NEIGHBOURS


@leaf
def _span(points: np.ndarray, a: int, b: int, c: int, plane: np.ndarray) -> bool:
    """Write the plane through three points, unless they are nearly in line."""
    ux, uy, uz = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1], points[b, 2] - points[a, 2]
    vx, vy, vz = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1], points[c, 2] - points[a, 2]
    x, y, z = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
    square = x * x + y * y + z * z
    if square <= 0.15 * (ux * ux + uy * uy + uz * uz) * (vx * vx + vy * vy + vz * vz):
        return False
    scale = 1 / math.sqrt(square)
    plane[0], plane[1], plane[2] = x * scale, y * scale, z * scale
    plane[3] = (x * points[a, 0] + y * points[a, 1] + z * points[a, 2]) * scale
    return True
