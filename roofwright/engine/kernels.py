"""Compiling the geometry once, before any work is spread."""

from __future__ import annotations

from functools import cache

import numpy as np
import shapely

from roofwright.engine.compiling import compile_notice
from roofwright.geometry.cloud import BUILDING, GROUND, Cloud
from roofwright.reconstruct.methods import warm_up
from roofwright.segment.blocks import block_buildings, find_blocks
from roofwright.segment.classify import classify
from roofwright.segment.footprints import cut_buildings


@cache
def load_kernels() -> None:
    """Run every stage's geometry on a toy scene, which compiles it or loads it from the cache."""
    xy = np.mgrid[0:40:0.5, 0:20:0.5].reshape(2, -1).T
    on_roof = (np.abs(xy - (20, 10)) < (12, 4)).all(axis=1)
    z = np.where(on_roof, np.where(xy[:, 0] < 20, 9, 12) - 0.8 * np.abs(xy[:, 1] - 10), 0)
    ones = np.ones(len(xy), np.uint8)
    cloud = Cloud(np.column_stack([xy, z]), np.where(on_roof, BUILDING, GROUND).astype(np.uint8), ones, ones)
    with compile_notice():
        warm_up()
        classify(cloud, keep_ground=False)
        cut_buildings(cloud, [shapely.box(8, 6, 32, 14), shapely.box(8, 6, 21, 14), shapely.box(1, 1, 5, 5)])
        for block in find_blocks(cloud):
            block_buildings(cloud, block)
