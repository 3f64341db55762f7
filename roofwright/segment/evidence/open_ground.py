"""The part of a footprint on which something stands, where the survey shows open ground in the rest."""

from __future__ import annotations

import numpy as np
import shapely

from roofwright.segment.evidence.morphology import connected
from roofwright.segment.evidence.surroundings import Surroundings
from roofwright.segment.grid import in_order
from roofwright.segment.outline import regular_outlines
from roofwright.segment.plan import Outline
from roofwright.segment.tidy import tidy

WIDTH_M = 2.0  # a narrower strip of ground shows that the footprint is off, and not that the building is smaller
LEAST_M2, LEAST_SHARE, ALWAYS_M2 = 5.0, 0.04, 20.0  # a yard must be this large, and this share unless it is larger
SEEN_SHARE = 0.3  # of its cells must hold ground, so that a few points in a dark roof make no yard
HIDDEN_M = 2.5  # cars and the shadows of walls hide the ground this far from where it is seen
WATER_M = 2.0  # water returns few pulses, so each stands for all within this distance
SLIVER_M = 0.3
PLOT_SHARE = 0.25  # a footprint with more yard than this is no outline of the building, and loses its strips too


def find_yards(
    around: Surroundings, roof: np.ndarray, ground: np.ndarray, water: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cells in the outline that are open to the ground, and those that make up a broad, plainly seen stretch."""
    bare = (ground | water) & around.inside
    if np.count_nonzero(bare) < 3:
        return np.zeros(around.shape, bool), np.zeros(around.shape, bool)
    roofed, is_seen = around.count(roof) > 0, around.count(bare) > 0
    to_roof_m = around.distance_m(roofed)
    if (water & around.inside).any():
        is_seen |= around.distance_m(around.count(water) > 0) < np.minimum(WATER_M, to_roof_m)
    to_ground_m = around.distance_m(is_seen & ~roofed)
    is_open = around.within & (to_ground_m <= HIDDEN_M) & (to_ground_m < to_roof_m)
    yards, count = connected(around.broad(is_open, max(WIDTH_M, 3 * around.spacing_m)))
    if not count:
        return is_open, yards > 0
    sizes = np.bincount(yards.ravel())
    seen = np.bincount(yards.ravel(), is_seen.ravel())
    least_m2 = min(max(LEAST_M2, LEAST_SHARE * around.outline.area), ALWAYS_M2)
    is_yard = (sizes * around.cell_m**2 >= least_m2) & (seen >= SEEN_SHARE * sizes)
    return is_open, is_yard[yards] & (yards > 0)


def without_yards(around: Surroundings, roof: np.ndarray, is_open: np.ndarray, yards: np.ndarray) -> Outline:
    """The outline less the yards, whose sides are traced from the roof's points. Its own sides stay where they are."""
    origin, spacing_m = np.append(np.floor(around.corner), 0), around.spacing_m
    is_plot = around.share(yards) > PLOT_SHARE
    yards = is_open if is_plot else yards
    footprint = shapely.transform(around.outline, lambda xy: xy - origin[:2])
    # A stretch that shows neither roof nor ground stays built.
    unseen = around.within & (around.distance_m(yards | (around.count(roof) > 0)) > 1.5 * around.cell_m)
    fill = around.centres[unseen] + (0, 0, np.median(around.z[roof]))
    quarters = around.cell_m / 4 * np.array([(-1, -1, 0), (1, 1, 0)])
    points = in_order(np.vstack([around.cloud.xyz[roof], *(fill + quarter for quarter in quarters)]) - origin)
    yard_xy = around.centres[yards][:, :2] - origin[:2]
    rest = footprint.difference(shapely.union_all(regular_outlines(points, yard_xy, spacing_m)))
    pieces = [
        piece
        for piece in shapely.get_parts(_opened(rest, max(SLIVER_M, 0.6 * spacing_m) if is_plot else 0.4 * WIDTH_M))
        if np.count_nonzero(shapely.contains_xy(piece, *yard_xy.T)) * around.cell_m**2 > piece.area / 2
    ]
    if not pieces:
        return around.outline
    built = _opened(footprint.difference(shapely.union_all(pieces)), SLIVER_M).intersection(footprint)
    roof_xy = around.cloud.xyz[roof, :2] - origin[:2]
    parts = [part for part in tidy(built) if shapely.contains_xy(part, *roof_xy.T).sum() >= 3]
    outline = shapely.MultiPolygon(parts) if len(parts) > 1 else parts[0] if parts else shapely.Polygon()
    return shapely.transform(outline, lambda xy: xy + origin[:2])


def _opened(area: shapely.Geometry, radius_m: float) -> shapely.Geometry:
    return area.buffer(-radius_m, join_style="mitre").buffer(radius_m, join_style="mitre")
