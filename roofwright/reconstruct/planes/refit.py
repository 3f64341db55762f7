"""Refit planes and corners together, so that planes meet exactly at the corners that they share."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from roofwright.geometry.planar import ascending, grouped, height, norm, root
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.fitting import SUMS, add_point, covariance
from roofwright.reconstruct.planes.detection import FACING, LEVEL, WALL, RoofPlanes
from roofwright.reconstruct.planes.roof import GONE, INNER, ON_OUTLINE, Roof, joined, length, on_outline, stiffness
from roofwright.reconstruct.thresholds import Thresholds

ITERATIONS = 8
EXACT_M = 2e-5
RIGID = 300.0  # holds a level plane level and a facing one facing, in m² of lever arm
CORNER_STIFFNESS = 0.02  # keeps a corner from running far along planes that are nearly parallel
STEP_GIVE = 1e-2  # a step keeps its direction unless planes could not meet otherwise
MEETING_GIVE = 1e-9
SMALL_FACE_M2 = 10.0


class _Conditions(NamedTuple):
    """Each condition ties two or three blocks of unknowns. The planes are the first blocks, then come the vertices."""

    blocks: np.ndarray  # (c, 3) two planes and the vertex where they meet, or both ends of a step and -1
    gradients: np.ndarray  # (c, 3, 3)


@kernel
def fit_faces(
    roof: Roof, points: np.ndarray, point_planes: np.ndarray, found: RoofPlanes, limits: Thresholds
) -> np.ndarray:
    """Fit each plane to the points under its faces. Returns (k, 3, 3) how easily its a, b and c give way."""
    planes, sums, give = roof.planes, np.zeros((len(roof.planes), SUMS)), np.zeros((len(roof.planes), 3, 3))
    for point in range(len(points)):
        plane = point_planes[point]
        if plane >= 0 and found.labels[point] != WALL:
            gap = points[point, 2] - height(planes, plane, points[point, 0], points[point, 1])
            share = gap * gap / (1 + planes[plane, 0] ** 2 + planes[plane, 1] ** 2) / limits.refit_m**2
            add_point(sums[plane], points, point, max(1 - share, 0.0) ** 2 * limits.spacing_m**2)
    for plane in range(len(planes)):
        a, b, own = planes[plane, 0], planes[plane, 1], sums[plane]
        if own[0] < 1e-6:
            give[plane, 2, 2] = 100.0
            continue
        xx, xy, xz, yy, yz, _ = covariance(own)
        x, y, z = own[1] / own[0], own[2] / own[0], own[3] / own[0]
        hold = RIGID if found.freedoms[plane] == LEVEL else 0.05  # to the slope that the plane's own points gave
        xx, yy, xz, yz = xx + hold, yy + hold, xz + hold * a, yz + hold * b
        if found.freedoms[plane] == FACING:
            ux, uy = -b / norm(a, b), a / norm(a, b)
            xx, xy, yy = xx + RIGID * ux * ux, xy + RIGID * ux * uy, yy + RIGID * uy * uy
        aa, ab, bb = yy / (xx * yy - xy * xy), -xy / (xx * yy - xy * xy), xx / (xx * yy - xy * xy)
        if found.freedoms[plane] == FACING:
            along = ((aa * xz + ab * yz) * a + (ab * xz + bb * yz) * b) / (a * a + b * b)
            a, b = along * a, along * b
        elif found.freedoms[plane] != LEVEL:
            a, b = aa * xz + ab * yz, ab * xz + bb * yz
        planes[plane, 0], planes[plane, 1], planes[plane, 2] = a, b, z - a * x - b * y
        scale, block = (1 + a * a + b * b) / own[0], give[plane]
        block[0, 0], block[0, 1], block[1, 0], block[1, 1] = scale * aa, scale * ab, scale * ab, scale * bb
        block[0, 2] = block[2, 0] = -scale * (aa * x + ab * y)
        block[1, 2] = block[2, 1] = -scale * (ab * x + bb * y)
        block[2, 2] = scale * (1 + aa * x * x + 2 * ab * x * y + bb * y * y)
    return give


@kernel
def close_corners(roof: Roof, plane_give: np.ndarray, strain_m: float) -> bool:
    """Move planes and corners as little as the points allow until they meet. Returns whether they came to."""
    give, conditions = _block_give(roof, plane_give), _conditions(roof)
    count, first_vertex = len(conditions.blocks), len(roof.planes)
    starts, uses = grouped(conditions.blocks.reshape(3 * count), len(give))
    matrix, gaps, pushes = np.zeros((count, count)), np.zeros(count), np.zeros((count, 3, 3))
    before = roof.planes.copy()
    for iteration in range(ITERATIONS + 1):
        worst = _linearise(roof, conditions, gaps)
        if (iteration and worst < EXACT_M) or iteration == ITERATIONS:
            return worst < 10 * EXACT_M and _strain(roof, before) < strain_m
        for row in range(count):
            for column in range(row + 1):
                matrix[row, column] = 0.0
            is_step = conditions.blocks[row, 2] < 0
            matrix[row, row] = STEP_GIVE if is_step else MEETING_GIVE
            gaps[row] *= not (is_step and iteration > 1)  # let the planes have the last word
            for term in range(3 - is_step):
                block = conditions.blocks[row, term]
                for i in range(3):
                    pushes[row, term, i] = 0.0
                    for j in range(3):
                        pushes[row, term, i] += give[block, i, j] * conditions.gradients[row, term, j]
                for use in uses[starts[block] : starts[block + 1]]:
                    if use // 3 <= row:
                        for i in range(3):
                            matrix[row, use // 3] += pushes[row, term, i] * conditions.gradients[use // 3, use % 3, i]
        _solve(matrix, gaps)
        for row in range(count):
            for term in range(3):
                block = conditions.blocks[row, term]
                for i in range(3):
                    if 0 <= block < first_vertex:
                        roof.planes[block, i] -= gaps[row] * pushes[row, term, i]
                    elif block >= 0 and i < 2:
                        roof.xy[block - first_vertex, i] -= gaps[row] * pushes[row, term, i]
    return False


@leaf
def _strain(roof: Roof, before: np.ndarray) -> float:
    """How far the planes have moved at any corner of a face, square to themselves. Small faces count for less."""
    worst = 0.0
    for half in range(len(roof.origin)):
        plane, vertex = roof.side[half], roof.origin[half]
        if plane >= 0 and vertex != GONE:
            x, y, slope = roof.xy[vertex, 0], roof.xy[vertex, 1], norm(before[plane, 0], before[plane, 1])
            moved = abs(height(roof.planes, plane, x, y) - height(before, plane, x, y)) / norm(1.0, slope)
            worst = max(worst, moved * min(math.sqrt(roof.areas[plane] / SMALL_FACE_M2), 1.0))
    return worst


@kernel
def _block_give(roof: Roof, plane_give: np.ndarray) -> np.ndarray:
    """A corner of the outline stays, a vertex on the outline slides along it, and steps hold the others back."""
    first = len(plane_give)
    give, held = np.zeros((first + roof.counts[0], 3, 3)), np.zeros((roof.counts[0], 5))
    for plane in range(first):
        for term in range(9):
            give[plane, term // 3, term % 3] = plane_give[plane, term // 3, term % 3]
    for half in range(len(roof.origin)):
        vertex, nx, ny = roof.origin[half], roof.normals[half >> 1, 0], roof.normals[half >> 1, 1]
        if vertex != GONE and on_outline(roof, half):
            held[vertex, 3], held[vertex, 4] = -ny, nx
        elif vertex != GONE and not roof.crease[half >> 1]:
            weight = stiffness(roof, half)
            held[vertex, 0] += weight * nx * nx
            held[vertex, 1] += weight * nx * ny
            held[vertex, 2] += weight * ny * ny
    for vertex in range(len(held)):
        xx, xy, yy = held[vertex, 0] + CORNER_STIFFNESS, held[vertex, 1], held[vertex, 2] + CORNER_STIFFNESS
        block, tx, ty = give[first + vertex], held[vertex, 3], held[vertex, 4]
        if roof.rank[vertex] == INNER:
            scale = 1 / (xx * yy - xy * xy)
            block[0, 0], block[0, 1], block[1, 0], block[1, 1] = scale * yy, -scale * xy, -scale * xy, scale * xx
        elif roof.rank[vertex] == ON_OUTLINE:
            scale = 1 / (tx * tx * xx + 2 * tx * ty * xy + ty * ty * yy)
            block[0, 0], block[0, 1], block[1, 0], block[1, 1] = (
                scale * tx * tx,
                scale * tx * ty,
                scale * tx * ty,
                scale * ty * ty,
            )
    return give


@kernel
def _conditions(roof: Roof) -> _Conditions:
    """In order along the building, which keeps the system of a large one banded."""
    first, count = len(roof.planes), 0
    blocks, gradients = np.full((2 * len(roof.origin), 3), -1), np.zeros((2 * len(roof.origin), 3, 3))
    starts, halves = grouped(roof.origin, len(roof.xy))
    parents, xs = np.arange(first), np.zeros(roof.counts[0])
    for vertex in range(len(xs)):
        xs[vertex] = roof.xy[vertex, 0]
    for vertex in ascending(xs):
        for half in halves[starts[vertex] : starts[vertex + 1]]:
            if roof.side[half] >= 0:
                parents[roof.side[half]] = roof.side[half]
        for half in halves[starts[vertex] : starts[vertex + 1]]:
            left, right = roof.side[half], roof.side[half ^ 1]
            if joined(roof, half) and root(parents, left) != root(parents, right):
                parents[root(parents, left)] = root(parents, right)
                blocks[count, 0], blocks[count, 1], blocks[count, 2] = left, right, first + vertex
                count += 1
            if half % 2 == 0 and not roof.crease[half >> 1] and not on_outline(roof, half):
                far, nx, ny = roof.origin[half ^ 1], roof.normals[half >> 1, 0], roof.normals[half >> 1, 1]
                stray = nx * (roof.xy[far, 0] - roof.xy[vertex, 0]) + ny * (roof.xy[far, 1] - roof.xy[vertex, 1])
                if abs(stray) < 0.5 * length(roof, half):
                    blocks[count, 0], blocks[count, 1] = first + vertex, first + far
                    gradients[count, 0, 0], gradients[count, 0, 1] = nx, ny
                    gradients[count, 1, 0], gradients[count, 1, 1] = -nx, -ny
                    count += 1
    return _Conditions(blocks[:count], gradients[:count])


@leaf
def _linearise(roof: Roof, conditions: _Conditions, gaps: np.ndarray) -> float:
    """Write how far each condition is from holding, and its gradient. Returns the widest gap between planes."""
    first, worst, planes, xy = len(roof.planes), 0.0, roof.planes, roof.xy
    for row in range(len(gaps)):
        a, b, vertex = conditions.blocks[row, 0], conditions.blocks[row, 1], conditions.blocks[row, 2]
        gradient = conditions.gradients[row]
        if vertex < 0:
            gaps[row] = gradient[0, 0] * (xy[a - first, 0] - xy[b - first, 0])
            gaps[row] += gradient[0, 1] * (xy[a - first, 1] - xy[b - first, 1])
            continue
        x, y = xy[vertex - first, 0], xy[vertex - first, 1]
        gaps[row] = height(planes, a, x, y) - height(planes, b, x, y)
        gradient[0, 0], gradient[0, 1], gradient[0, 2] = x, y, 1.0
        gradient[1, 0], gradient[1, 1], gradient[1, 2] = -x, -y, -1.0
        gradient[2, 0], gradient[2, 1] = planes[a, 0] - planes[b, 0], planes[a, 1] - planes[b, 1]
        worst = max(worst, abs(gaps[row])) if math.isfinite(gaps[row]) else np.inf
    return worst


@kernel
def _solve(matrix: np.ndarray, values: np.ndarray) -> None:
    """Cholesky in place on the lower triangle, skipping each row's leading zeros."""
    count = len(values)
    firsts = np.zeros(count, np.int64)
    for row in range(count):
        while firsts[row] < row and matrix[row, firsts[row]] == 0:
            firsts[row] += 1
        for column in range(firsts[row], row + 1):
            total = matrix[row, column]
            for inner in range(max(firsts[row], firsts[column]), column):
                total -= matrix[row, inner] * matrix[column, inner]
            matrix[row, column] = (
                total / matrix[column, column] if column < row else math.sqrt(max(total, MEETING_GIVE))
            )
        for column in range(firsts[row], row):
            values[row] -= matrix[row, column] * values[column]
        values[row] /= matrix[row, row]
    for row in range(count - 1, -1, -1):
        values[row] /= matrix[row, row]
        for column in range(firsts[row], row):
            values[column] -= matrix[row, column] * values[row]
