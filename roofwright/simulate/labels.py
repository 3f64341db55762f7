"""The wireframes that networks learn from."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np
import shapely

from roofwright.geometry.plain_wireframe import plain_wireframe
from roofwright.geometry.polygons import plan_of
from roofwright.geometry.roof_edges import LEVEL_EDGE, roof_wireframe
from roofwright.geometry.solid import ROOF_SURFACE, Solid
from roofwright.geometry.wireframe import EAVE, STEP, VERGE, Wireframe

# About one pixel of a height map, and a third of one: what is finer than these, a network cannot see.
ONE_CORNER_M, STRAIGHT_M = 0.15, 0.05
# Roofs whose measures all agree this closely are one shape, however each is turned, moved or mirrored.
SAME_SHAPE_M = 0.02


def true_wireframe(solid: Solid) -> Wireframe:
    """The roof's edges. The fascia of an overhang does not reach the ground, yet the edge above it is no step."""
    wireframe = roof_wireframe(solid)
    steps = np.flatnonzero(wireframe.kinds == STEP)
    if not len(steps):
        return wireframe
    start, end = wireframe.corners[wireframe.edges[steps].T]
    probes = start[:, :2] + np.array([0.05, 0.5, 0.95])[:, None, None] * (end - start)[:, :2]
    outer = shapely.dwithin(plan_of(solid, ROOF_SURFACE).boundary, shapely.points(probes), 0.005).any(axis=0)
    level = np.abs(end - start)[:, 2] < LEVEL_EDGE * np.linalg.norm(end - start, axis=1)
    kinds = wireframe.kinds.copy()
    kinds[steps[outer]] = np.where(level[outer], EAVE, VERGE)
    return replace(wireframe, kinds=kinds)


def simplified(wireframe: Wireframe) -> Wireframe:
    """Without the jogs, slivers and kinks of a few centimetres that city models are full of and no labeller draws."""
    return plain_wireframe(wireframe, ONE_CORNER_M, STRAIGHT_M)


class SeenRoofs:
    """Spots a roof that has come before, under whatever name, which could put it on both sides of a split."""

    def __init__(self) -> None:
        self._measures: dict[tuple[int, int, int], list[np.ndarray]] = defaultdict(list)

    def is_new(self, wireframe: Wireframe) -> bool:
        corners = wireframe.corners - wireframe.corners.mean(axis=0)
        lengths_m = np.linalg.norm(corners[wireframe.edges[:, 0]] - corners[wireframe.edges[:, 1]], axis=1)
        measures = np.concatenate([np.sort(part) for part in (lengths_m, np.hypot(*corners.T[:2]), corners[:, 2])])
        size = int(lengths_m.max() / SAME_SHAPE_M)
        for near in (size - 1, size, size + 1):
            for other in self._measures.get((len(corners), len(lengths_m), near), ()):
                if np.abs(other - measures).max() < SAME_SHAPE_M:
                    return False
        self._measures[len(corners), len(lengths_m), size].append(measures)
        return True
