"""What a labelling of cells by planes costs: misfit to the points, plus a penalty on borders and corners."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from roofwright.geometry.planar import height, norm
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.planes.cells import OUTSIDE, Cells, centre
from roofwright.reconstruct.planes.lines import KIND, NX, NY, OBLIQUE_STEP, OUTLINE, SQUARE_STEP
from roofwright.reconstruct.thresholds import Thresholds

PINCH_PENALTY = 3.0  # in corners: as many as it takes to open a pinch
TALLEST_PENALISED_M = 6.0  # of a step's wall: a real tower pays no more than a two-storey one
FULL_STEP_M = 0.2  # a lower step is penalised as partly a crease
SAME_HEIGHT_M = 0.02


class Energy(NamedTuple):
    cells: Cells
    lines: np.ndarray
    planes: np.ndarray  # (k, 3)
    misfit: np.ndarray  # (cells, k)
    areas: np.ndarray  # (cells,)
    lengths: np.ndarray  # (edges,)
    step_penalties: np.ndarray  # (edges,) per metre of a full step
    border_shares: np.ndarray  # (edges,) of the usual penalty, which is less where a network expects a border
    corner_shares: np.ndarray  # (vertices,) the same for corners
    crease_penalty: float
    wall_penalty: float
    corner_penalty: float
    narrow_m: float
    slenderness: float


@kernel
def make_energy(cells: Cells, lines: np.ndarray, planes: np.ndarray, misfit: np.ndarray, limits: Thresholds) -> Energy:
    steps, lengths = np.zeros(len(cells.origin) // 2), np.zeros(len(cells.origin) // 2)
    for edge in range(len(steps)):
        a, b, line = cells.origin[2 * edge], cells.origin[2 * edge + 1], cells.line[2 * edge]
        length = norm(cells.xy[a, 0] - cells.xy[b, 0], cells.xy[a, 1] - cells.xy[b, 1])
        square = lines[line, KIND] in (OUTLINE, SQUARE_STEP) or abs(lines[line, NX] * lines[line, NY]) < 0.02
        factor = 1.0 if square else 1.5 if lines[line, KIND] == OBLIQUE_STEP else 3.0  # a wall seldom follows a hip
        steps[edge], lengths[edge] = limits.step_penalty * factor, length
    areas = np.zeros(len(cells.first))
    for cell in range(len(areas)):
        areas[cell] = centre(cells, cell)[2]
    corner_penalty = limits.corner_penalty + limits.corner_points * max(limits.spacing_m, limits.finest_spacing_m) ** 2
    return Energy(
        cells,
        lines,
        planes,
        misfit,
        areas,
        lengths,
        steps,
        np.ones(len(steps)),
        np.ones(len(cells.xy)),
        limits.crease_penalty,
        limits.wall_penalty,
        corner_penalty,
        limits.narrow_m,
        limits.slenderness,
    )


@leaf
def border_cost(energy: Energy, half: int, left: int, right: int) -> float:
    """The penalty of two planes meeting along a half-edge. It is a metric, as graph cuts need."""
    if left == right or min(left, right) == OUTSIDE:
        return 0.0
    planes, xy, a, b = energy.planes, energy.cells.xy, energy.cells.origin[half], energy.cells.origin[half ^ 1]
    dx, dy, dz = (
        planes[left, 0] - planes[right, 0],
        planes[left, 1] - planes[right, 1],
        planes[left, 2] - planes[right, 2],
    )
    jump = (abs(dx * xy[a, 0] + dy * xy[a, 1] + dz) + abs(dx * xy[b, 0] + dy * xy[b, 1] + dz)) / 2
    step = energy.step_penalties[half >> 1] * min(jump / FULL_STEP_M, 1.0) + energy.wall_penalty * min(
        jump, TALLEST_PENALISED_M
    )
    return energy.lengths[half >> 1] * energy.border_shares[half >> 1] * (energy.crease_penalty + step)


@leaf
def corner_cost(energy: Energy, labels: np.ndarray, start: int) -> float:
    """The penalty of the solid's vertices over the plan vertex that a half-edge leaves."""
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
    return energy.corner_penalty * (
        max(jumps - on_outline, 1) * energy.corner_shares[cells.origin[start]] + PINCH_PENALTY * pinched
    )
