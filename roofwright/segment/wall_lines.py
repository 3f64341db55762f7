"""Lines across an outline that run along the party walls on the network's map, or through a narrow passage."""

from __future__ import annotations

import numpy as np

from roofwright.jit import kernel, leaf
from roofwright.segment.layers import CELL_M
from roofwright.segment.wall_map import WallMap

MIN_WALL_M = 1.0
MIN_AXIS_EDGE_M = 4.0
MAX_AXES = 12
PACE_M = 0.2  # between the parallel lines that are tried
BESIDE_CELLS, BESIDE_WEIGHT = 3.0, 0.8  # evidence is the map on a line, less this share of the map so far beside it
END_CELLS, END_WEIGHT = 16.0, 0.3  # a line with one weak end runs on from a row of houses into something else
LEAST_EVIDENCE = 0.15  # an unbroken roof gives up to about 0.135
FIRM_EVIDENCE = 0.17
SKEW_PENALTY = 0.05  # of evidence, for a line that is square to the outline at neither end
SQUARE_SLANT = np.tan(np.radians(4))
WEDGE_SLANT = np.tan(np.radians(50))  # a line that meets the outline further off square would cut a wedge
NECK_M = 3.0  # narrower than a room
APART_M = 1.0  # parallel lines nearer than this show the same wall


def likely_walls(edges: np.ndarray, walls: WallMap, least_mean: float) -> np.ndarray:
    """Lines from edge to edge of an outline, along which the map has at least that mean. They are (m, 5) rows of
    x0, y0, x1, y1 and the evidence, best first."""
    local = edges - np.tile(walls.corner, 2)
    lines = np.vstack([_walls(local, angle, walls.shares, least_mean) for angle in _directions(edges).tolist()])
    lines[:, :4] += np.tile(walls.corner, 2)
    return np.vstack([lines[np.argsort(-lines[:, 4], kind="stable")], _necks(edges)])


def _necks(edges: np.ndarray) -> np.ndarray:
    """Rows as above for the short ways from a corner across to another edge, shortest first. No roof need show
    a wall there: two houses that hang together by so little are two."""
    starts, spans = edges[:, :2], edges[:, 2:] - edges[:, :2]
    low, high = np.minimum(starts, edges[:, 2:]) - NECK_M, np.maximum(starts, edges[:, 2:]) + NECK_M
    edge, corner = np.nonzero(((low[:, None] <= starts) & (starts <= high[:, None])).all(axis=2))
    offsets = starts[corner] - starts[edge]
    along = np.clip(np.sum(offsets * spans[edge], axis=1) / np.sum(spans[edge] ** 2, axis=1), 0, 1)
    ways = along[:, None] * spans[edge] - offsets
    lengths_m = np.hypot(*ways.T)
    # Each end must face the other across the inside, which is on the left of every edge.
    facing = lengths_m <= NECK_M
    for side, way in ((spans[corner], ways), (spans[edge], -ways)):
        facing &= side[:, 0] * way[:, 1] - side[:, 1] * way[:, 0] > 0.1 * np.hypot(*side.T) * np.maximum(lengths_m, 0.1)
    necks = np.column_stack([starts[corner], starts[corner] + ways, np.zeros(len(ways))])[facing]
    return necks[np.argsort(lengths_m[facing], kind="stable")]


def _directions(edges: np.ndarray) -> np.ndarray:
    """Angles along and square to the longest edges."""
    dx, dy = (edges[:, 2:] - edges[:, :2]).T
    angles, lengths_m = np.arctan2(dy, dx) % (np.pi / 2), np.hypot(dx, dy)
    axes: list[float] = []
    for edge in np.argsort(-lengths_m, kind="stable"):
        if len(axes) == MAX_AXES or (axes and lengths_m[edge] < MIN_AXIS_EDGE_M):
            break
        if all(abs(np.sin(2 * (angles[edge] - axis))) > np.radians(2) for axis in axes):
            axes.append(angles[edge])
    return np.concatenate([axes, np.add(axes, np.pi / 2)])


@kernel
def _walls(edges: np.ndarray, angle: float, shares: np.ndarray, least_mean: float) -> np.ndarray:
    """The rows of `likely_walls` in one direction, counted from the map's corner. `u` runs along it and `v` across."""
    cosine, sine = np.cos(angle), np.sin(angle)
    u0, v0 = edges[:, 0] * cosine + edges[:, 1] * sine, edges[:, 1] * cosine - edges[:, 0] * sine
    u1, v1 = edges[:, 2] * cosine + edges[:, 3] * sine, edges[:, 3] * cosine - edges[:, 2] * sine
    crossings, slants, chords = np.empty(len(edges)), np.empty(len(edges)), []
    for step in range(1, int((v0.max() - v0.min()) / PACE_M) + 1):
        v, count = v0.min() + step * PACE_M, 0
        for e in range(len(edges)):
            if (v0[e] > v) != (v1[e] > v):
                slant = (u1[e] - u0[e]) / (v1[e] - v0[e])
                u, slot, count = u0[e] + (v - v0[e]) * slant, count, count + 1
                while slot and crossings[slot - 1] > u:
                    crossings[slot], slants[slot], slot = crossings[slot - 1], slants[slot - 1], slot - 1
                crossings[slot], slants[slot] = u, abs(slant)
        for i in range(0, count - 1, 2):
            start, end = crossings[i], crossings[i + 1]
            if max(slants[i], slants[i + 1]) < WEDGE_SLANT and end - start >= MIN_WALL_M:
                x, y = (start * cosine - v * sine) / CELL_M, (start * sine + v * cosine) / CELL_M
                evidence = _evidence(shares, x, y, cosine, sine, (end - start) / CELL_M, least_mean)
                evidence -= SKEW_PENALTY * (min(slants[i], slants[i + 1]) >= SQUARE_SLANT)
                if evidence >= LEAST_EVIDENCE:
                    chords.append((start, end, v, evidence))
    is_peak = np.ones(len(chords), np.bool_)
    lines, count = np.empty((len(chords), 5)), 0
    for i, (start, end, v, evidence) in enumerate(chords):
        for j in range(i + 1, len(chords)):
            if chords[j][2] - v > APART_M:
                break
            if min(end, chords[j][1]) > max(start, chords[j][0]):
                is_peak[j if chords[j][3] <= evidence else i] = False
        if is_peak[i]:
            lines[count, 0], lines[count, 1] = start * cosine - v * sine, start * sine + v * cosine
            lines[count, 2], lines[count, 3] = end * cosine - v * sine, end * sine + v * cosine
            lines[count, 4], count = evidence, count + 1
    return lines[:count]


@leaf
def _evidence(shares: np.ndarray, x: float, y: float, dx: float, dy: float, length: float, least_mean: float) -> float:
    """For a chord from (x, y), in cells: the map's mean along it, less some of that beside it, and less if one of its
    ends is weak. It is nothing if the mean is too low."""
    on = beside = first = last = 0.0
    end = min(END_CELLS, length)
    for along in range(1, int(length)):
        here = _sample(shares, x + along * dx, y + along * dy)
        on, first, last = on + here, first + here * (along < end), last + here * (along > length - end)
    on /= length
    if on < max(least_mean, LEAST_EVIDENCE):
        return 0.0
    for along in range(1, int(length)):
        for side in (-BESIDE_CELLS, BESIDE_CELLS):
            beside += _sample(shares, x + along * dx - side * dy, y + along * dy + side * dx) / 2
    return on - BESIDE_WEIGHT * beside / length - END_WEIGHT * (on - min(first, last) / end)


@leaf
def _sample(raster: np.ndarray, x: float, y: float) -> float:
    x, y = min(max(x - 0.5, 0.0), raster.shape[0] - 1.001), min(max(y - 0.5, 0.0), raster.shape[1] - 1.001)
    i, j = int(x), int(y)
    south = raster[i, j] + (x - i) * (raster[i + 1, j] - raster[i, j])
    north = raster[i, j + 1] + (x - i) * (raster[i + 1, j + 1] - raster[i, j + 1])
    return south + (y - j) * (north - south)
