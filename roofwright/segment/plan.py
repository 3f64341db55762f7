"""Where points lie with respect to an outline."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import shapely

from roofwright.jit import kernel

Outline: TypeAlias = shapely.Polygon | shapely.MultiPolygon


def outline_edges(outline: Outline) -> np.ndarray:
    """Every edge of every ring, as (m, 4) rows of x0, y0, x1, y1."""
    simple = isinstance(outline, shapely.Polygon) and not shapely.get_num_interior_rings(outline)
    if simple:  # most footprints, and several times quicker
        corners = shapely.get_coordinates(outline)
        return np.hstack([corners[:-1], corners[1:]])
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(outline)), return_index=True)
    return np.hstack([corners[:-1], corners[1:]])[ring[:-1] == ring[1:]]


@kernel
def contains(edges: np.ndarray, xyz: np.ndarray, which: np.ndarray) -> np.ndarray:
    """Whether each of the points `xyz[which]` is inside. One on an edge that two outlines share is in one only."""
    inside = np.zeros(len(which), np.bool_)
    for i in range(len(which)):
        x, y = xyz[which[i], 0], xyz[which[i], 1]
        for e in range(len(edges)):
            if (edges[e, 1] > y) != (edges[e, 3] > y):
                low = 0 if edges[e, 1] < edges[e, 3] else 2
                x0, y0, x1, y1 = edges[e, low], edges[e, low + 1], edges[e, 2 - low], edges[e, 3 - low]
                if (x - x0) * (y1 - y0) < (y - y0) * (x1 - x0):
                    inside[i] = not inside[i]
    return inside


@kernel
def nearest_edges(edges: np.ndarray, xyz: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the points `xyz[which]`: the plan distance to the outline, the nearest edge, and the way round to there."""
    squared = np.full(len(which), np.inf)
    nearest = np.zeros(len(which), np.int64)
    way = np.zeros(len(which))
    walked = 0.0
    for e in range(len(edges)):
        dx, dy = edges[e, 2] - edges[e, 0], edges[e, 3] - edges[e, 1]
        length = np.sqrt(dx * dx + dy * dy)
        if length == 0:
            continue
        dx, dy = dx / length, dy / length
        for i in range(len(which)):
            x, y = xyz[which[i], 0] - edges[e, 0], xyz[which[i], 1] - edges[e, 1]
            along = min(max(x * dx + y * dy, 0.0), length)
            gap = (x - along * dx) ** 2 + (y - along * dy) ** 2
            if gap < squared[i]:
                squared[i], nearest[i], way[i] = gap, e, walked + along
        walked += length
    return np.sqrt(squared), nearest, way
