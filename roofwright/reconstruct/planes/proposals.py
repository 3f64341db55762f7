"""Candidate planes, and the choice among them by one energy."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from roofwright.geometry.planar import ascending
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.fitting import SUMS, add_point, clear, distance, fit_level, fit_plane
from roofwright.reconstruct.neighbours import NEIGHBOURS, Surface
from roofwright.reconstruct.thresholds import MAX_PLANES, Thresholds

SAME_NORMAL = math.cos(math.radians(20))
SMOOTH = 0.6  # smoothness from which a point's own tangent is trusted
ROUGH = 0.3  # and below which it seeds no plane
MEMBERS_PER_POINT = 8  # bounds the work: candidates stop once they hold each point this often


class Proposals(NamedTuple):
    planes: np.ndarray  # (k, 4) unit normal and offset
    penalties: np.ndarray  # (k,) the gain that each must bring
    starts: np.ndarray  # (k + 1,) into members
    members: np.ndarray  # the connected points that each fits; a point may serve several


@kernel
def propose_planes(surface: Surface, limits: Thresholds) -> Proposals:
    """Grow a plane from every smooth point that no earlier plane accounts for, then level ones from the rest."""
    count = len(surface.points)
    planes, penalties, starts = np.zeros((2 * count, 4)), np.zeros(2 * count), np.zeros(2 * count + 1, np.int64)
    members, visits = np.zeros((MEMBERS_PER_POINT + 1) * count, np.int64), np.full(count, -1)
    seeds, spent, sums = ascending(-surface.smoothness), np.zeros((2, count), np.bool_), np.zeros(SUMS)
    found = 0
    for turn in range(2 * count):
        level, seed = turn >= count, seeds[turn % count]
        if spent[int(level), seed] or starts[found] > MEMBERS_PER_POINT * count:
            continue
        if _is_stray(surface, seed, spent[int(level)], limits.inlier_m):
            continue
        if not level and surface.smoothness[seed] < ROUGH:
            continue
        for term in range(4):
            planes[found, term] = surface.tangents[seed, term]
        if level:
            planes[found, 0], planes[found, 1], planes[found, 2] = 0.0, 0.0, 1.0
            planes[found, 3] = surface.points[seed, 2]
        size = _grow(surface, seed, level, planes, found, members[starts[found] :], visits, turn, sums, limits.inlier_m)
        penalties[found] = limits.level_gain if level else limits.plane_gain
        if size <= penalties[found]:
            continue
        for slot in range(starts[found], starts[found] + size):
            point = members[slot]
            agrees = _agreement(surface, point, planes, found) > SAME_NORMAL
            spent[0, point] |= agrees or surface.smoothness[point] < SMOOTH
            spent[1, point] |= level or size > NEIGHBOURS
        starts[found + 1] = starts[found] + size
        found += 1
    return Proposals(planes[:found], penalties[:found], starts[: found + 1], members)


@leaf
def _is_stray(surface: Surface, point: int, spent: np.ndarray, inlier_m: float) -> bool:
    """Whether a point is only noise on a plane already grown, which it would grow all over again."""
    alike = 0
    for rank in range(NEIGHBOURS):
        other = surface.neighbours[point, rank]
        if spent[other] and _agreement(surface, point, surface.tangents, other) > SAME_NORMAL:
            alike += distance(surface.tangents, other, surface.points, point) < 2 * inlier_m
    return alike > NEIGHBOURS // 2


@leaf
def _agreement(surface: Surface, point: int, planes: np.ndarray, plane: int) -> float:
    tangents = surface.tangents
    x, y, z = tangents[point, 0], tangents[point, 1], tangents[point, 2]
    return abs(x * planes[plane, 0] + y * planes[plane, 1] + z * planes[plane, 2])


@leaf
def _grow(
    surface: Surface,
    seed: int,
    level: bool,
    planes: np.ndarray,
    plane: int,
    members: np.ndarray,
    visits: np.ndarray,
    turn: int,
    sums: np.ndarray,
    inlier_m: float,
) -> int:
    """Collect the points that fit the plane and connect to the seed, refitting on the way. Returns their count."""
    members[0], visits[seed] = seed, turn
    clear(sums)
    add_point(sums, surface.points, seed, 1.0)
    size, head, refit_at = 1, 0, 8
    while head < size:
        point = members[head]
        head += 1
        # A plane that merely cuts through a smooth surface takes the points there and goes no further.
        if (
            point != seed
            and surface.smoothness[point] > SMOOTH
            and _agreement(surface, point, planes, plane) < SAME_NORMAL
        ):
            continue
        for rank in range(NEIGHBOURS):
            other = surface.neighbours[point, rank]
            if visits[other] != turn and distance(planes, plane, surface.points, other) < inlier_m * (1 + level / 2):
                members[size], visits[other] = other, turn
                size += 1
                add_point(sums, surface.points, other, 1.0)
        if size >= refit_at and not level:
            fit_plane(sums, planes[plane])
            refit_at = size + size // 3
    if level:
        fit_level(sums, planes[plane])
    else:
        fit_plane(sums, planes[plane])
    return size


@leaf
def misfit(surface: Surface, point: int, planes: np.ndarray, plane: int, inlier_m: float) -> float:
    """What it costs to put a point on a plane. Leaving it on none costs 1."""
    gap = distance(planes, plane, surface.points, point) / (1.5 * inlier_m)
    turn = min((1 - _agreement(surface, point, planes, plane)) / (1 - SAME_NORMAL), 2.0) / 2
    return gap * gap + 0.6 * turn * surface.smoothness[point] ** 2


@kernel
def choose_planes(surface: Surface, proposals: Proposals, inlier_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Take the candidate that lowers the misfit most, while one pays its penalty. Returns planes and point labels."""
    costs, labels = np.ones(len(surface.points)), np.full(len(surface.points), -1)
    gains, chosen = np.full(len(proposals.planes), np.inf), np.zeros((min(len(proposals.planes), MAX_PLANES), 4))
    for plane in range(len(gains)):
        gains[plane] = proposals.starts[plane + 1] - proposals.starts[plane]
    count, fresh = 0, -1
    while count < len(chosen):
        best = 0
        for plane in range(len(gains)):
            best = plane if gains[plane] > gains[best] else best
        if gains[best] <= 0:
            break
        # Gains only shrink, so a candidate that still leads after being recounted is the best.
        take, gain = best == fresh, -proposals.penalties[best]
        for slot in range(proposals.starts[best], proposals.starts[best + 1]):
            point = proposals.members[slot]
            cost = misfit(surface, point, proposals.planes, best, inlier_m)
            if cost < costs[point]:
                gain += costs[point] - cost
                if take:
                    costs[point], labels[point] = cost, count
        gains[best], fresh = 0.0 if take else gain, best
        if take:
            for term in range(4):
                chosen[count, term] = proposals.planes[best, term]
            count += 1
    return chosen[:count], labels
