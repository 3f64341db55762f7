"""Whether a survey covers an outline."""

from __future__ import annotations

import numpy as np
import shapely

from roofwright.segment.evidence.surroundings import Surroundings
from roofwright.segment.grid import PointGrid
from roofwright.segment.plan import Outline

HULL_M = 6.0  # the points this near say where the survey ends. A shadow or a pond has points beyond it.
UNSURVEYED_SHARE = 0.05
RIM_M = 1.5  # an outline that was traced from the points is cut off if the survey ends within this of it


def is_cut_off(grid: PointGrid, around: Surroundings, rim_m: float = 0.0) -> bool:
    """Whether a part of the outline, grown by `rim_m`, lies beyond all the points near it, of any class."""
    empty = around.distance_m(around.count(around.is_last) > 0) > 1.5 * around.cell_m
    if rim_m:
        has_gap = bool(empty[around.distance_m(around.within) <= rim_m + around.cell_m].any())
    else:
        has_gap = around.share(empty) >= UNSURVEYED_SHARE / 2
    if not has_gap or not around.inside.any():
        return False
    area = around.outline.buffer(rim_m).difference(around.outline) if rim_m else around.outline
    return surveyed(grid, area, HULL_M)[1] < 1 - UNSURVEYED_SHARE * (2 if rim_m else 1)


def surveyed(grid: PointGrid, outline: Outline, margin_m: float) -> tuple[float, float]:
    """The density of the points near an outline within their convex hull, and the share of the outline in that hull."""
    near = grid.within(outline.bounds, margin_m)
    hull = shapely.convex_hull(shapely.linestrings(grid.xyz[np.append(near, near[0]), :2]))
    if not hull.area or not outline.is_valid or not outline.area:
        return 0.0, 1.0
    return len(near) / hull.area, hull.intersection(outline).area / outline.area
