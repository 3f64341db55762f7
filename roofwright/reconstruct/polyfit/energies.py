"""The penalty of each selection of polygons.

A closed selection is the border of a set of cells, so penalties are written on cells: y is 1 indoors and 0 outdoors. A
polygon is selected when its two cells differ, and it faces the one that is outdoors.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from roofwright.geometry.areas import area_vectors
from roofwright.geometry.solid import Solid
from roofwright.reconstruct.polyfit.candidates import Candidates
from roofwright.reconstruct.polyfit.cell_complex import FLOOR, Polygon
from roofwright.reconstruct.polyfit.cuts import Cuts
from roofwright.reconstruct.polyfit.evidence import Evidence
from roofwright.reconstruct.polyfit.limits import Penalties

Sum = tuple[tuple[int, int], ...]  # of cells' y: each cell's number among the inner ones, and its factor

SCALES = (6, 12, 24)  # neighbours, for a point's confidence
SUPPORT_INLIERS = 2.0  # ε, from which a point gives no support
NUDGE_M = 1e-4
BOX_PENALTY = 5.0  # per m² of the box's own sides and lid, which no plane of the building accounts for
# The middles and the thicknesses of the layers over and under the roof's points in which volume is penalised.
LAYERS_M = np.array([(0.15, 0.3), (0.5, 0.4), (1.0, 0.6), (1.8, 1.0), (3.0, 1.4)])
MOST_COLUMNS = 2000


@dataclass(frozen=True, eq=False)
class Energy:
    linear: np.ndarray  # (cells,) the penalty of each y
    absolute: dict[Sum, float]  # the penalty of each sum's absolute value
    crossings: list[Sum]  # about edges with four polygons: each lies in [-1, 1] unless all four are selected


def make_energy(found: Candidates, cuts: Cuts, evidence: Evidence, weights: np.ndarray, penalties: Penalties) -> Energy:
    """`weights` are those of the evidence's points."""
    numbers = np.full(len(found.complex.cells) + 1, -1)
    numbers[found.inner] = np.arange(len(found.inner))
    # The last slot takes what falls in cells that are never selected.
    linear = np.zeros(len(found.inner) + 1)
    for places, gains in (_support(cuts, evidence, weights, penalties), _volume(evidence, weights, penalties.volume)):
        np.subtract.at(linear, numbers[found.locate(places)], gains)
    absolute: dict[Sum, float] = defaultdict(float)
    cells, outer = numbers.tolist(), set(cuts.outline_planes.tolist())
    polygons = [each for each in found.complex.polygons if max(cells[each.back], cells[each.front]) >= 0]
    for polygon, forwards, backwards in zip(
        polygons, *_polygon_penalties(found, polygons, evidence, penalties), strict=True
    ):
        if polygon.plane in outer and min(cells[polygon.back], cells[polygon.front]) < 0:
            continue
        linear[cells[polygon.back]] += (forwards - backwards) / 2
        linear[cells[polygon.front]] -= (forwards - backwards) / 2
        absolute[_sum([(cells[polygon.back], 1), (cells[polygon.front], -1)])] += (forwards + backwards) / 2
    crossings = _penalty_edges(found, cells, outer | {FLOOR}, penalties.edge, absolute)
    for terms in [terms for terms in absolute if len(terms) < 2]:
        penalty = absolute.pop(terms)
        for cell, factor in terms:
            linear[cell] += abs(factor) * penalty
    return Energy(linear[:-1], absolute, crossings)


def _support(
    cuts: Cuts, evidence: Evidence, weights: np.ndarray, penalties: Penalties
) -> tuple[np.ndarray, np.ndarray]:
    """The point-fitting energy. A point supports the polygon between the cells just behind and just in front of it."""
    held = cuts.labels >= 0
    points, planes = evidence.surface.points[held], evidence.planes[cuts.labels[held]]
    gaps = np.einsum("ij,ij->i", points, planes[:, :3]) - planes[:, 3]
    supports = (1 - np.abs(gaps) / (SUPPORT_INLIERS * evidence.limits.inlier_m)).clip(0)
    supports *= confidences(evidence.surface.points, points)
    supports *= weights[held] / max(supports.mean(), 1e-9)
    # The other terms take an overhang to be unlikely. One that was seen gets back what they charge for it.
    sinks = (-evidence.sides[held] * planes[:, 2]).clip(0)
    supports *= 1 + sinks * (penalties.underside - penalties.floor + penalties.volume * LAYERS_M[:, 1].sum())
    feet, outwards = points - gaps[:, None] * planes[:, :3], NUDGE_M * evidence.sides[held, None] * planes[:, :3]
    return np.vstack([feet - outwards, feet + outwards]), np.append(supports, -supports)


def confidences(cloud: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(n,) from 0 to 1: how flat the cloud is about each of the points, and how evenly sampled, at three scales."""
    near = cloud[cKDTree(cloud).query(points, min(SCALES[-1], len(cloud)))[1]]
    total = np.zeros(len(points))
    for count in SCALES:
        about = near[:, :count] - near[:, :count].mean(axis=1, keepdims=True)
        least, middle, most = np.linalg.eigvalsh(about.mT @ about).T + 1e-12
        total += (1 - 3 * least / (least + middle + most)) * middle / most
    return total / len(SCALES)


def _volume(evidence: Evidence, weights: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """A point that supports no polygon still says roughly how high the roof is."""
    on_roof = np.flatnonzero(evidence.roof.labels >= 0)
    stride = len(on_roof) // MOST_COLUMNS + 1
    layers = np.vstack([LAYERS_M * (1, -1), LAYERS_M * (-1, 1)])
    places = evidence.surface.points[on_roof[::stride]] + np.outer(layers[:, 0], (0, 0, 1))[:, None]
    return places.reshape(-1, 3), penalty * stride * np.outer(layers[:, 1], weights[on_roof[::stride]]).ravel()


def _polygon_penalties(
    found: Candidates, polygons: list[Polygon], evidence: Evidence, penalties: Penalties
) -> tuple[list[float], list[float]]:
    """Of each polygon if it faces the way of its ring, and the other way. The geometry energy is a part of them."""
    vectors = area_vectors(Solid.from_faces(np.array(found.complex.vertices), [[each.ring] for each in polygons], []))
    areas_m2, planes = np.linalg.norm(vectors, axis=1), np.array([each.plane for each in polygons])
    rises = np.where(planes >= 0, found.planes[planes, 2], 0)
    slant = penalties.slant * np.abs(rises) * (1 - np.abs(rises))
    both = []
    for rise in (rises, -rises):
        upright = np.abs(rise) < evidence.limits.wall_normal_z
        kinds = [planes == FLOOR, planes < 0, upright, rise > 0]
        each = np.select(kinds, [penalties.floor, BOX_PENALTY, penalties.wall, penalties.roof], penalties.underside)
        both.append(((each + slant) * areas_m2).tolist())
    return both[0], both[1]


def _penalty_edges(
    found: Candidates, cells: list[int], given: set[int], penalty: float, absolute: dict[Sum, float]
) -> list[Sum]:
    """An edge is sharp where a plane's polygon is selected on one side of it only. Returns the crossings."""
    crossings: dict[Sum, None] = {}
    vertices = found.complex.vertices
    for (start, end), polygons in found.complex.around.items():
        if all(cells[each.back] < 0 and cells[each.front] < 0 for each in polygons):
            continue
        by_plane: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for each in polygons:
            way = 1 if each.ring[each.ring.index(end) - 1] == start else -1
            by_plane[each.plane] += [(cells[each.back], way), (cells[each.front], -way)]
        sums = [_sum(terms) for terms in by_plane.values()]
        if len(polygons) == 4 and len(sums) == 2 and len(sums[0]) > 1:
            crossings[sums[0]] = None
        if not given.issuperset(by_plane):
            length_m = sum((a - b) ** 2 for a, b in zip(vertices[start], vertices[end], strict=True)) ** 0.5
            for terms in sums:
                absolute[terms] += penalty * length_m / 2
    return list(crossings)


def _sum(terms: list[tuple[int, int]]) -> Sum:
    """Without the cells that are always outdoors, and the same for a sum and its negative."""
    factors: dict[int, int] = {}
    for cell, factor in terms:
        if cell >= 0:
            factors[cell] = factors.get(cell, 0) + factor
    kept = sorted(pair for pair in factors.items() if pair[1])
    return tuple(kept) if not kept or kept[0][1] > 0 else tuple((cell, -factor) for cell, factor in kept)
