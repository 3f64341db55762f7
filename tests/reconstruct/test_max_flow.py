"""The minimum cut behind the labelling of cells, against SciPy's maximum flow."""

import numba
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from roofwright.reconstruct.planes.cells import Cells
from roofwright.reconstruct.planes.labelling import KEPT, _cut


@numba.njit
def source_side(cells, order, excess, capacity):
    """Only compiled code can call the kernel."""
    state, queue, arrival = np.zeros((3, len(order)), np.int64)
    _cut(cells, order, state, excess, capacity, queue, arrival)
    return state == KEPT


def random_graph(random):
    """A ring with chords, as cells with half-edges for arcs. Some arcs are parallel, and some have no capacity."""
    count = int(random.integers(2, 40))
    starts = np.append(np.arange(count), random.integers(count, size=random.integers(2 * count)))
    steps = np.append(np.ones(count, int), random.integers(1, count, len(starts) - count))
    cell = np.column_stack([starts, (starts + steps) % count]).ravel()
    following, first = np.zeros(len(cell), np.int64), np.zeros(count, np.int64)
    for each in range(count):
        own = np.flatnonzero(cell == each)
        following[own], first[each] = np.roll(own, -1), own[0]
    cells = Cells(np.zeros((0, 2)), cell, following, cell, cell, first, np.ones(count, bool), first)
    return cells, random.integers(-20, 21, count), random.integers(0, random.integers(2, 16), len(cell))


def reference_flow(tails, heads, excess, capacity):
    nodes, source, sink = np.arange(len(excess)), len(excess), len(excess) + 1
    rows = np.concatenate([tails, np.full_like(nodes, source), nodes])
    columns = np.concatenate([heads, nodes, np.full_like(nodes, sink)])
    amounts = np.concatenate([capacity, excess.clip(0), (-excess).clip(0)]).astype(np.int32)
    return maximum_flow(csr_array((amounts, (rows, columns)), shape=(sink + 1,) * 2), source, sink).flow_value


@pytest.mark.parametrize("unit", [1.0, 0.0137], ids=["whole numbers", "fractions"])
def test_the_cut_costs_as_much_as_the_maximum_flow(unit):
    random, through_arcs = np.random.default_rng(0), 0
    for _ in range(300):
        cells, excess, capacity = random_graph(random)
        tails, heads = cells.cell, cells.cell[np.arange(len(capacity)) ^ 1]
        kept = source_side(cells, random.permutation(len(excess)), unit * excess, unit * capacity)
        severed = capacity[kept[tails] & ~kept[heads]].sum()
        cost = excess[~kept].clip(0).sum() + (-excess[kept]).clip(0).sum() + severed
        assert cost == reference_flow(tails, heads, excess, capacity)
        through_arcs += severed > 0
    assert through_arcs > 150
