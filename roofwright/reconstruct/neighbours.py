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
    smoothness, sums, trial = np.zeros(len(points)), np.zeros(SUMS), np.zeros(4)
    around = np.zeros((NEIGHBOURS, 3))
    for point in range(len(points)):
        count = 0
        while count < NEIGHBOURS and neighbours[point, count] != point:
            for axis in range(3):
                around[count, axis] = points[neighbours[point, count], axis] - points[point, axis]
            count += 1
        plane = tangents[point]
        own_m = plane[0] * points[point, 0] + plane[1] * points[point, 1] + plane[2] * points[point, 2] - plane[3]
        best = _support(around, count, plane, own_m, inlier_m)
        if best < 0.75 or abs(own_m) > inlier_m:
            best = 0.0
            for first in range(6):
                for second in range(first + 1, min(first + 4, count)):
                    if _span(around, first, second, trial):
                        support = _support(around, count, trial, 0.0, inlier_m)
                        if support > best:
                            best, plane[0], plane[1], plane[2] = support, trial[0], trial[1], trial[2]
            if best > 0:
                plane[3] = plane[0] * points[point, 0] + plane[1] * points[point, 1] + plane[2] * points[point, 2]
            clear(sums)
            add_point(sums, points, point, 1.0)
            for rank in range(NEIGHBOURS):
                if distance(tangents, point, points, neighbours[point, rank]) < inlier_m:
                    add_point(sums, points, neighbours[point, rank], 1.0)
            fit_plane(sums, plane)
        smoothness[point] = best
    return smoothness


@leaf
def _support(around: np.ndarray, count: int, normal: np.ndarray, own_m: float, inlier_m: float) -> float:
    """How well a plane suits the neighbours, given as offsets from a point that lies `own_m` above it."""
    total, scale = 0.0, 1 / inlier_m**2
    for rank in range(NEIGHBOURS):
        gap = normal[0] * around[rank, 0] + normal[1] * around[rank, 1] + normal[2] * around[rank, 2] + own_m
        total += max(1 - gap * gap * scale, 0.0) * (rank < count)
    return total / NEIGHBOURS


@leaf
def _span(around: np.ndarray, first: int, second: int, normal: np.ndarray) -> bool:
    """Write the normal of two offsets, unless they are nearly in line."""
    ux, uy, uz = around[first, 0], around[first, 1], around[first, 2]
    vx, vy, vz = around[second, 0], around[second, 1], around[second, 2]
    x, y, z = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
    square = x * x + y * y + z * z
    if square <= 0.15 * (ux * ux + uy * uy + uz * uz) * (vx * vx + vy * vy + vz * vz):
        return False
    scale = 1 / math.sqrt(square)
    normal[0], normal[1], normal[2] = x * scale, y * scale, z * scale
    return True
