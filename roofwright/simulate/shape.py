"""A building with its true wireframe, before it is scanned."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from random import Random

import numpy as np

from roofwright.geometry.polygons import UnusableShape, plan_of
from roofwright.geometry.solid import GRID_M, ROOF_SURFACE, Solid
from roofwright.geometry.validate import defect
from roofwright.geometry.wireframe import Wireframe
from roofwright.simulate.generator import draw_building, placed
from roofwright.simulate.labels import simplified, true_wireframe

GENERATED, IMPORTED, LABELLED, MODEL_LABELLED = "generated", "imported", "labelled", "model-labelled"
# A shed is longer and higher than the first. Beyond the second, one height map is too coarse to show a corner.
SIZE_RANGE_M = (1.5, 120.0)
SMALLEST_PLAN_M2 = 4.0


@dataclass(frozen=True, eq=False)
class Shape:
    """Coordinates are local: add `origin` for those of the source. A labelled shape has `points` and no solid."""

    name: str
    building: str
    source: str
    wireframe: Wireframe
    solid: Solid | None = None
    points: np.ndarray | None = None
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)
    tags: tuple[str, ...] = ()

    def numbered(self, occurrence: int) -> Shape:
        """Files may use one name twice. The building stays the same, so both land in one split."""
        return self if occurrence == 1 else replace(self, name=f"{self.name}#{occurrence}")


def generate_shape(seed: int, index: int) -> Shape:
    """The building at one place in a seed's endless series."""
    name = f"generated-{seed}-{index}"
    random = Random(name)
    drawn, tags = draw_building(random)
    solid = placed(drawn, random.uniform(0, math.tau))
    if problem := defect(solid):
        raise UnusableShape(problem)
    return Shape(name, name, GENERATED, true_wireframe(solid), solid, tags=tags)


def solid_shape(name: str, building: str, source: str, solid: Solid) -> Shape:
    """From a valid solid in map coordinates."""
    low, high = solid.vertices.min(axis=0), solid.vertices.max(axis=0)
    origin = np.append(((low + high)[:2] / 2).round(), low[2])
    solid = replace(solid, vertices=np.round((solid.vertices - origin) / GRID_M) * GRID_M)
    if (high - low).max() > SIZE_RANGE_M[1]:
        raise UnusableShape("too large")
    if (high - low).min() < SIZE_RANGE_M[0] or plan_of(solid, ROOF_SURFACE).area < SMALLEST_PLAN_M2:
        raise UnusableShape("too small")
    wireframe = simplified(true_wireframe(solid))
    if not len(wireframe.edges):
        raise UnusableShape("too small")
    return Shape(name, building, source, wireframe, solid, origin=tuple(origin.tolist()))
