"""Which of the points in an outline are its roof, whatever classes the survey gave them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from roofwright.geometry.cloud import BUILDING
from roofwright.segment.evidence.glass import find_glass
from roofwright.segment.evidence.other_classes import roof_in_other_classes
from roofwright.segment.evidence.overhead import find_foliage, find_wires
from roofwright.segment.evidence.see_through import floating, layer_reach_m
from roofwright.segment.evidence.strips import neighbours_strips
from roofwright.segment.evidence.surroundings import Surroundings
from roofwright.segment.roofs import MIN_HEIGHT_M

STRAY_POINTS, STRAY_SHARE = 10, 0.1  # fewer than both, beside the points of bare ground, are a neighbour's eaves
# Building points under MIN_HEIGHT_M are a deck, a yard or a pond. Where hardly any are higher, the building is low or
# its floor is misjudged, and only those at the level of the floor are no roof.
HIGHER_SHARE, LEVEL_M = 0.1, 0.4


@dataclass(frozen=True, eq=False)
class Evidence:
    """Masks of the points around an outline, and rasters of its cells."""

    roof: np.ndarray
    low: np.ndarray  # of the building class, but at the foot of a wall or on the ground
    ground: np.ndarray  # that is open to the sky
    strips: np.ndarray  # of taller neighbours
    foliage: np.ndarray
    foliage_cells: np.ndarray
    glass_cells: np.ndarray
    other_class: int | None  # in which a part of the roof was found


def weigh_evidence(around: Surroundings, ground_z: float, is_traced: bool) -> Evidence:
    """A traced outline was drawn around the building class, so no roof is sought in the others."""
    building = around.cloud.classes == BUILDING
    raised = ~around.is_terrain & (around.z > ground_z + MIN_HEIGHT_M)
    near = raised & (around.depth_m > -layer_reach_m(around))
    is_floating = floating(around, near)

    wires = find_wires(around, is_floating, building & around.inside, ground_z)
    glass = find_glass(around, is_floating & ~wires & (building | (not is_traced)), near)
    porous = near & (is_floating | ~around.is_last) & ~glass.panes & ~wires
    foliage, crowns = find_foliage(around, porous, raised & ~glass.panes & ~glass.under, building & ~glass.panes)
    building = (building | glass.panes) & ~(foliage | glass.under | wires)

    added = np.zeros(len(building), bool)
    if not is_traced:
        added = roof_in_other_classes(around, (building | glass.under) & around.inside, ground_z) & ~(foliage | wires)
    roof = (building & around.inside) | added
    strips = neighbours_strips(around, roof, building, ground_z)
    roof &= ~strips

    is_high = around.z > ground_z + MIN_HEIGHT_M
    is_tall = np.count_nonzero(roof & is_high) > HIGHER_SHARE * np.count_nonzero(roof)
    low = roof & (~is_high if is_tall else around.z < ground_z + LEVEL_M)
    roof &= ~low
    ground = (around.is_terrain & ~roof) | low
    if glass.cells.any():  # its rim is too narrow to be seen as a layer
        ground &= around.at_points(around.distance_m(glass.cells) > layer_reach_m(around))
    if np.count_nonzero(roof) < min(STRAY_POINTS, STRAY_SHARE * np.count_nonzero(ground & around.inside)):
        roof[:] = False
    other_class = int(np.bincount(around.cloud.classes[added]).argmax()) if (added & roof).any() else None
    return Evidence(roof, low, ground, strips, foliage & around.inside, crowns, glass.cells, other_class)
