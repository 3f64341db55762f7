"""Rough rings to straight sides, square to each other where the building allows.

A ring is cut into the runs that give the least sum of squared distance to their lines, plus a penalty for each
corner. A first cut, with lines in any direction, shows the building's axes. The second prefers those.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from roofwright.jit import kernel

# Penalties are in m³: squared distance along a length of ring. Two corners buy a step of 0.4 m in a wall of 8 m.
CORNER_PENALTY_M3 = 0.17
NOISE_PENALTY = 0.8  # times the spacing cubed: what a corner can gain from the ragged edge of the points alone
NEW_AXIS_CORNERS = 1.7  # in corners: the penalty of turning to another axis
FREE_SIDE_CORNERS = 3.0  # and of starting a side that follows none
MAX_AXES = 8
MIN_AXIS_SIDE_M = 5.0  # a shorter side does not show its direction well enough to found an axis
AXIS_TOLERANCE_RAD = np.radians(1.5)
MAX_RUN_SAMPLES = 1500  # bounds the search; the pieces of a longer wall are in line, and merge later
FREE = -1


@dataclass(frozen=True)
class Sides:
    """A ring's m sides in order: a point on each, its unit direction, and where its run of the rough ring began."""

    centres: np.ndarray
    directions: np.ndarray
    starts: np.ndarray


def straighten(rings: list[np.ndarray], spacing_m: float) -> list[Sides]:
    """The sides of each of one polygon's rough rings. All of them share the same axes."""
    step_m = 0.75 * spacing_m
    penalty = (CORNER_PENALTY_M3 + NOISE_PENALTY * spacing_m**3) / step_m
    samples = [_resample(ring, step_m) for ring in rings]
    sums = [_running_sums(ring) for ring in samples]
    loose = np.vstack([_moments(s, _cut(s, np.empty(0), np.full((1, 1), penalty))[0]) for s in sums])
    axes = _axes(_angles(loose), loose[:, 0] * step_m, spacing_m)
    angles = np.column_stack([axes, axes + np.pi / 2]).ravel()
    cuts = [_cut(s, angles, penalty * _turn_penalties(len(axes))) for s in sums]
    moments = [_moments(s, breaks) for s, (breaks, _) in zip(sums, cuts, strict=True)]
    angles = _refit(angles, np.vstack(moments), np.concatenate([kinds for _, kinds in cuts]))
    sides = []
    for ring, runs, (breaks, kinds) in zip(samples, moments, cuts, strict=True):
        angle = np.where(kinds == FREE, _angles(runs), angles[kinds])
        directions = np.column_stack([np.cos(angle), np.sin(angle)])
        backwards = np.sum(directions * (ring[breaks[1:] - 1] - ring[breaks[:-1]]), axis=1) < 0
        directions[backwards] *= -1
        sides.append(Sides(runs[:, 1:3] + ring[0], directions, (ring[breaks[:-1]] + ring[breaks[:-1] - 1]) / 2))
    return sides


def _resample(ring: np.ndarray, step_m: float) -> np.ndarray:
    """Evenly spaced samples, starting at the point farthest from the middle, which is a corner."""
    first = int(np.argmax(np.sum((ring - ring.mean(axis=0)) ** 2, axis=1)))
    closed = np.vstack([ring[first:], ring[: first + 1]])
    way = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(closed, axis=0).T))])
    count = max(8, round(way[-1] / step_m))
    at = (np.arange(count) + 0.5) * way[-1] / count
    return np.column_stack([np.interp(at, way, closed[:, 0]), np.interp(at, way, closed[:, 1])])


def _running_sums(ring: np.ndarray) -> np.ndarray:
    x, y = (ring - ring[0]).T
    return np.vstack([np.zeros(6), np.cumsum(np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y]), axis=0)])


def _moments(sums: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """For each run: count, mean x and y, and the scatter xx, xy and yy about that mean."""
    n, x, y, xx, xy, yy = np.diff(sums[breaks], axis=0).T
    return np.column_stack([n, x / n, y / n, xx - x * x / n, xy - x * y / n, yy - y * y / n])


def _angles(moments: np.ndarray) -> np.ndarray:
    return 0.5 * np.arctan2(2 * moments[:, 4], moments[:, 3] - moments[:, 5])


def _axes(angles: np.ndarray, lengths_m: np.ndarray, spacing_m: float) -> np.ndarray:
    """The directions, up to a quarter turn, that most of the length follows. There is always one."""
    longest = np.argsort(-lengths_m, kind="stable")[:500]
    angles, lengths_m = angles[longest], lengths_m[longest]
    tolerance = AXIS_TOLERANCE_RAD + 1.5 * spacing_m / lengths_m
    turn = (angles - angles[:, None] + np.pi / 4) % (np.pi / 2) - np.pi / 4
    agreement = np.maximum(1 - (turn / tolerance) ** 2, 0)
    weights = lengths_m**2
    axes: list[float] = []
    while len(axes) < MAX_AXES and weights.any():
        best = int(np.argmax((agreement @ weights) * (weights > 0)))
        axes.append(angles[best] + np.average(turn[best], weights=agreement[best] * weights * lengths_m))
        weights = np.where((agreement[best] > 0) | (lengths_m < max(MIN_AXIS_SIDE_M, 8 * spacing_m)), 0, weights)
    return np.array(axes)


def _turn_penalties(axis_count: int) -> np.ndarray:
    """The penalty, in corners, of going from one kind of side to another: two kinds an axis, then the free one."""
    axis = np.arange(2 * axis_count + 1) // 2
    penalties = np.where(axis[:, None] == axis, 1.0, NEW_AXIS_CORNERS)
    np.fill_diagonal(penalties, 2.0)  # parallel sides need a short one between them
    penalties[:, -1] = FREE_SIDE_CORNERS
    return penalties


def _refit(angles: np.ndarray, moments: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Turn each axis to fit all the runs that chose it."""
    refitted = angles.copy()
    for axis in np.unique(kinds[kinds != FREE] // 2):
        pooled = moments[kinds == 2 * axis].sum(axis=0) - moments[kinds == 2 * axis + 1].sum(axis=0)
        refitted[2 * axis : 2 * axis + 2] = _angles(pooled[None])[0] + np.array([0, np.pi / 2])
    return refitted


@kernel
def _cut(sums: np.ndarray, angles: np.ndarray, penalties: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cheapest runs, by dynamic programming: their m + 1 limits, and each one's index in `angles`, or FREE."""
    count, kinds = len(sums) - 1, len(angles) + 1
    normals = np.empty((kinds, 2))
    highest = 0.0
    for k in range(kinds):
        highest = max(highest, penalties[k, kinds - 1])
        if k < kinds - 1:
            normals[k, 0], normals[k, 1] = -np.sin(angles[k]), np.cos(angles[k])
    ending = np.full((count + 1, kinds), np.inf)  # the least cost up to a sample, by the kind of the last run
    starting = np.full((count + 1, kinds), np.inf)  # the same, with the turn into a run of that kind
    run_start, kind_before = np.zeros((count + 1, kinds), np.int64), np.zeros((count + 1, kinds), np.int64)
    for k in range(kinds):
        starting[0, k] = penalties[1 % kinds, k] if k != 1 else penalties[0, 1]
    oldest = 0
    for j in range(2, count + 1):
        hopeless = oldest
        for i in range(j - 2, max(oldest, j - MAX_RUN_SAMPLES) - 1, -1):
            n, x, y = j - i, sums[j, 1] - sums[i, 1], sums[j, 2] - sums[i, 2]
            xx = sums[j, 3] - sums[i, 3] - x * x / n
            xy = sums[j, 4] - sums[i, 4] - x * y / n
            yy = sums[j, 5] - sums[i, 5] - y * y / n
            least = 0.5 * (xx + yy) - np.sqrt(0.25 * (xx - yy) ** 2 + xy * xy)
            for k in range(kinds):
                a, b = normals[k, 0], normals[k, 1]
                cost = starting[i, k] + (least if k == kinds - 1 else a * a * xx + 2 * a * b * xy + b * b * yy)
                if cost < ending[j, k]:
                    ending[j, k], run_start[j, k] = cost, i
            # A run that is this far behind has gone round a corner, and so have all that started before it.
            if i != 1 and starting[i, kinds - 1] + least > ending[j, kinds - 1] + 6 * highest:
                hopeless = i
                break
        oldest = hopeless
        for k in range(kinds):
            for before in range(kinds):
                if ending[j, before] + penalties[before, k] < starting[j, k]:
                    starting[j, k], kind_before[j, k] = ending[j, before] + penalties[before, k], before
    breaks, chosen = np.empty(count + 1, np.int64), np.empty(count + 1, np.int64)
    kind, slot = 0, count
    for k in range(kinds):
        if ending[count, k] < ending[count, kind]:
            kind = k
    breaks[slot] = count
    while breaks[slot] > 0:
        slot -= 1
        breaks[slot], chosen[slot] = run_start[breaks[slot + 1], kind], FREE if kind == kinds - 1 else kind
        kind = kind_before[breaks[slot], kind]
    return breaks[slot:], chosen[slot:count]
