"""The binary program, on HiGHS: the cheapest selection in which every edge has two polygons or none."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array, eye_array, hstack
from scipy.sparse.csgraph import connected_components

from roofwright.geometry.polygons import Ring, ring_edges
from roofwright.reconstruct.polyfit.candidates import Candidates
from roofwright.reconstruct.polyfit.cell_complex import FLOOR
from roofwright.reconstruct.polyfit.energies import Energy, Sum
from roofwright.reconstruct.polyfit.limits import MOST_NODES, MOST_SOLVES
from roofwright.reconstruct.shell import UnbuildableError

GAP = 1e-4  # of the energy, between the selection and the best that there may be


def select_polygons(found: Candidates, energy: Energy) -> list[Ring]:
    """The rings of one closed surface without pinches, facing outwards."""
    bans: dict[Sum, int] = {}
    for _ in range(MOST_SOLVES):
        indoors = _one_piece(found, set(np.array(found.inner)[_solve(energy, bans)].tolist()))
        border = [each for each in found.complex.polygons if (each.back in indoors) != (each.front in indoors)]
        rings = [each.ring if each.back in indoors else each.ring[::-1] for each in border]
        if not (pinches := _pinches(rings)):
            return rings
        for vertex in pinches:
            about = [(number, cell) for number, cell in enumerate(found.inner) if vertex in found.complex.corners(cell)]
            terms = tuple((number, 1 if cell in indoors else -1) for number, cell in about)
            bans[terms] = sum(factor > 0 for _, factor in terms) - 1
    raise UnbuildableError(f"its surface still touched itself after {MOST_SOLVES} solves")


def _solve(energy: Energy, bans: dict[Sum, int]) -> np.ndarray:
    """Which cells are indoors. A sum's absolute value is twice its positive part, which has a variable, less itself."""
    count, penalties = len(energy.linear), np.array(list(energy.absolute.values()))
    sums, limited = _rows(list(energy.absolute), count), _rows([*energy.crossings, *bans], count)
    lower = [-1] * len(energy.crossings) + [-np.inf] * len(bans)
    upper = [1] * len(energy.crossings) + list(bans.values())
    is_cell = np.arange(count + len(penalties)) < count
    constraints = [
        LinearConstraint(hstack([sums, -eye_array(len(penalties))]), ub=0),
        LinearConstraint(hstack([limited, coo_array((len(lower), len(penalties)))]), lower, upper),
    ]
    costs = np.append(energy.linear - sums.T @ penalties, 2 * penalties)
    problem = {"bounds": Bounds(0, np.where(is_cell, 1, np.inf)), "constraints": constraints}
    # Most often the relaxation is already whole, and that is many times faster than setting up the search.
    result = milp(costs, **problem)
    if not result.success or np.abs(result.x[:count] - result.x[:count].round()).max() > 1e-6:
        result = milp(costs, integrality=is_cell, options={"node_limit": MOST_NODES, "mip_rel_gap": GAP}, **problem)
    if not result.success:
        raise UnbuildableError(f"the solver did not finish within {MOST_NODES} nodes")
    return result.x[:count] > 0.5


def _rows(sums: list[Sum], count: int) -> coo_array:
    rows = np.repeat(np.arange(len(sums)), [len(terms) for terms in sums])
    cells, factors = np.array([term for terms in sums for term in terms], np.int64).reshape(-1, 2).T
    return coo_array((factors.astype(float), (rows, cells)), (len(sums), count))


def _one_piece(found: Candidates, indoors: set[int]) -> set[int]:
    """The piece with the most floor, and any hollows in it."""
    polygons, vertices = found.complex.polygons, np.array(found.complex.vertices)
    count = len(found.complex.cells) + 1
    pairs = [(each.back, each.front % count) for each in polygons if (each.back in indoors) == (each.front in indoors)]
    graph = coo_array((np.ones(len(pairs), bool), tuple(np.reshape(pairs, (-1, 2)).T)), (count, count))
    pieces, floors_m2 = connected_components(graph, directed=False)[1], np.zeros(count)
    for each in polygons:
        if each.plane == FLOOR and each.back in indoors:
            x, y, _ = vertices[each.ring].T
            floors_m2[pieces[each.back]] += abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    if not floors_m2.any():
        raise UnbuildableError("no polygons close a solid on the ground")
    main = floors_m2.argmax()
    return {
        cell for cell in found.inner if pieces[cell] == main or (cell not in indoors and pieces[cell] != pieces[-1])
    }


def _pinches(rings: list[Ring]) -> list[int]:
    """The vertices about which the polygons make more than one fan."""
    fans: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for ring in rings:
        for before, (vertex, after) in zip(ring[-1:] + ring[:-1], ring_edges(ring), strict=True):
            fans[vertex].append((before, after))
    return [vertex for vertex, fan in fans.items() if not _is_one_fan(fan)]


def _is_one_fan(fan: list[tuple[int, int]]) -> bool:
    onward, seen, at = dict(fan), set(), fan[0][0]
    while at not in seen:
        seen.add(at)
        at = onward[at]
    return len(seen) == len(fan)
