"""Making polygons fit to build on: valid, with no sliver, spike, tiny edge or touching rings."""

from __future__ import annotations

import numpy as np
import shapely

CLEARANCE_M = 0.2  # the least distance from a corner to any edge that does not end in it
IN_LINE_M = 0.02  # a corner this near the line between its neighbours is none
SLIVER_M = 0.3  # spikes and slots narrower than this go
MIN_HOLE_M2 = 2.0


def polygons_of(geometry: shapely.Geometry) -> list[shapely.Polygon]:
    """The polygons in any geometry."""
    if isinstance(geometry, shapely.Polygon):
        return [] if geometry.is_empty else [geometry]
    return [polygon for part in getattr(geometry, "geoms", ()) for polygon in polygons_of(part)]


def tidy(geometry: shapely.Geometry) -> list[shapely.Polygon]:
    """Valid polygons of the same shape, each with a clearance of CLEARANCE_M. What is too thin vanishes."""
    if not geometry.is_valid:
        geometry = shapely.make_valid(geometry, method="structure", keep_collapsed=False)
    tidied = []
    for polygon in polygons_of(geometry):
        polygon = polygon.simplify(IN_LINE_M)
        clear = polygon.is_valid and polygon.minimum_clearance >= SLIVER_M
        for part in [polygon] if clear else polygons_of(_without_slivers(polygon)):
            tidied += _with_clearance(part.simplify(IN_LINE_M))
    return [shapely.orient_polygons(polygon.normalize()) for polygon in tidied]


def _without_slivers(polygon: shapely.Polygon) -> shapely.Geometry:
    for distance_m in (SLIVER_M / 2, -SLIVER_M, SLIVER_M / 2):
        polygon = polygon.buffer(distance_m, join_style="mitre", mitre_limit=3)
    return polygon


def _with_clearance(polygon: shapely.Polygon) -> list[shapely.Polygon]:
    """Drop corners at the tightest place until none is too tight. Each pass drops one, so this ends."""
    holes = [ring for ring in polygon.interiors if shapely.Polygon(ring).area >= MIN_HOLE_M2]
    polygon = shapely.Polygon(polygon.exterior, holes)
    while not (polygon.is_valid and polygon.minimum_clearance >= CLEARANCE_M):
        rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(polygon)]
        options = [
            _without_corner(rings, r, corner)
            for end in shapely.get_coordinates(shapely.minimum_clearance_line(polygon))
            for r, ring in enumerate(rings)
            for corner in np.flatnonzero(np.hypot(*(ring - end).T) < CLEARANCE_M).tolist()
        ]
        valid = [option for option in options if option.is_valid]
        if valid:
            area_m2 = polygon.area
            polygon = min(valid, key=lambda option: abs(option.area - area_m2))
        else:
            hull = polygon.convex_hull
            plainer = shapely.Polygon(polygon.exterior) if polygon.interiors else hull
            polygon = shapely.Polygon() if plainer.equals(polygon) or not hull.area else plainer
        if polygon.is_empty:
            return []
    return [polygon]


def _without_corner(rings: list[np.ndarray], r: int, corner: int) -> shapely.Polygon:
    if r == 0 and len(rings[0]) == 3:
        return shapely.Polygon()
    fewer = [np.delete(ring, corner, axis=0) if i == r else ring for i, ring in enumerate(rings)]
    return shapely.Polygon(fewer[0], [ring for ring in fewer[1:] if len(ring) >= 3])
