"""One plane for each cell, by alpha expansion on misfit and border length."""

from __future__ import annotations

import numpy as np

from roofwright.jit import kernel, leaf
from roofwright.reconstruct.cells import OUTSIDE, Cells
from roofwright.reconstruct.energy import Energy, border_cost

ROUNDS = 2
SATURATED = 1e-12
KEPT = -1  # in `state`: the cell keeps its plane in this expansion


@kernel
def label_cells(energy: Energy) -> np.ndarray:
    cells, misfit = energy.cells, energy.misfit
    count, plane_count = misfit.shape
    labels, most_to_gain = np.full(count, OUTSIDE), np.zeros(count)
    for cell in range(count):
        if cells.inside[cell]:
            labels[cell] = 0
            for plane in range(plane_count):
                labels[cell] = plane if misfit[cell, plane] < misfit[cell, labels[cell]] else labels[cell]
    for half in range(len(cells.cell)):
        most_to_gain[cells.cell[half]] += energy.step_prices[half >> 1] + energy.crease_prices[half >> 1]
    excess, capacity, scratch = np.zeros(count), np.zeros(len(cells.cell)), np.zeros((4, count), np.int64)
    state, queue, arrival, movable = scratch[0], scratch[1], scratch[2], scratch[3]
    for turn in range(ROUNDS * plane_count):
        plane, size = turn % plane_count, 0
        for cell in range(count):
            state[cell] = KEPT
            if cells.inside[cell] and labels[cell] != plane:
                excess[cell] = misfit[cell, plane] - misfit[cell, labels[cell]] + 10 * SATURATED
                if excess[cell] < most_to_gain[cell]:
                    state[cell], movable[size] = 0, cell
                    size += 1
        _build_network(energy, labels, plane, movable[:size], state, excess, capacity)
        _cut(cells, movable[:size], state, excess, capacity, queue, arrival)
        for cell in movable[:size]:
            if state[cell] != KEPT:
                labels[cell] = plane
    return labels


@leaf
def _build_network(
    energy: Energy,
    labels: np.ndarray,
    plane: int,
    movable: np.ndarray,
    state: np.ndarray,
    excess: np.ndarray,
    capacity: np.ndarray,
) -> None:
    """Half-edges are the arcs. A cell's excess is what it costs to move it to the plane."""
    cells = energy.cells
    for cell in movable:
        half = cells.first[cell]
        while True:
            other = cells.cell[half ^ 1]
            if state[other] == KEPT or other > cell:
                neither = border_cost(energy, half, labels[cell], labels[other])
                only_this = border_cost(energy, half, plane, labels[other])
                if state[other] == KEPT:
                    excess[cell] += only_this - neither
                else:  # split evenly, so that within one region no cell has to pass anything on
                    only_other = border_cost(energy, half, labels[cell], plane)
                    both_ways = max(only_this + only_other - neither, 0.0) / 2
                    capacity[half], capacity[half ^ 1] = both_ways, both_ways
                    excess[cell] += only_this - neither - both_ways
                    excess[other] += only_other - neither - both_ways
            half = cells.following[half]
            if half == cells.first[cell]:
                break


@leaf
def _cut(
    cells: Cells,
    movable: np.ndarray,
    state: np.ndarray,
    excess: np.ndarray,
    capacity: np.ndarray,
    queue: np.ndarray,
    arrival: np.ndarray,
) -> None:
    """Push each excess to the nearest shortfalls. Cells that an unspent excess still reaches become KEPT."""
    search = 0
    for source in movable:
        while state[source] != KEPT and excess[source] > SATURATED:
            search += 1
            queue[0], state[source] = source, search
            head, size, pushed = 0, 1, False
            while head < size and excess[source] > SATURATED:
                cell = queue[head]
                head += 1
                if excess[cell] < -SATURATED:
                    pushed = True
                    if not _push(cells, source, cell, excess, capacity, arrival):
                        break
                half = cells.first[cell]
                while True:
                    other = cells.cell[half ^ 1]
                    if state[other] != KEPT and state[other] != search and capacity[half] > SATURATED:
                        queue[size], state[other], arrival[other] = other, search, half
                        size += 1
                    half = cells.following[half]
                    if half == cells.first[cell]:
                        break
            if not pushed:
                for slot in range(size):
                    state[queue[slot]] = KEPT


@leaf
def _push(cells: Cells, source: int, sink: int, excess: np.ndarray, capacity: np.ndarray, arrival: np.ndarray) -> bool:
    """Send what the path allows. Returns whether that filled the sink."""
    flow, cell = min(excess[source], -excess[sink]), sink
    while cell != source:
        flow, cell = min(flow, capacity[arrival[cell]]), cells.cell[arrival[cell]]
    cell = sink
    while cell != source:
        capacity[arrival[cell]] -= flow
        capacity[arrival[cell] ^ 1] += flow
        cell = cells.cell[arrival[cell]]
    excess[source] -= flow
    excess[sink] += flow
    return excess[sink] >= -SATURATED
