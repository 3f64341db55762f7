"""Lines across an outline that run along the party walls on the network's map, or through a narrow passage."""

from __future__ import annotations

import numpy as np
import shapely

from roofwright.jit import kernel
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
    lines = np.vstack([_walls(edges, angle, walls, least_mean) for angle in _directions(edges)])
    return np.vstack([lines[np.argsort(-lines[:, 4], kind="stable")], _necks(edges)])


def _necks(edges: np.ndarray) -> np.ndarray:
    """Rows as above for the short ways from a corner across to another edge, shortest first. No roof need show
    a wall there: two houses that hang together by so little are two."""
    starts, spans = edges[:, :2], edges[:, 2:] - edges[:, :2]
    pairs = shapely.STRtree(shapely.linestrings(edges.reshape(-1, 2, 2))).query(
        shapely.points(starts), "dwithin", NECK_M
    )
    corner, edge = pairs[:, np.lexsort(pairs)]
    offsets = starts[corner] - starts[edge]
    along = np.clip(np.sum(offsets * spans[edge], axis=1) / np.sum(spans[edge] ** 2, axis=1), 0, 1)
    ways = along[:, None] * spans[edge] - offsets
    lengths_m = np.hypot(*ways.T)
    # Each end must face the other across the inside, which is on the left of every edge.
    facing = np.ones(len(ways), bool)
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


def _walls(edges: np.ndarray, angle: float, walls: WallMap, least_mean: float) -> np.ndarray:
    """The rows of `likely_walls` in one direction."""
    frame = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    u0, v0, u1, v1 = (edges.reshape(-1, 2) @ frame.T).reshape(-1, 4).T
    offsets = np.arange(v0.min() + PACE_M, v0.max(), PACE_M)
    line, edge = np.nonzero((v0 > offsets[:, None]) != (v1 > offsets[:, None]))
    u = u0[edge] + (offsets[line] - v0[edge]) * (u1 - u0)[edge] / (v1 - v0)[edge]
    order = np.lexsort((u, line))
    spans, v = u[order].reshape(-1, 2), offsets[line[order[::2]]]
    slant = (np.abs(u1 - u0)[edge] / np.abs(v1 - v0)[edge])[order].reshape(-1, 2)
    fit = (slant.max(axis=1) < WEDGE_SLANT) & (spans[:, 1] - spans[:, 0] >= MIN_WALL_M)
    spans, v, square = spans[fit], v[fit], slant[fit].min(axis=1) < SQUARE_SLANT
    chords = (np.column_stack([spans[:, 0], v, spans[:, 1], v]).reshape(-1, 2) @ frame).reshape(-1, 4)
    on, beside, weaker_end = _means(walls.shares, (chords - np.tile(walls.corner, 2)) / CELL_M).T
    evidence = on - BESIDE_WEIGHT * beside - END_WEIGHT * (on - weaker_end) - SKEW_PENALTY * ~square
    likely = (evidence >= LEAST_EVIDENCE) & (on >= least_mean)
    return np.column_stack([chords, evidence])[likely][_peaks(spans[likely], v[likely], evidence[likely])]


@kernel
def _peaks(spans: np.ndarray, offsets: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Which of the parallel chords, sorted by offset, have no better one right beside them."""
    peak = np.ones(len(scores), np.bool_)
    for i in range(len(scores)):
        for j in range(i + 1, len(scores)):
            if offsets[j] - offsets[i] > APART_M:
                break
            if min(spans[i, 1], spans[j, 1]) > max(spans[i, 0], spans[j, 0]):
                peak[j if scores[j] <= scores[i] else i] = False
    return peak


@kernel
def _means(shares: np.ndarray, chords: np.ndarray) -> np.ndarray:
    """For each chord, in cells: the map's mean along it, beside it, and along the weaker of its ends."""
    means = np.zeros((len(chords), 3))
    for c in range(len(chords)):
        dx, dy = chords[c, 2] - chords[c, 0], chords[c, 3] - chords[c, 1]
        length = np.sqrt(dx * dx + dy * dy)
        dx, dy = dx / length, dy / length
        px, py, end = -dy * BESIDE_CELLS, dx * BESIDE_CELLS, min(END_CELLS, length)
        on = beside = first = last = 0.0
        for along in range(1, int(length)):
            x, y = chords[c, 0] + along * dx, chords[c, 1] + along * dy
            here = _sample(shares, x, y)
            beside += (_sample(shares, x - px, y - py) + _sample(shares, x + px, y + py)) / 2
            on, first, last = on + here, first + here * (along < end), last + here * (along > length - end)
        means[c, 0], means[c, 1], means[c, 2] = on / length, beside / length, min(first, last) / end
    return means


@kernel
def _sample(raster: np.ndarray, x: float, y: float) -> float:
    x, y = min(max(x - 0.5, 0.0), raster.shape[0] - 1.001), min(max(y - 0.5, 0.0), raster.shape[1] - 1.001)
    i, j = int(x), int(y)
    south = raster[i, j] + (x - i) * (raster[i + 1, j] - raster[i, j])
    north = raster[i, j + 1] + (x - i) * (raster[i + 1, j + 1] - raster[i, j + 1])
    return south + (y - j) * (north - south)
