"""Glass roofs: smooth layers through which pulses reach what stands below."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from roofwright.geometry.cloud import BUILDING
from roofwright.segment.evidence.morphology import eroded, filled
from roofwright.segment.evidence.roughness import local_shapes
from roofwright.segment.evidence.see_through import inner_points, layer_reach_m
from roofwright.segment.evidence.surroundings import Surroundings

THIN_REACHES = 2.5  # clear glass returns so little that it shows only in a ring this much wider
LEAST_PANE_POINTS = 8
UNCLASSED_POINTS = 60  # are needed outside the building class, where the top of a small tree may be as smooth
SMOOTH_SHARE = 0.6
NORMAL_Z = 0.3
UNDER_M = 1.0


class Glass(NamedTuple):
    """Masks of the points on it and under it, and the raster of the cells that it covers."""

    panes: np.ndarray
    under: np.ndarray
    cells: np.ndarray


def find_glass(around: Surroundings, porous: np.ndarray, raised: np.ndarray) -> Glass:
    """Among the `porous` points, of any class."""
    glass = Glass(np.zeros(len(porous), bool), np.zeros(len(porous), bool), np.zeros(around.shape, bool))
    if np.count_nonzero(porous & around.inside) < LEAST_PANE_POINTS:
        return glass
    reach_m = layer_reach_m(around)
    inner = inner_points(around, porous, raised, reach_m)
    if len(inner) < np.count_nonzero(porous) / 4:
        wider = inner_points(around, porous, raised, THIN_REACHES * reach_m)
        inner, reach_m = (wider, THIN_REACHES * reach_m) if len(wider) > len(inner) else (inner, reach_m)
    if len(inner := inner[around.inside[inner]]) < LEAST_PANE_POINTS:
        return glass
    for cells in around.patches(inner, 0.7 * reach_m, LEAST_PANE_POINTS):
        own = np.flatnonzero(porous & around.at_points(cells))
        if np.count_nonzero(around.cloud.classes[own] == BUILDING) < len(own) / 2 and len(own) < UNCLASSED_POINTS:
            continue
        is_rough, normal_z = local_shapes(around.cloud.xyz[own])
        if (~is_rough & (normal_z > NORMAL_Z))[np.isin(own, inner)].mean() > SMOOTH_SHARE:
            glass.panes[own[~is_rough]] = True
            tops = around.highest(own[~is_rough])
            covered = cells & (around.distance_m(np.isfinite(tops)) <= reach_m / 2)
            lowest = eroded(filled(tops), 1.5)
            glass.under[around.at_points(covered) & (around.z < around.at_points(lowest) - UNDER_M)] = True
            glass.cells[covered] = True
    glass.under[glass.panes] = False
    return glass
