"""One plane for each cell, by alpha expansion on misfit and border length."""

from __future__ import annotations

import numpy as np

from roofwright.geometry.planar import grouped
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.planes.cells import OUTSIDE, Cells
from roofwright.reconstruct.planes.energy import Energy, border_cost

HOPS = 4  # cells that a plane may spread past those it suits best, which keeps the work local
HOPELESS = 3.0  # in corners: a cell that fits a plane this much worse than its own stays put
SATURATED = 1e-12
KEPT = -1  # in `state`: the cell keeps its plane in this expansion


@kernel
def label_cells(energy: Energy) -> np.ndarray:
    cells, misfit = energy.cells, energy.misfit
    count, plane_count = misfit.shape
    labels = np.full(count, OUTSIDE)
    for cell in range(count):
        if cells.inside[cell]:
            labels[cell] = 0
            for plane in range(plane_count):
                labels[cell] = plane if misfit[cell, plane] < misfit[cell, labels[cell]] else labels[cell]
    starts, favourites = grouped(labels, plane_count)
    excess, capacity, scratch = np.zeros(count), np.zeros(len(cells.cell)), np.full((4, count), KEPT)
    state, queue, arrival, movable = scratch[0], scratch[1], scratch[2], scratch[3]
    for plane in range(plane_count):  # a second round was measured to gain nothing once labels are tidied
        size = _gather(energy, labels, plane, favourites[starts[plane] : starts[plane + 1]], movable, state, queue)
        for cell in movable[:size]:
            excess[cell] = misfit[cell, plane] - misfit[cell, labels[cell]] + 10 * SATURATED
        _build_network(energy, labels, plane, movable[:size], state, excess, capacity)
        _cut(cells, movable[:size], state, excess, capacity, queue, arrival)
        for cell in movable[:size]:
            labels[cell], state[cell] = labels[cell] if state[cell] == KEPT else plane, KEPT
    return labels


@leaf
def _gather(
    energy: Energy,
    labels: np.ndarray,
    plane: int,
    seeds: np.ndarray,
    movable: np.ndarray,
    state: np.ndarray,
    queue: np.ndarray,
) -> int:
    """Mark the cells that may move to a plane: those near the cells it suits best. Returns how many."""
    cells, head, size, hops, ring_end = energy.cells, 0, len(seeds), 0, len(seeds)
    for slot, cell in enumerate(seeds):
        queue[slot], state[cell] = cell, 0
    while head < size and hops < HOPS:
        half = first = cells.first[queue[head]]
        while True:
            other = cells.cell[half ^ 1]
            if cells.inside[other] and state[other] == KEPT:
                loss = energy.misfit[other, plane] - energy.misfit[other, labels[other]]
                if loss < HOPELESS * energy.corner_penalty:
                    queue[size], state[other] = other, 0
                    size += 1
            half = cells.following[half]
            if half == first:
                break
        head += 1
        if head == ring_end:
            hops, ring_end = hops + 1, size
    count = 0
    for cell in queue[:size]:
        if labels[cell] == plane:
            state[cell] = KEPT
        else:
            movable[count] = cell
            count += 1
    return count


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
