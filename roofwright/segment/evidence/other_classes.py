"""Roofs that a survey has left out of its building class."""

from __future__ import annotations

import numpy as np

from roofwright.geometry.cloud import GROUND
from roofwright.geometry.quantiles import median, percentile
from roofwright.segment.evidence.surroundings import Surroundings
from roofwright.segment.roofs import MIN_HEIGHT_M, find_roofs

WING_WIDTH_M, WING_M2 = 1.5, 4.0  # a smaller gap in the building class is a chimney or a dormer
ROOF_SHARE = 0.3  # of the pulses there must end on something shaped like a roof
SMALL_ROOF_POINTS = 40  # too few to find planes in; they are a roof if most pulses end at about one height
SMALL_ROOF_SHARE, SMALL_ROOF_BAND_M = 0.6, 0.75
# Ground filters take a wide, low roof for terrain. It stands this high over nearly all the ground around it.
RAISED_GROUND_M, AROUND_PERCENTILE = 1.8, 90


def roof_in_other_classes(around: Surroundings, roof: np.ndarray, ground_z: float) -> np.ndarray:
    """The points that are a roof by their shape, in the parts of the outline where `roof` has none."""
    inside, heights_m = around.inside, around.z - ground_z
    terrain = around.is_terrain & ~_raised_ground(around)
    raised = inside & around.is_last & ~terrain & ~roof & (heights_m > MIN_HEIGHT_M)
    nothing = np.zeros(len(roof), bool)
    if not raised.any():
        return nothing
    gap = inside
    if roof.any():
        if np.count_nonzero(raised) * around.spacing_m**2 < ROOF_SHARE * WING_M2:
            return nothing
        gap = inside & around.at_points(_gaps(around, roof, raised))
    if not (raised & gap).any():
        return nothing
    found = nothing.copy()
    found[inside] = find_roofs(around.cloud.xyz[inside], heights_m[inside], around.is_last[inside], terrain[inside])
    found &= gap & ~roof
    pulses = np.count_nonzero(gap & around.is_last)
    if np.count_nonzero(found & around.is_last) >= min(ROOF_SHARE * pulses, 3 * WING_M2 / around.spacing_m**2):
        return found
    level = raised & gap & (np.abs(heights_m - median(heights_m[raised & gap])) < SMALL_ROOF_BAND_M)
    return level & (SMALL_ROOF_SHARE * pulses <= np.count_nonzero(level) <= SMALL_ROOF_POINTS)


def _gaps(around: Surroundings, roof: np.ndarray, raised: np.ndarray) -> np.ndarray:
    """The broad stretches that hold none of the roof's points, or hardly any beside those of other classes."""
    own, others = around.count(roof), around.count(raised)
    if own.sum() < others.sum() / 9:
        return np.ones(around.shape, bool)
    gaps = around.broad(around.within & (own <= others / 4), WING_WIDTH_M)
    return around.distance_m(gaps) <= 1.5 * around.cell_m if around.area_m2(gaps) >= WING_M2 else gaps & False


def _raised_ground(around: Surroundings) -> np.ndarray:
    ground = around.cloud.classes == GROUND
    outside_z = around.z[ground & (around.depth_m < -0.5)] if (ground & around.inside).any() else around.z[:0]
    if len(outside_z) < SMALL_ROOF_POINTS:
        return np.zeros(len(ground), bool)
    return ground & around.inside & (around.z > percentile(outside_z, AROUND_PERCENTILE) + RAISED_GROUND_M)
