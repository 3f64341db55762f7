"""Where points lie with respect to an outline."""

from __future__ import annotations

import math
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
        return np.concatenate([corners[:-1], corners[1:]], axis=1)
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(outline)), return_index=True)
    return np.hstack([corners[:-1], corners[1:]])[ring[:-1] == ring[1:]]


@kernel
def contains(edges: np.ndarray, xyz: np.ndarray, which: np.ndarray) -> np.ndarray:
    """Whether each of the points `xyz[which]` is inside. One on an edge that two outlines share is in one only."""
    inside, (xs, ys) = np.zeros(len(which), np.bool_), _gathered(xyz, which)
    for e in range(len(edges)):
        low = 0 if edges[e, 1] < edges[e, 3] else 2
        x0, y0, x1, y1 = edges[e, low], edges[e, low + 1], edges[e, 2 - low], edges[e, 3 - low]
        for i in range(len(which)):
            inside[i] ^= (y0 <= ys[i]) & (ys[i] < y1) & ((xs[i] - x0) * (y1 - y0) < (ys[i] - y0) * (x1 - x0))
    return inside


@kernel
def nearest_edges(edges: np.ndarray, xyz: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the points `xyz[which]`: the plan distance to the outline, the nearest edge, and the way round to there."""
    squared, nearest, way = np.full(len(which), np.inf), np.zeros(len(which), np.int64), np.zeros(len(which))
    walked, (xs, ys) = 0.0, _gathered(xyz, which)
    for e in range(len(edges)):
        x0, y0, dx, dy = edges[e, 0], edges[e, 1], edges[e, 2] - edges[e, 0], edges[e, 3] - edges[e, 1]
        length = math.sqrt(dx * dx + dy * dy)
        if length == 0:
            continue
        dx, dy = dx / length, dy / length
        for i in range(len(which)):
            x, y = xs[i] - x0, ys[i] - y0
            along = min(max(x * dx + y * dy, 0.0), length)
            gap = (x - along * dx) ** 2 + (y - along * dy) ** 2
            if gap < squared[i]:
                squared[i], nearest[i], way[i] = gap, e, walked + along
        walked += length
    for i in range(len(which)):
        squared[i] = math.sqrt(squared[i])
    return squared, nearest, way


@kernel
def _gathered(xyz: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their x and y side by side, so that the processor can take several points at a time."""
    xs, ys = np.zeros(len(which)), np.zeros(len(which))
    for i in range(len(which)):
        xs[i], ys[i] = xyz[which[i], 0], xyz[which[i], 1]
    return xs, ys
