"""Compiling the geometry once, before any work is spread."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
import shapely

from roofwright.engine.compiling import compile_notice
from roofwright.geometry.cloud import BUILDING, GROUND, Cloud
from roofwright.reconstruct.methods import warm_up
from roofwright.segment.blocks import block_buildings, find_blocks
from roofwright.segment.classify import classify
from roofwright.segment.footprints import cut_buildings
from roofwright.segment.outputs import OUTPUTS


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
        classify(cloud, _blank_network)
        cut_buildings(replace(cloud, classes=np.where(on_roof, ones, cloud.classes)), [shapely.box(8, 6, 32, 14)])
        cut_buildings(cloud, [shapely.box(8, 6, 32, 14), shapely.box(8, 6, 21, 14), shapely.box(1, 1, 5, 5)])
        for block in find_blocks(cloud):
            block_buildings(cloud, block, _blank_network)


def _blank_network(layers: np.ndarray) -> np.ndarray:
    """It sees nothing, and needs no weights."""
    return np.full((OUTPUTS, *layers.shape[1:]), -9, np.float32)
