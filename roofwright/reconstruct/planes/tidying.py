"""Drop the faces, notches and staircases that do not pay for their corners.

A graph cut cannot penalty corners, so this is a local search: it hands whole regions, and pieces that a line cuts
off from a region, to a neighbouring plane.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from roofwright.geometry.planar import ascending, height
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.planes.cells import OUTSIDE
from roofwright.reconstruct.planes.energy import Energy, border_cost, corner_cost
from roofwright.reconstruct.planes.regions import split_regions

ROUNDS = 7
TRIMMING_ROUNDS = 2
LARGEST_PIECE = 60  # cells
NO_LINE = -1
WIDE_M = 1.0  # a strip this wide, or a tower twice as wide, is kept however tall
NARROW_PENALTY = 4.0  # per m² that a strip lacks of the least width: more than any misfit


class _Search(NamedTuple):
    labels: np.ndarray  # (cells,)
    corners: np.ndarray  # (vertices,) present penalty
    piece: np.ndarray  # the cells that would move
    rim: np.ndarray  # the half-edges around them
    cell_marks: np.ndarray  # (cells,) the last move that took the cell in
    plane_marks: np.ndarray  # (planes,) the last move that tried the plane
    changed: np.ndarray  # (vertices,) the last round in which a move touched the vertex
    failures: np.ndarray  # (cells, 3) the moves made when it last failed to move alone and with others, and their line
    clock: np.ndarray  # moves tried, the round, and moves made


@kernel
def tidy_labels(energy: Energy, labels: np.ndarray) -> None:
    cells = energy.cells
    leaving = np.zeros(len(cells.xy), np.int64)
    search = _Search(
        labels, np.zeros(len(cells.xy)), np.zeros(len(labels), np.int64), np.zeros(len(cells.cell), np.int64),
        np.zeros(len(labels), np.int64), np.zeros(len(energy.planes), np.int64), np.zeros(len(cells.xy), np.int64),
        np.full((len(labels), 3), -1), np.zeros(3, np.int64),
    )  # fmt: skip
    for half in range(len(cells.origin)):
        leaving[cells.origin[half]] = half
    for vertex in range(len(leaving)):
        search.corners[vertex] = corner_cost(energy, labels, leaving[vertex])
    for turn in range(ROUNDS):
        search.clock[1], moved = turn + 1, False
        for half in range(len(cells.origin)):
            vertex, left, right = cells.origin[half], cells.cell[half], cells.cell[half ^ 1]
            if search.corners[vertex] == 0 or labels[left] == OUTSIDE or search.changed[vertex] < turn:
                continue
            for side in range(2 if labels[left] == labels[right] else 0):
                moved |= _try_piece(energy, search, cells.cell[half ^ side], (cells.line[half], LARGEST_PIECE))
            moved |= _try_piece(energy, search, left, (NO_LINE, 1))
        if moved and turn < TRIMMING_ROUNDS:  # a region is judged in its best shape
            continue
        for cell in _smallest_first(energy, labels):
            moved |= _try_piece(energy, search, cell, (NO_LINE, len(labels)))
        if not moved:
            break


@kernel
def _smallest_first(energy: Energy, labels: np.ndarray) -> np.ndarray:
    """One cell of each region. A large region that came first could be rid of its dormers by joining them."""
    regions, sources = split_regions(energy.cells, labels)
    areas, seeds = np.zeros(len(sources)), np.zeros(len(sources), np.int64)
    for cell, region in enumerate(regions):
        if region != OUTSIDE:
            areas[region], seeds[region] = areas[region] + energy.areas[cell], cell
    order = ascending(areas)
    for rank in range(len(order)):
        order[rank] = seeds[order[rank]]
    return order


@leaf
def _try_piece(energy: Energy, search: _Search, seed: int, bounds: tuple[int, int]) -> bool:
    """Move the seed's region, within `bounds` (a line, a size), to the neighbour that lowers the energy most."""
    cells, labels = energy.cells, search.labels
    failures, line, most = search.failures, bounds[0], bounds[1]
    if failures[seed, int(most > 1)] == search.clock[2] and (most == 1 or failures[seed, 2] == line):
        return False
    size, rim_size = _collect(energy, search, seed, line, most)
    own, at_stake = labels[seed], 0.0
    for slot in range(rim_size):
        half = search.rim[slot]
        at_stake += search.corners[cells.origin[half]] + border_cost(energy, half, own, labels[cells.cell[half ^ 1]])
    at_stake += _narrowness(energy, search, size, rim_size) if rim_size else 0.0
    best, best_change = own, -1e-9
    for slot in range(rim_size):
        plane = labels[cells.cell[search.rim[slot] ^ 1]]
        if plane in (own, OUTSIDE) or search.plane_marks[plane] == search.clock[0]:
            continue
        search.plane_marks[plane], change = search.clock[0], -at_stake
        for member in range(size):
            change += energy.misfit[search.piece[member], plane] - energy.misfit[search.piece[member], own]
        if change >= best_change:
            continue
        _relabel(search, size, plane)
        for other in range(rim_size):
            half = search.rim[other]
            change += border_cost(energy, half, plane, labels[cells.cell[half ^ 1]]) + corner_cost(energy, labels, half)
            if change >= best_change:
                break
        _relabel(search, size, own)
        if change < best_change:
            best, best_change = plane, change
    if best == own:
        for cell in search.piece[:size]:
            failures[cell, int(most > 1)], failures[cell, 2] = search.clock[2], line if most > 1 else failures[cell, 2]
        return False
    search.clock[2] += 1
    _relabel(search, size, best)
    for slot in range(rim_size):
        vertex = cells.origin[search.rim[slot]]
        search.corners[vertex], search.changed[vertex] = corner_cost(energy, labels, search.rim[slot]), search.clock[1]
    return True


@leaf
def _narrowness(energy: Energy, search: _Search, size: int, rim_size: int) -> float:
    """What it is worth to be rid of the piece because it is a sliver, a fin, a spike or a trench."""
    cells, own = energy.cells, search.labels[search.piece[0]]
    area, exposed, attached, inner, wall = 0.0, 0.0, 0.0, 1e-9, 0.0
    for half in search.rim[:rim_size]:
        other, length = search.labels[cells.cell[half ^ 1]], energy.lengths[half >> 1]
        attached, exposed = attached + length * (other == own), exposed + length * (other != own)
        if other not in (own, OUTSIDE):
            x, y = cells.xy[cells.origin[half], 0], cells.xy[cells.origin[half], 1]
            inner, wall = (
                inner + length,
                wall + length * (height(energy.planes, own, x, y) - height(energy.planes, other, x, y)),
            )
    if attached > exposed / 4:
        return 0.0
    for member in range(size):
        area += energy.areas[search.piece[member]]
    least_m = min(max(energy.narrow_m, energy.slenderness * wall / inner), WIDE_M)
    return NARROW_PENALTY * max(least_m * exposed / 2 - area, 0.0)


@leaf
def _relabel(search: _Search, size: int, plane: int) -> None:
    for member in range(size):
        search.labels[search.piece[member]] = plane


@leaf
def _collect(energy: Energy, search: _Search, seed: int, line: int, most: int) -> tuple[int, int]:
    """Fill `piece` and `rim`, and return their sizes. There is no rim if the piece outgrows `most` cells, above 1."""
    cells, marks = energy.cells, search.cell_marks
    search.clock[0] += 1
    mark = search.clock[0]
    search.piece[0], marks[seed] = seed, mark
    head, size, found = 0, 1, 0
    while head < size:
        first = half = cells.first[search.piece[head]]
        head += 1
        while True:
            other = cells.cell[half ^ 1]
            if marks[other] != mark:
                if most > 1 and search.labels[other] == search.labels[seed] and cells.line[half] != line:
                    if size == most:
                        return size, 0
                    search.piece[size], marks[other] = other, mark
                    size += 1
                else:
                    search.rim[found] = half
                    found += 1
            half = cells.following[half]
            if half == first:
                break
    kept = 0
    for slot in range(found):  # the piece may have come round the line's end, to its far side
        if marks[cells.cell[search.rim[slot] ^ 1]] != mark:
            search.rim[kept] = search.rim[slot]
            kept += 1
    return size, kept
