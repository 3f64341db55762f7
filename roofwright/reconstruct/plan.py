"""An outline in a local frame that follows its main direction."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from roofwright.geometry.planar import norm
from roofwright.geometry.solid import GRID_M
from roofwright.jit import kernel
from roofwright.reconstruct.thresholds import OUTLINE_TOLERANCE_M
from roofwright.segment.plan import contains, outline_edges

SAME_DIRECTION_RAD = math.radians(3)
MAX_DIRECTIONS = 4
CLEARANCE_M = 0.01  # rings that come closer than this would pinch the solid


@dataclass(frozen=True, eq=False)
class Plan:
    """The outline's edges about `origin`, turned so that the main direction is x."""

    origin: np.ndarray  # (3,) at ground level
    rotation: np.ndarray  # (3, 3), columns are the local axes
    edges: np.ndarray  # (m, 4) x and y of both ends, with the inside on the left
    directions: np.ndarray  # (k,) angles that walls follow or stand square to, the strongest first

    def to_local(self, points: np.ndarray) -> np.ndarray:
        return _turned(points - self.origin, self.rotation[0, 0], -self.rotation[1, 0])

    def to_world(self, points: np.ndarray) -> np.ndarray:
        """On the grid that solids are stored on."""
        world = _turned(points, self.rotation[0, 0], self.rotation[1, 0]) + self.origin
        return np.rint(world / GRID_M) / round(1 / GRID_M)


def outline_parts(outline: shapely.Geometry) -> list[shapely.Polygon]:
    """The polygons of a valid outline, the largest first, with no needless corner and no pinch."""
    outline = shapely.simplify(outline, OUTLINE_TOLERANCE_M)
    if shapely.minimum_clearance(outline) < CLEARANCE_M or _rings_touch(outline):
        opened = outline.buffer(-2 * CLEARANCE_M, join_style="mitre").buffer(CLEARANCE_M, join_style="mitre")
        outline = shapely.simplify(opened, OUTLINE_TOLERANCE_M)
    parts = [outline] if outline.geom_type == "Polygon" else list(shapely.get_parts(outline))
    return sorted((part for part in parts if part.area > 0), key=lambda part: -part.area)


def points_within(outline: shapely.Geometry, points: np.ndarray) -> np.ndarray:
    """Those of (n, 3) points that lie inside an outline or on it."""
    if not len(points) or outline.is_empty:
        return points[:0]
    points = np.require(points, np.float64, ("C", "W"))
    is_inside = contains(outline_edges(outline), points, np.arange(len(points)))
    if is_inside.all():
        return points
    is_inside[~is_inside] = shapely.intersects_xy(outline, *points[~is_inside, :2].T)
    return points[is_inside]


def _rings_touch(outline: shapely.Geometry) -> bool:
    one_ring = outline.geom_type == "Polygon" and not shapely.get_num_interior_rings(outline)
    return not one_ring and not outline.boundary.is_simple


def make_plan(part: shapely.Polygon, ground_z: float) -> Plan:
    rings = shapely.get_rings(part) if shapely.get_num_interior_rings(part) else [part]
    corners = [shapely.get_coordinates(ring) for ring in rings]
    x, y = corners[0].min(axis=0).tolist()
    edges = np.concatenate([_ring_edges(ring - (x, y), index == 0) for index, ring in enumerate(corners)])
    directions = _directions(edges)
    cos, sin = math.cos(directions[0]), math.sin(directions[0])
    local = _turned(edges.reshape(-1, 2), cos, -sin).reshape(-1, 4)
    rotation = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    return Plan(np.array([x, y, ground_z]), rotation, local, directions - directions[0])


@kernel
def _turned(points: np.ndarray, cos: float, sin: float) -> np.ndarray:
    result = points.copy()
    for point in range(len(points)):
        result[point, 0] = cos * points[point, 0] - sin * points[point, 1]
        result[point, 1] = sin * points[point, 0] + cos * points[point, 1]
    return result


@kernel
def _ring_edges(ring: np.ndarray, anticlockwise: bool) -> np.ndarray:
    """Edges of a closed ring from its lowest corner on, so that the result does not depend on how it was drawn."""
    count, area, first = len(ring) - 1, 0.0, 0
    for corner in range(count):
        area += ring[corner, 0] * ring[corner + 1, 1] - ring[corner, 1] * ring[corner + 1, 0]
        if (ring[corner, 0], ring[corner, 1]) < (ring[first, 0], ring[first, 1]):
            first = corner
    stride = 1 if (area > 0) == anticlockwise else -1
    edges = np.zeros((count, 4))
    for edge in range(count):
        a, b = (first + stride * edge) % count, (first + stride * (edge + 1)) % count
        edges[edge, 0], edges[edge, 1], edges[edge, 2], edges[edge, 3] = ring[a, 0], ring[a, 1], ring[b, 0], ring[b, 1]
    return edges


@kernel
def _directions(edges: np.ndarray) -> np.ndarray:
    """The directions, modulo a right angle, that carry most of the outline's length."""
    count, quarter = len(edges), math.pi / 2
    lengths, angles, perimeter = np.zeros(count), np.zeros(count), 0.0
    for edge in range(count):
        dx, dy = edges[edge, 2] - edges[edge, 0], edges[edge, 3] - edges[edge, 1]
        lengths[edge], angles[edge] = norm(dx, dy), math.atan2(dy, dx) % quarter
        perimeter += lengths[edge]
    directions, found = np.zeros(MAX_DIRECTIONS), 0
    while found < MAX_DIRECTIONS:
        best, best_length = 0.0, 0.0
        for edge in range(count):
            length, weight, shift = 0.0, 1e-12, 0.0
            for other in range(count):
                turn = (angles[other] - angles[edge] + quarter / 2) % quarter - quarter / 2
                if abs(turn) < SAME_DIRECTION_RAD:
                    length += lengths[other]
                    weight += lengths[other] ** 2
                    shift += lengths[other] ** 2 * turn
            if length > best_length + 1e-6:
                best, best_length = angles[edge] + shift / weight, length
        if found and best_length < max(3.0, 0.06 * perimeter):
            break
        directions[found] = best
        found += 1
        for edge in range(count):
            if abs((angles[edge] - best + quarter / 2) % quarter - quarter / 2) < 1.5 * SAME_DIRECTION_RAD:
                lengths[edge] = 0.0
    return directions[:found]
