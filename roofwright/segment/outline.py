"""Regular outlines of roof points."""

from __future__ import annotations

import numpy as np
import shapely

from roofwright.segment.cover import cover_rings, point_spacing
from roofwright.segment.grid import in_order
from roofwright.segment.placement import Placer
from roofwright.segment.plan import Outline
from roofwright.segment.straighten import Sides, straighten
from roofwright.segment.tidy import tidy

STRAY_RADII = 8  # a point this many times further out than the rest is not of the roof, and would coarsen the raster
MIN_AREA_M2 = 2.5  # less is a chimney seen alone, or a scrap of wall
MIN_AREA_POINTS = 3  # nor is an area that so few points would cover a building
MIN_SIDE_BLURS = 3  # a smaller square may be a lump of noise
MIN_BREADTH_M = 0.7  # on average; less is a garden wall
MIN_STEP_M = 0.25  # parallel sides nearer than this are one
CORNER_REACH_M = 0.8  # how far, beyond two spacings, a corner may lie from the rough ring, which rounds it off
MIN_OVERLAP = 0.6  # of a straightened ring with the rough one; below it, the rough one's rectangle is used
TRIANGLE_OVERLAP = 0.15  # triangles are rare, so one must overlap this much better than that rectangle


def trace_outline(points: np.ndarray) -> Outline:
    """The outline of one roof-only (n, 3) cloud, largest part first. Empty if the points cover no area."""
    if len(points) < 3:
        return shapely.Polygon()
    points = in_order(np.asarray(points, dtype=np.float64))
    radii = np.hypot(*(points[:, :2] - np.median(points[:, :2], axis=0)).T)
    points = points[radii <= STRAY_RADII * np.percentile(radii, 90)]
    origin = np.append(np.floor(points[0, :2]), 0)
    local = points - origin
    parts = regular_outlines(local, np.empty((0, 2)), point_spacing(local[:, :2]))
    parts = parts or tidy(shapely.oriented_envelope(shapely.multipoints(local[:, :2])))
    outline = shapely.MultiPolygon(parts) if len(parts) > 1 else parts[0] if parts else shapely.Polygon()
    return shapely.transform(outline, lambda xy: xy + origin[:2])


def regular_outlines(
    points: np.ndarray, ground_xy: np.ndarray, spacing_m: float, blur_m: float = 0.0
) -> list[shapely.Polygon]:
    """Separate polygons over sorted (n, 3) points near the origin, largest first. Ground keeps courtyards open.

    They show no detail that is finer than the spacing or the blur.
    """
    resolution_m = max(spacing_m, blur_m)
    least_m2 = max(MIN_AREA_M2, MIN_AREA_POINTS * spacing_m**2, (MIN_SIDE_BLURS * blur_m) ** 2)
    covers = [rings for rings in cover_rings(points[:, :2], ground_xy, spacing_m) if _area(rings[0]) >= least_m2]
    placer = Placer(points, spacing_m)
    outlines: list[shapely.Polygon] = []
    for rough in sorted(covers, key=lambda rings: -_area(rings[0])):
        rough = [ring for ring in rough if _area(ring) >= least_m2]
        sides = straighten(rough, resolution_m)
        shell, *holes = (_ring_polygon(*pair, placer, resolution_m) for pair in zip(rough, sides, strict=True))
        taken = [
            other.buffer(MIN_STEP_M, join_style="mitre") for other in outlines if other.distance(shell) < MIN_STEP_M
        ]
        if holes or taken:
            shell = shell.difference(shapely.union_all(holes + taken))
        outlines += [
            polygon for polygon in tidy(shell) if polygon.area >= max(least_m2, MIN_BREADTH_M * polygon.length / 2)
        ]
    return outlines


def _area(ring: np.ndarray) -> float:
    x, y = ring.T
    return abs(float(np.sum(x * np.roll(y, -1) - y * np.roll(x, -1)))) / 2


def _ring_polygon(rough: np.ndarray, sides: Sides, placer: Placer, resolution_m: float) -> shapely.Geometry:
    """The valid area inside one ring."""
    reach_m = CORNER_REACH_M + 2 * resolution_m
    corners = _corners(placer.place(sides), reach_m)
    covered = shapely.Polygon(rough)
    if len(corners) < 3:
        return _rectangle(covered)
    polygon = shapely.make_valid(shapely.Polygon(corners), method="structure", keep_collapsed=False)
    least = MIN_OVERLAP if len(corners) > 3 else _overlap(_rectangle(covered), covered) + TRIANGLE_OVERLAP
    return polygon if _overlap(polygon, covered) >= least else _rectangle(covered)


def _overlap(a: shapely.Geometry, b: shapely.Geometry) -> float:
    shared_m2 = a.intersection(b).area
    return shared_m2 / (a.area + b.area - shared_m2)


def _rectangle(covered: shapely.Polygon) -> shapely.Polygon:
    """The rectangle round a shape, shrunk to the same area."""
    box = shapely.oriented_envelope(covered)
    centre, scale = shapely.get_coordinates(box.centroid), np.sqrt(covered.area / box.area)
    return shapely.transform(box, lambda xy: centre + scale * (xy - centre))


def _corners(sides: Sides, reach_m: float) -> np.ndarray:
    """Where successive sides cross. Those that cross too far from the rough ring get a short side between them."""
    corners = []
    for i, (centre, direction, joint) in enumerate(zip(sides.centres, sides.directions, sides.starts, strict=True)):
        last_centre, last_direction = sides.centres[i - 1], sides.directions[i - 1]
        sine = _cross(last_direction, direction)
        if abs(sine) > 1e-6:
            crossing = last_centre + last_direction * _cross(centre - last_centre, direction) / sine
            between = (crossing - last_centre) @ last_direction > 0 > (crossing - centre) @ direction
            if between and np.hypot(*(crossing - joint)) < reach_m:
                corners.append(crossing)
                continue
        end = last_centre + last_direction * ((joint - last_centre) @ last_direction)
        start = centre + direction * ((joint - centre) @ direction)
        corners += [end, start] if np.hypot(*(end - start)) >= MIN_STEP_M else [(end + start) / 2]
    return np.array(corners)


def _cross(a: np.ndarray, b: np.ndarray) -> float:
    return float(a[0] * b[1] - a[1] * b[0])
