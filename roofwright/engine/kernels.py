"""Running the geometry on a toy scene, which compiles it or loads it from the cache, before any work is spread.

What only some runs need, such as the search for the terrain, is compiled when it is first called.
"""

from __future__ import annotations

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import shapely

from roofwright.engine.compiling import compiling
from roofwright.geometry.cloud import BUILDING, GROUND, UNCLASSIFIED, BuildingCloud, Cloud
from roofwright.reconstruct.methods import reconstruct, warm_up
from roofwright.reconstruct.plan import make_plan
from roofwright.reconstruct.planes.detection import LEVEL, RoofPlanes
from roofwright.reconstruct.planes.merging import merge_corners
from roofwright.reconstruct.planes.refit import fit_faces
from roofwright.reconstruct.planes.shell import level_roof, settled
from roofwright.reconstruct.settings import Settings
from roofwright.reconstruct.thresholds import Thresholds
from roofwright.segment.blocks import find_blocks
from roofwright.segment.footprints import cut_buildings
from roofwright.segment.outline import trace_outline

HOUSE = shapely.box(8, 6, 32, 14)


@cache
def load_kernels() -> None:
    with compiling():
        warm_up()
        trace_a_house()
        cut_a_house()


def close_a_roof() -> None:
    limits, points = Thresholds(), _roof_points()
    roof = merge_corners(level_roof(make_plan(HOUSE, 0.0), 9.0), limits)[0]
    found = RoofPlanes(roof.planes, np.full(1, LEVEL), np.zeros(len(points), np.int64))
    settled(roof, fit_faces(roof, points, found.labels, found, limits), limits)


def build_a_box() -> None:
    reconstruct(BuildingCloud(_roof_points(), HOUSE, 0.0), Settings(lods=("1.2",)))


def cut_a_house() -> None:
    cloud = _scene()
    cut_buildings(cloud, [HOUSE, shapely.box(8, 6, 21, 14), shapely.box(1, 1, 5, 5)])
    classes = np.where(cloud.classes == BUILDING, np.uint8(UNCLASSIFIED), cloud.classes)
    cut_buildings(replace(cloud, classes=classes), [HOUSE])


def trace_a_house() -> None:
    find_blocks(_scene())
    trace_outline(_roof_points())


def _scene() -> Cloud:
    x, y = np.mgrid[0:40:0.5, 0:20:0.5].reshape(2, -1)
    on_roof, ones = shapely.contains_xy(HOUSE, x, y), np.ones(len(x), np.uint8)
    z = np.where(on_roof, np.where(x < 20, 9, 12) - 0.8 * np.abs(y - 10), 0)
    return Cloud(np.column_stack([x, y, z]), np.where(on_roof, BUILDING, GROUND).astype(np.uint8), ones, ones)


def _roof_points() -> np.ndarray:
    cloud = _scene()
    return cloud.xyz[cloud.classes == BUILDING]


if __name__ == "__main__":
    with compiling(has_help=False):
        for step in sys.argv[1:]:
            globals()[step]()
