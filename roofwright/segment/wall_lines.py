"""Lines across an outline on which the roof steps or has a gutter: where party walls may stand."""

from __future__ import annotations

import numpy as np
import shapely
from scipy import ndimage

from roofwright.jit import kernel
from roofwright.segment.layers import CELL_M
from roofwright.segment.wall_map import WallMap

MAX_CELLS = 8_000_000  # the cells grow instead
BORDER_M = 3.0
PROBE_SPACINGS = 0.9  # the roof is probed this far, and three times as far, to each side of a line
MIN_PROBE_M = 0.35
MIN_WALL_M = 1.0
MIN_AXIS_EDGE_M = 4.0
MAX_AXES = 12
STEP_PROBES = 0.8  # a step is a change of height that no slope explains, of this many probe distances
GUTTER_SLOPE = 0.1  # the least rise to both sides of a gutter
ANNEX_M = 4.5  # a roof lower than this may be an extension or a garage
ANNEX_WEIGHT = 0.25  # extensions are often shared or staggered, so they say little about the wall
DOUBT_M = 2.5  # counted as length without evidence, so that a short wall needs a larger share
SKEW_PENALTY = 0.15  # of evidence, for a line that is square to the outline at neither end
SQUARE_SLANT = np.tan(np.radians(4))
WEDGE_SLANT = np.tan(np.radians(50))  # a line that meets the outline further off square would cut a wedge
EVIDENCE = (0.38, 0.75)  # the least and the most of a line on which the roofs must show a wall
EVIDENCE_PER_M = 1.0  # of point spacing, between those, because sparse roofs look stepped everywhere
NECK_M = 3.0  # narrower than a room
MAP_GAIN, BESIDE_WEIGHT, SHAPE_WEIGHT = 2.5, 0.6, 0.3
BESIDE_CELLS = 3.0
APART_M = 1.0  # parallel lines nearer than this show the same wall


class Heights:
    """The top of a block's (n, 3) points above the ground, on a raster without holes."""

    def __init__(self, points: np.ndarray, ground_z: float, spacing_m: float, walls: WallMap) -> None:
        self.corner = points[:, :2].min(axis=0) - BORDER_M
        size = points[:, :2].max(axis=0) + BORDER_M - self.corner
        self.cell_m = max(0.6 * spacing_m, 0.2, float(np.sqrt(size.prod() / MAX_CELLS)))
        self.spacing_m, self.walls = spacing_m, walls
        self.probe_m = max(MIN_PROBE_M, PROBE_SPACINGS * spacing_m)
        top = np.full((size / self.cell_m).astype(int) + 1, -np.inf)
        cells = tuple(((points[:, :2] - self.corner) / self.cell_m).astype(int).T)
        np.maximum.at(top, cells, points[:, 2] - ground_z)
        nearest = ndimage.distance_transform_edt(np.isinf(top), return_distances=False, return_indices=True)
        self.raster = top[tuple(nearest)]


def likely_walls(edges: np.ndarray, heights: Heights) -> np.ndarray:
    """Lines from edge to edge of an outline, best first: (m, 5) rows of x0, y0, x1, y1, and 1 if the evidence
    holds even without the steps down to low roofs."""
    walls = np.vstack([_walls(edges, angle, heights) for angle in _directions(edges)])
    return np.vstack([walls[np.argsort(-walls[:, 5], kind="stable"), :5], _necks(edges)])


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


def _walls(edges: np.ndarray, angle: float, heights: Heights) -> np.ndarray:
    """The rows of `likely_walls` in one direction, each followed by its score."""
    frame = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    u0, v0, u1, v1 = (edges.reshape(-1, 2) @ frame.T).reshape(-1, 4).T
    offsets = np.arange(v0.min() + 0.5 * heights.cell_m, v0.max(), 0.6 * heights.cell_m)
    line, edge = np.nonzero((v0 > offsets[:, None]) != (v1 > offsets[:, None]))
    u = u0[edge] + (offsets[line] - v0[edge]) * (u1 - u0)[edge] / (v1 - v0)[edge]
    order = np.lexsort((u, line))
    spans, v = u[order].reshape(-1, 2), offsets[line[order[::2]]]
    slant = (np.abs(u1 - u0)[edge] / np.abs(v1 - v0)[edge])[order].reshape(-1, 2)
    fit = (slant.max(axis=1) < WEDGE_SLANT) & (spans[:, 1] - spans[:, 0] >= MIN_WALL_M)
    spans, v, square = spans[fit], v[fit], slant[fit].min(axis=1) < SQUARE_SLANT
    chords = (np.column_stack([spans[:, 0], v, spans[:, 1], v]).reshape(-1, 2) @ frame).reshape(-1, 4)
    in_cells = (chords - np.tile(heights.corner, 2)) / heights.cell_m
    needed = np.clip(EVIDENCE_PER_M * heights.spacing_m, *EVIDENCE) + SKEW_PENALTY * ~square
    firm, loose, sharpness = _evidence(heights.raster, in_cells, heights.probe_m, heights.cell_m).T
    on_map = (chords - np.tile(heights.walls.corner, 2)) / CELL_M
    along, beside = _mapped(heights.walls.shares, on_map).T
    learned = MAP_GAIN * (along - BESIDE_WEIGHT * beside)
    firm, loose = (SHAPE_WEIGHT * each + learned for each in (firm, loose))
    likely = np.maximum(firm, loose) >= needed
    is_firm = firm >= needed
    score = (np.where(is_firm, 1 + firm, loose) + sharpness - needed)[likely]
    return np.column_stack([chords[likely], is_firm[likely], score])[_peaks(spans[likely], v[likely], score)]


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
def _evidence(raster: np.ndarray, chords: np.ndarray, probe_m: float, cell_m: float) -> np.ndarray:
    """For each chord, in cells: the share that looks like a wall between two houses, the share that looks like
    any wall, and how sharply, from 0 to 1."""
    evidence = np.zeros((len(chords), 3))
    for c in range(len(chords)):
        dx, dy = chords[c, 2] - chords[c, 0], chords[c, 3] - chords[c, 1]
        length = np.sqrt(dx * dx + dy * dy)
        dx, dy = dx / length, dy / length
        px, py = -dy * probe_m / cell_m, dx * probe_m / cell_m
        firm = loose = sharpness = 0.0
        firm_total = total = DOUBT_M / (2 * cell_m)
        for along in range(1, int(length), 2):
            x, y = chords[c, 0] + along * dx, chords[c, 1] + along * dy
            right, left = _sample(raster, x - 3 * px, y - 3 * py), _sample(raster, x + 3 * px, y + 3 * py)
            near_right, near_left = _sample(raster, x - px, y - py), _sample(raster, x + px, y + py)
            before, across, after = near_right - right, near_left - near_right, left - near_left
            step = max(across - max(before, after, 0.0), min(before, after, 0.0) - across, 0.0)
            low, high = min(left, right), max(left, right)
            gutter = (low - _sample(raster, x, y)) / (3 * probe_m)
            sign = max(step / (STEP_PROBES * probe_m), gutter / GUTTER_SLOPE)
            seen = min(max(sign - 0.5, 0.0), 1.0)
            total, loose, sharpness = total + 1, loose + seen, sharpness + sign / (sign + 4)
            weight = ANNEX_WEIGHT if low < ANNEX_M else 1.0
            firm_total += weight
            firm += weight * seen * (low >= ANNEX_M or high < 1.3 * low)
        evidence[c, 0], evidence[c, 1], evidence[c, 2] = firm / firm_total, loose / total, sharpness / total
    return evidence


@kernel
def _mapped(shares: np.ndarray, chords: np.ndarray) -> np.ndarray:
    """For each chord, in cells: the mean of the network's map along it, and to both sides of it."""
    means = np.zeros((len(chords), 2))
    for c in range(len(chords)):
        dx, dy = chords[c, 2] - chords[c, 0], chords[c, 3] - chords[c, 1]
        length = np.sqrt(dx * dx + dy * dy)
        dx, dy = dx / length, dy / length
        px, py = -dy * BESIDE_CELLS, dx * BESIDE_CELLS
        for along in range(1, int(length)):
            x, y = chords[c, 0] + along * dx, chords[c, 1] + along * dy
            means[c, 0] += _sample(shares, x, y) / length
            means[c, 1] += (_sample(shares, x - px, y - py) + _sample(shares, x + px, y + py)) / (2 * length)
    return means


@kernel
def _sample(raster: np.ndarray, x: float, y: float) -> float:
    x, y = min(max(x - 0.5, 0.0), raster.shape[0] - 1.001), min(max(y - 0.5, 0.0), raster.shape[1] - 1.001)
    i, j = int(x), int(y)
    south = raster[i, j] + (x - i) * (raster[i + 1, j] - raster[i, j])
    north = raster[i, j + 1] + (x - i) * (raster[i + 1, j + 1] - raster[i, j + 1])
    return south + (y - j) * (north - south)
