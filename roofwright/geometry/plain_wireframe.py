"""A wireframe without the jogs, slivers and kinks that solids are full of and that nobody draws."""

from __future__ import annotations

from collections import Counter
from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from roofwright.geometry.polygons import straight_vertices
from roofwright.geometry.wireframe import Wireframe


def plain_wireframe(wireframe: Wireframe, one_corner_m: float, straight_m: float) -> Wireframe:
    """Corners within `one_corner_m` become one, and an edge runs on through a kink of under `straight_m`."""
    corners = wireframe.corners
    keeper = np.full(len(corners), -1)
    near = cKDTree(corners).query_ball_point(corners, one_corner_m)
    # Where most edges meet, the corner stays put. Groups do not chain, or a fine curve would shrink to a point.
    for corner in np.argsort(-np.bincount(wireframe.edges.ravel(), minlength=len(corners)), kind="stable"):
        if keeper[corner] < 0:
            keeper[[other for other in near[corner] if keeper[other] < 0]] = corner
    pairs = zip(np.sort(keeper[wireframe.edges]).tolist(), wireframe.kinds.tolist(), strict=True)
    kinds = {(start, end): kind for (start, end), kind in pairs if start != end}
    while loose := {corner for corner, degree in Counter(chain(*kinds)).items() if degree == 1}:
        kinds = {edge: kind for edge, kind in kinds.items() if loose.isdisjoint(edge)}
    for corner, ends in straight_vertices(corners, list(kinds), straight_m).items():
        kinds[ends] = min(kinds.pop((min(corner, end), max(corner, end))) for end in ends)
    used, edges = np.unique(np.array(list(kinds), dtype=np.int64), return_inverse=True)
    return Wireframe(corners[used], edges.reshape(-1, 2), np.array(list(kinds.values()), dtype=np.uint8))
