"""Splitting a block's outline into houses, along the straight lines on which the network sees a party wall."""

from __future__ import annotations

import numpy as np
import shapely

from roofwright.segment.grid import cell_keys
from roofwright.segment.plan import contains, nearest_edges, outline_edges
from roofwright.segment.tidy import polygons_of, tidy
from roofwright.segment.wall_lines import FIRM_EVIDENCE, likely_walls
from roofwright.segment.wall_map import WallMap

MAX_SPACING_M = 1.2  # sparser points do not show party walls
MIN_HOUSE_M2 = 14.0
SURE_HOUSE_M2 = 500.0  # too large to be an extension, however low or narrow
# A smaller outline is often one detached house, whose valleys and wings make faint ridges on the map.
# It is split only along clear ones.
DETACHED_M2, DETACHED_MEAN = 300.0, 0.45
MIN_HOUSE_WIDTH_M = 2.5
ANNEX_M = 4.5  # a roof lower than this may be an extension or a garage
MIN_BODY_M2 = 8.0  # of a house must be higher than an extension
BODY_SHARE = 0.7  # among low houses, that is this share of the height of the highest
PLOT_WIDTH_M = 10.0  # a strip between two walls that is narrower and shorter than this is one house,
PLOT_DEPTH_M = 25.0  # however its roof steps from front to back
MAX_SLENDERNESS = 1.6  # a line longer than this many widths runs along a wing, as a gutter does, not across it
SNAP_M = 0.6  # a wall this near a corner of the outline goes through it
SNAP_M2 = 1.0  # about what that adds to a house
SLIT_M = 1e-5  # half the width of a cut; far below the precision of any output
CRUMB_M2 = 1.0  # what a cut shaves off an edge that is nearly in line with it
ROUNDS = 3  # each round may end its walls on those of the round before


def split_houses(
    outline: shapely.Polygon, points: np.ndarray, ground_z: float, walls: WallMap
) -> list[shapely.Polygon]:
    """Polygons that together make up the outline, from the sorted (n, 3) points in it."""
    if outline.area < 2 * MIN_HOUSE_M2 or not len(points):
        return [outline]
    splitter = _Splitter(outline, points, ground_z, walls)
    houses, pending = [], [outline]
    for _ in range(ROUNDS):
        results = [(piece, splitter.split(piece)) for piece in pending]
        houses += [piece for piece, parts in results if parts[0] is piece]
        pending = [part for piece, parts in results if parts[0] is not piece for part in parts]
    houses = splitter.rejoin(houses + pending)
    if len(houses) == 1:
        return [outline]
    return [polygon for house in houses for polygon in tidy(house)]


class _Splitter:
    def __init__(self, outline: shapely.Polygon, points: np.ndarray, ground_z: float, walls: WallMap) -> None:
        self._walls = walls
        self._outline, self._facades = outline, outline.boundary
        shapely.prepare([self._outline, self._facades])
        heights = points[:, 2] - ground_z
        body = points[heights >= min(ANNEX_M, BODY_SHARE * np.percentile(heights, 90))]
        self._body = body[np.unique(cell_keys(body, 1.0), return_index=True)[1]]  # one a square metre

    def split(self, piece: shapely.Polygon) -> list[shapely.Polygon]:
        """Cut along the best walls that do not cross each other and leave a house on both sides."""
        parts = [piece]
        if piece.area < 2 * MIN_HOUSE_M2:
            return parts
        edges = outline_edges(shapely.orient_polygons(piece))
        walls = likely_walls(edges, self._walls, DETACHED_MEAN * (self._outline.area < DETACHED_M2))
        if not len(walls := walls[_smaller_side_m2(edges, walls) > MIN_HOUSE_M2 - SNAP_M2]):
            return parts
        ends = walls[:, :4].reshape(-1, 2, 2)
        lines = shapely.linestrings(ends)
        middles = shapely.linestrings(ends + np.array([[0.25], [-0.25]]) * (ends[:, 1:] - ends[:, :1]))
        lengths_m = shapely.length(lines)
        on_facade = shapely.dwithin(self._facades, shapely.points(ends), 0.01)
        open_ = on_facade.any(axis=1) | (lengths_m > PLOT_WIDTH_M) | (piece.area > PLOT_DEPTH_M * lengths_m)
        open_ &= self._widths_m(ends) * MAX_SLENDERNESS > lengths_m
        for i in range(len(walls)):
            if not open_[i] or len(hit := np.flatnonzero(shapely.intersects(parts, middles[i]))) != 1:
                continue
            part = parts[hit[0]]
            cut = [p for p in polygons_of(part.difference(_slit(ends[i], edges[:, :2]))) if p.area > CRUMB_M2]
            if len(cut) == 1:  # the first cut through a ring of houses parts nothing, so it needs firm evidence
                sound = walls[i, 4] >= FIRM_EVIDENCE and len(cut[0].interiors) < len(part.interiors)
            else:
                sound = cut and all(map(self._is_house, sorted(cut, key=shapely.area)))
            if sound:
                parts[hit[0] : hit[0] + 1] = cut
                open_ &= ~shapely.crosses(lines, lines[i])
                open_ &= ~shapely.dwithin(middles, lines[i], np.minimum(MIN_HOUSE_WIDTH_M, 0.2 * lengths_m))
        return parts

    def rejoin(self, pieces: list[shapely.Polygon]) -> list[shapely.Geometry]:
        """Put the front and the back of a house together again, where a wall along the whole row parted them."""
        grown = shapely.buffer(pieces, 100 * SLIT_M, join_style="mitre")
        pairs = shapely.STRtree(grown).query(grown, "intersects")
        pairs = pairs[:, pairs[0] < pairs[1]]
        pairs = pairs[:, np.lexsort(pairs)]
        shared = shapely.intersection(grown[pairs[0]], grown[pairs[1]])
        widths_m, areas_m2 = shapely.length(shared) / 2, shapely.area(pieces)
        inner = (
            ~shapely.dwithin(self._facades, shared, 0.01) & (widths_m > MIN_HOUSE_WIDTH_M) & (widths_m < PLOT_WIDTH_M)
        )
        house = np.arange(len(pieces))
        for pair in np.flatnonzero(inner)[
            np.argsort(-(widths_m / np.sqrt(areas_m2[pairs].min(axis=0)))[inner].round(3), kind="stable")
        ]:
            members = np.isin(house, house[pairs[:, pair]])
            if areas_m2[members].sum() < PLOT_DEPTH_M * widths_m[pair]:
                house[members] = house[members].min()
        joined = (shapely.union_all(grown[house == label]) for label in np.unique(house))
        # Growing has also closed the cuts that parted nothing.
        return [piece.buffer(-100 * SLIT_M, join_style="mitre") for piece in joined]

    def _widths_m(self, ends: np.ndarray) -> np.ndarray:
        """How wide the block is across each of (m, 2, 2) lines, up to twice the line's length."""
        way = ends[:, 1] - ends[:, 0]
        along, across = np.meshgrid([0.25, 0.5, 0.75], np.linspace(-1, 1, 20), indexing="ij")
        x = ends[:, 0, 0, None, None] + way[:, 0, None, None] * along - way[:, 1, None, None] * across
        y = ends[:, 0, 1, None, None] + way[:, 1, None, None] * along + way[:, 0, None, None] * across
        return 2 * np.hypot(*way.T) * np.median(shapely.contains_xy(self._outline, x, y).mean(axis=2), axis=1)

    def _is_house(self, part: shapely.Polygon) -> bool:
        if not MIN_HOUSE_M2 <= part.area < SURE_HOUSE_M2:
            return part.area >= SURE_HOUSE_M2
        first, last = np.searchsorted(self._body[:, 0], (np.floor(part.bounds[0]), np.ceil(part.bounds[2])))
        if contains(outline_edges(part), self._body, np.arange(first, last)).sum() < MIN_BODY_M2:
            return False
        return part.buffer(-MIN_HOUSE_WIDTH_M / 2, join_style="mitre").area > 0.1 * part.area


def _smaller_side_m2(edges: np.ndarray, walls: np.ndarray) -> np.ndarray:
    """What each line would cut off, by the shoelace formula, which is far quicker than cutting. It is infinite for a
    line from one ring to another."""
    ends = np.column_stack([walls[:, :4].reshape(-1, 2), np.zeros(2 * len(walls))])
    edge = nearest_edges(edges, ends, np.arange(len(ends)))[1]
    ring = np.cumsum(np.append(False, (edges[1:, :2] != edges[:-1, 2:]).any(axis=1)))
    swept = edges[:, 0] * edges[:, 3] - edges[:, 1] * edges[:, 2]
    up_to = (np.cumsum(swept) - swept)[edge] + edges[edge, 0] * ends[:, 1] - edges[edge, 1] * ends[:, 0]
    loop = np.diff(up_to)[::2] + walls[:, 2] * walls[:, 1] - walls[:, 3] * walls[:, 0]
    loop *= np.sign(np.diff(edge)[::2])
    sides_m2 = np.abs([loop, np.bincount(ring, swept)[ring[edge[::2]]] - loop]) / 2
    return np.where(ring[edge[::2]] == ring[edge[1::2]], sides_m2.min(axis=0), np.inf)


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
    return shapely.polygons(np.array([start - side, end - side, end + side, start + side]))
