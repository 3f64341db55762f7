"""Splitting a block's outline into houses, along straight lines on which the roof steps or has a gutter."""

from __future__ import annotations

import numpy as np
import shapely
from scipy import ndimage

from roofwright.jit import kernel
from roofwright.segment.plan import outline_edges
from roofwright.segment.tidy import polygons_of, tidy

MAX_SPACING_M = 1.2  # sparser points do not show party walls
MAX_CELLS = 8_000_000
MIN_HOUSE_M2 = 22.0
MIN_HOUSE_WIDTH_M = 3.0
MIN_WALL_M = 4.0
MIN_EVIDENCE = 0.5  # the share of a wall's length on which the roofs must show it
DOUBT_M = 1.5  # counted as length without evidence, so that a short wall needs a larger share
STEP_M = 0.25  # a change of height that no slope explains
GUTTER_SLOPE = 0.45  # the change of slope across a gutter
ANNEX_M = 4.5  # a roof lower than this beside a house is taken as its extension
ANNEX_WEIGHT = 0.25  # extensions are often shared or staggered, so they say little about the wall
SNAP_M = 0.6  # a wall this near a corner of the outline goes through it
SLIT_M = 1e-5  # half the width of a cut; far below the precision of any output
MAX_DIRECTIONS = 16
ROUNDS = 4  # each round may end its walls on those of the round before


class _Heights:
    """The top of a block's points above the ground, on a raster without holes."""

    def __init__(self, points: np.ndarray, ground_z: float, spacing_m: float) -> None:
        self.corner = points[:, :2].min(axis=0) - 3.0
        size = points[:, :2].max(axis=0) + 3.0 - self.corner
        self.cell_m = max(0.6 * spacing_m, 0.2, float(np.sqrt(size.prod() / MAX_CELLS)))
        self.probe_m = max(0.35, 0.9 * spacing_m)
        top = np.full((size / self.cell_m).astype(int) + 1, -np.inf)
        np.maximum.at(top, tuple(((points[:, :2] - self.corner) / self.cell_m).astype(int).T), points[:, 2] - ground_z)
        nearest = ndimage.distance_transform_edt(np.isinf(top), return_distances=False, return_indices=True)
        self.raster = top[tuple(nearest)]


def split_houses(
    outline: shapely.Polygon, points: np.ndarray, ground_z: float, spacing_m: float
) -> list[shapely.Polygon]:
    """Polygons that together make up the outline, from the (n, 3) points in and around it."""
    if outline.area < 2 * MIN_HOUSE_M2 or spacing_m > MAX_SPACING_M or not len(points):
        return [outline]
    heights = _Heights(points, ground_z, spacing_m)
    houses, pending = [], [outline]
    for _ in range(ROUNDS):
        results = [(piece, _split(piece, heights)) for piece in pending]
        houses += [piece for piece, parts in results if parts[0] is piece]
        pending = [part for piece, parts in results if parts[0] is not piece for part in parts]
    houses += pending
    if houses[0] is outline:
        return houses
    return [polygon for house in houses for polygon in tidy(_healed(house))]


def _healed(piece: shapely.Polygon) -> shapely.Geometry:
    """Without the cuts that parted nothing."""
    return piece.buffer(10 * SLIT_M, join_style="mitre").buffer(-10 * SLIT_M, join_style="mitre")


def _split(piece: shapely.Polygon, heights: _Heights) -> list[shapely.Polygon]:
    """Cut along the best walls that do not cross each other and leave a house on both sides."""
    parts = [piece]
    if piece.area < 2 * MIN_HOUSE_M2:
        return parts
    edges = outline_edges(piece)
    walls = np.vstack([_walls(edges, angle, heights) for angle in _directions(edges)])
    taken: list[shapely.Geometry] = []
    for wall in walls[np.argsort(-walls[:, 4], kind="stable"), :4].reshape(-1, 2, 2):
        core = shapely.LineString(wall + np.array([[0.25], [-0.25]]) * (wall[1] - wall[0]))
        line = shapely.LineString(wall)
        if taken and (
            shapely.dwithin(taken, core, min(MIN_HOUSE_WIDTH_M, 0.2 * line.length)).any()
            or shapely.crosses(taken, line).any()
        ):
            continue
        hit = np.flatnonzero(shapely.intersects(parts, core))
        if len(hit) != 1:
            continue
        cut = polygons_of(parts[hit[0]].difference(_slit(wall, edges[:, :2])))
        cut = [part for part in cut if part.area > 1.0]  # less is a sliver along an edge nearly in line with the wall
        if cut and all(_could_be_house(part) for part in cut):
            parts[hit[0] : hit[0] + 1] = cut
            taken.append(line)
    return parts


def _could_be_house(part: shapely.Polygon) -> bool:
    return part.area >= MIN_HOUSE_M2 and part.buffer(-MIN_HOUSE_WIDTH_M / 2, join_style="mitre").area > 0.1 * part.area


def _slit(wall: np.ndarray, corners: np.ndarray) -> shapely.Polygon:
    """A hair-thin rectangle along the wall, moved sideways onto the nearest corner if there is one."""
    length_m = np.hypot(*(wall[1] - wall[0]))
    along = (wall[1] - wall[0]) / length_m
    across = np.array([-along[1], along[0]])
    ahead, aside = (corners - wall[0]) @ along, (corners - wall[0]) @ across
    aside = aside[(np.abs(aside) < SNAP_M) & (ahead > -SNAP_M) & (ahead < length_m + SNAP_M)]
    shift = aside[np.argmin(np.abs(aside))] if len(aside) else 0.0
    start, end = wall + shift * across + np.array([[-SNAP_M], [SNAP_M]]) * along
    side = SLIT_M * across
    return shapely.Polygon([start - side, end - side, end + side, start + side])


def _directions(edges: np.ndarray) -> np.ndarray:
    """Angles along and square to the longest edges."""
    dx, dy = (edges[:, 2:] - edges[:, :2]).T
    angles, lengths_m = np.arctan2(dy, dx) % (np.pi / 2), np.hypot(dx, dy)
    axes: list[float] = []
    for edge in np.argsort(-lengths_m, kind="stable"):
        if len(axes) == MAX_DIRECTIONS // 2 or (axes and lengths_m[edge] < MIN_WALL_M):
            break
        if all(abs(np.sin(2 * (angles[edge] - axis))) > np.radians(2) for axis in axes):
            axes.append(angles[edge])
    return np.concatenate([axes, np.add(axes, np.pi / 2)])


def _walls(edges: np.ndarray, angle: float, heights: _Heights) -> np.ndarray:
    """The likely walls in one direction, from edge to edge: (m, 5) rows of x0, y0, x1, y1 and score."""
    frame = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    u0, v0, u1, v1 = (edges.reshape(-1, 2) @ frame.T).reshape(-1, 4).T
    offsets = np.arange(v0.min() + 0.5 * heights.cell_m, v0.max(), 0.5 * heights.cell_m)
    line, edge = np.nonzero((v0 > offsets[:, None]) != (v1 > offsets[:, None]))
    u = u0[edge] + (offsets[line] - v0[edge]) * (u1 - u0)[edge] / (v1 - v0)[edge]
    order = np.lexsort((u, line))
    spans, v = u[order].reshape(-1, 2), offsets[line[order[::2]]]
    long = spans[:, 1] - spans[:, 0] >= MIN_WALL_M
    chords = (np.column_stack([spans[:, 0], v, spans[:, 1], v])[long].reshape(-1, 2) @ frame).reshape(-1, 4)
    in_cells = (chords - np.tile(heights.corner, 2)) / heights.cell_m
    share, strength = _evidence(heights.raster, in_cells, heights.probe_m, heights.cell_m)
    likely = share >= MIN_EVIDENCE
    spans, v, score = spans[long][likely], v[long][likely], (share + strength)[likely]
    return np.column_stack([chords[likely], score])[_peaks(spans, v, score)]


@kernel
def _peaks(spans: np.ndarray, offsets: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Which of the parallel chords, sorted by offset, have no better one right beside them."""
    peak = np.ones(len(scores), np.bool_)
    for i in range(len(scores)):
        for j in range(i + 1, len(scores)):
            if offsets[j] - offsets[i] > 1.0:
                break
            if min(spans[i, 1], spans[j, 1]) - max(spans[i, 0], spans[j, 0]) > 0.5 * MIN_WALL_M:
                peak[j if scores[j] <= scores[i] else i] = False
    return peak


@kernel
def _evidence(raster: np.ndarray, chords: np.ndarray, probe_m: float, cell_m: float) -> tuple[np.ndarray, np.ndarray]:
    """For each chord, in cells: the share of it that looks like a party wall, and how sharply, from 0 to 1."""
    share, strength = np.zeros(len(chords)), np.zeros(len(chords))
    z = np.empty(5)
    for c in range(len(chords)):
        dx, dy = chords[c, 2] - chords[c, 0], chords[c, 3] - chords[c, 1]
        length = np.sqrt(dx * dx + dy * dy)
        dx, dy = dx / length, dy / length
        total = DOUBT_M / (2 * cell_m)
        for sample in range(int(length / 2)):
            for k in range(5):
                aside = (-3.0, -1.0, 0.0, 1.0, 3.0)[k] * probe_m / cell_m
                x, y = (
                    chords[c, 0] + (2 * sample + 1) * dx - aside * dy,
                    chords[c, 1] + (2 * sample + 1) * dy + aside * dx,
                )
                x, y = min(max(x - 0.5, 0.0), raster.shape[0] - 1.001), min(max(y - 0.5, 0.0), raster.shape[1] - 1.001)
                i, j = int(x), int(y)
                south = raster[i, j] + (x - i) * (raster[i + 1, j] - raster[i, j])
                north = raster[i, j + 1] + (x - i) * (raster[i + 1, j + 1] - raster[i, j + 1])
                z[k] = south + (y - j) * (north - south)
            before, across, after = z[1] - z[0], z[3] - z[1], z[4] - z[3]
            step = max(across - max(before, after, 0.0), min(before, after, 0.0) - across, 0.0)
            gutter = (min(z[0], z[4]) - z[2]) / (3 * probe_m) * 2
            sign = max(step / STEP_M, gutter / GUTTER_SLOPE)
            low, high = min(z[0], z[4]), max(z[0], z[4])
            if low < ANNEX_M and high > 1.3 * low:
                total += ANNEX_WEIGHT
                continue
            weight = ANNEX_WEIGHT if high < ANNEX_M else 1.0
            total += weight
            share[c] += weight * min(max(sign - 0.5, 0.0), 1.0)
            strength[c] += weight * sign / (sign + 4)
        share[c], strength[c] = share[c] / total, strength[c] / total
    return share, strength
