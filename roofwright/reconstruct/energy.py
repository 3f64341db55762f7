"""What a labelling of cells by planes costs: misfit to the points, plus a price on borders and corners."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from roofwright.geometry import height, norm, segment_distance
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.borders import Territory, pixel_at
from roofwright.reconstruct.cells import OUTSIDE, Cells, centre
from roofwright.reconstruct.lines import KIND, NX, NY, OBLIQUE_STEP, OUTLINE, SQUARE_STEP
from roofwright.reconstruct.planes import WALL, RoofPlanes
from roofwright.reconstruct.thresholds import Thresholds

FORBIDDEN = 1e6
PINCH_PRICE = 3.0  # in corners: as many as it takes to open a pinch
TALLEST_PRICED_M = 6.0  # of a step's wall: a real tower pays no more than a two-storey one
FULL_STEP_M = 0.2  # a lower step is priced as partly a crease
SAME_HEIGHT_M = 0.02
SPIKE_PRICE = 0.1  # per m² of rise above the whole building, however small the cell
GUESS_WEIGHT = 0.05  # of the nearest point's plane, which is all there is to go by in a gap


class Energy(NamedTuple):
    cells: Cells
    lines: np.ndarray
    planes: np.ndarray  # (k, 3)
    misfit: np.ndarray  # (cells, k)
    areas: np.ndarray  # (cells,)
    lengths: np.ndarray  # (edges,)
    step_prices: np.ndarray  # (edges,) per metre of a full step
    crease_price: float
    wall_price: float
    corner_price: float
    narrow_m: float


@kernel
def make_energy(cells: Cells, lines: np.ndarray, planes: np.ndarray, misfit: np.ndarray, limits: Thresholds) -> Energy:
    steps, lengths = np.zeros(len(cells.origin) // 2), np.zeros(len(cells.origin) // 2)
    for edge in range(len(steps)):
        a, b, line = cells.origin[2 * edge], cells.origin[2 * edge + 1], cells.line[2 * edge]
        length = norm(cells.xy[a, 0] - cells.xy[b, 0], cells.xy[a, 1] - cells.xy[b, 1])
        square = lines[line, KIND] in (OUTLINE, SQUARE_STEP) or abs(lines[line, NX] * lines[line, NY]) < 0.02
        factor = 1.0 if square else 1.5 if lines[line, KIND] == OBLIQUE_STEP else 3.0  # a wall seldom follows a hip
        steps[edge], lengths[edge] = limits.step_price * factor, length
    areas = np.zeros(len(cells.first))
    for cell in range(len(areas)):
        areas[cell] = centre(cells, cell)[2]
    corner_price = limits.corner_price + limits.corner_points * limits.spacing_m**2
    return Energy(
        cells,
        lines,
        planes,
        misfit,
        areas,
        lengths,
        steps,
        limits.crease_price,
        limits.wall_price,
        corner_price,
        limits.narrow_m,
    )


@leaf
def _cost(distance_m: float, limits: Thresholds) -> float:
    distance_m = min(distance_m, limits.far_m)
    return distance_m * distance_m / (distance_m + limits.knee_m)


@kernel
def cell_misfit(
    cells: Cells, points: np.ndarray, roof: RoofPlanes, territory: Territory, edges: np.ndarray, limits: Thresholds
) -> np.ndarray:
    """(cells, planes): how badly each plane suits each cell."""
    planes, count = roof.planes, len(roof.planes)
    misfit, cosines = np.zeros((len(cells.first), count)), np.zeros(count)
    lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
    for plane in range(count):
        cosines[plane] = 1 / math.sqrt(1 + planes[plane, 0] ** 2 + planes[plane, 1] ** 2)
    for point in range(len(points)):
        x, y, z, own = points[point, 0], points[point, 1], points[point, 2], roof.labels[point]
        weight = limits.spacing_m**2 * (
            1.0 if own >= 0 else limits.clutter_weight / 4 if own == WALL else limits.clutter_weight
        )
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
        owner = territory.owners[pixel_at(territory, x, y)]
        guess = height(planes, roof.labels[owner] if owner >= 0 else count - 1, x, y)
        for plane in range(count):
            low, high = _height_range(cells, cell, planes, plane)
            slack = limits.overshoot_m + limits.spacing_m * norm(planes[plane, 0], planes[plane, 1])
            overshoot = max(high - highest[plane] - slack, (lowest[plane] - slack - low) / 2, 0.0)
            doubt = _cost(abs(height(planes, plane, x, y) - guess) * cosines[plane], limits)
            misfit[cell, plane] += area * GUESS_WEIGHT * (doubt + overshoot * (1 + overshoot))
            misfit[cell, plane] += SPIKE_PRICE * max(high - top - 2 * limits.overshoot_m, 0.0) ** 2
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


@leaf
def border_cost(energy: Energy, half: int, left: int, right: int) -> float:
    """The price of two planes meeting along a half-edge. It is a metric, as graph cuts need."""
    if left == right or min(left, right) == OUTSIDE:
        return 0.0
    planes, xy, a, b = energy.planes, energy.cells.xy, energy.cells.origin[half], energy.cells.origin[half ^ 1]
    dx, dy, dz = (
        planes[left, 0] - planes[right, 0],
        planes[left, 1] - planes[right, 1],
        planes[left, 2] - planes[right, 2],
    )
    jump = (abs(dx * xy[a, 0] + dy * xy[a, 1] + dz) + abs(dx * xy[b, 0] + dy * xy[b, 1] + dz)) / 2
    step = energy.step_prices[half >> 1] * min(jump / FULL_STEP_M, 1.0) + energy.wall_price * min(
        jump, TALLEST_PRICED_M
    )
    return energy.lengths[half >> 1] * (energy.crease_price + step)


@leaf
def corner_cost(energy: Energy, labels: np.ndarray, start: int) -> float:
    """The price of the solid's vertices over the plan vertex that a half-edge leaves."""
    cells, lines = energy.cells, energy.lines
    x, y = cells.xy[cells.origin[start], 0], cells.xy[cells.origin[start], 1]
    borders, jumps, turns, first_sign, last_sign, first_line, last_line = 0, 0, 0, 0, 0, 0, 0
    seen, repeated, on_outline, half = (-2, -2, -2, -2), False, False, start
    while True:
        left, right = labels[cells.cell[half]], labels[cells.cell[half ^ 1]]
        if left != right:
            first_line, last_line = first_line if borders else cells.line[half], cells.line[half]
            borders += 1
            repeated |= right in seen
            seen = (right, seen[0], seen[1], seen[2])
            on_outline |= left == OUTSIDE
            rise = 0.0 if right == OUTSIDE else height(energy.planes, right, x, y)
            rise -= 0.0 if left == OUTSIDE else height(energy.planes, left, x, y)
            if abs(rise) > SAME_HEIGHT_M:
                sign = 1 if rise > 0 else -1
                turns += sign == -last_sign
                jumps, first_sign, last_sign = jumps + 1, first_sign if jumps else sign, sign
        half = cells.following[half ^ 1]
        if half == start:
            break
    if borders == 0:
        return 0.0
    if (
        borders == 2
        and abs(lines[first_line, NX] * lines[last_line, NY] - lines[first_line, NY] * lines[last_line, NX]) < 1e-6
    ):
        return 0.0
    pinched = repeated or turns + (first_sign == -last_sign) > 2
    return energy.corner_price * (max(jumps - on_outline, 1) + PINCH_PRICE * pinched)
