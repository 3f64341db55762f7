"""The strip of a taller neighbour that lies inside an outline which is not quite in its place."""

from __future__ import annotations

import numpy as np

from roofwright.segment.evidence.morphology import connected, dilated
from roofwright.segment.evidence.surroundings import Surroundings

WIDEST_M = 2.0  # a wider part is the building's own, or its footprint is too far off to mend
RISE_M = 2.0  # over the broad roof beside it. Ridges and parapets rise by less.
OUTSIDE_M = 0.7  # the neighbour must go on this far beyond the outline, which the building's own eaves do not
NEIGHBOUR_M2 = 2.0
# A lesser strip may as well be a party wall or a chimney that the two share, and is left to the method.
OVER_TOP_M, VOLUME_SHARE = 1.8, 0.08
TOP_POINTS, TOP_SHARE, OUTSIDE_TIMES = 5, 0.25, 0.6
SLACK_M = 1.0  # by which the strip may stand over the neighbour's roof, as a parapet or a gutter's slope does


def neighbours_strips(around: Surroundings, roof: np.ndarray, building: np.ndarray, ground_z: float) -> np.ndarray:
    """The points of `roof` that are the edge of a taller building outside. `building` holds that one's points too."""
    nothing, z = np.zeros(len(roof), bool), around.z
    outside = building & (around.depth_m < -OUTSIDE_M)
    rim = roof & (around.depth_m < WIDEST_M)
    if np.count_nonzero(outside) * around.spacing_m**2 < NEIGHBOUR_M2 or not rim.any():
        return nothing
    if min(z[outside].max() + SLACK_M, z[rim].max()) < z[roof].min() + RISE_M:
        return nothing
    own_z = around.broad_top(roof, WIDEST_M)
    if own_z is None:
        return nothing
    rise_m = z - around.at_points(own_z)
    if not (strips := rim & (rise_m > RISE_M)).any():
        return nothing
    neighbour_z = dilated(_paired(around.highest(outside)), (WIDEST_M + OUTSIDE_M) / around.cell_m + 0.5)
    strips &= z < around.at_points(neighbour_z) + SLACK_M
    if not strips.any() or not (own := roof & ~strips).any():
        return nothing
    labels = around.at_points(connected(around.distance_m(around.count(strips) > 0) <= around.cell_m)[0])
    volumes_m3 = np.bincount(labels[strips], rise_m[strips] * around.is_last[strips], labels.max() + 1)
    matters = volumes_m3 * around.spacing_m**2 > VOLUME_SHARE * around.outline.area * (z[own].mean() - ground_z)
    matters[labels[strips & (z > np.sort(z[own])[np.count_nonzero(own) * 99 // 100] + OVER_TOP_M)]] = True
    return strips & matters[labels]


def top_runs_on(around: Surroundings, roof: np.ndarray) -> bool:
    """Whether a small part sets the roof's height, and goes on outside the outline at that height.

    A building's own tower ends at its walls. This is more likely a wide strip of a neighbour, a crown or a crane.
    """
    if len(z := np.sort(around.z[roof])) < 4 * TOP_POINTS:
        return False
    top_z, body_z = z[-TOP_POINTS], z[int(len(z) * (1 - TOP_SHARE))]
    if top_z < body_z + RISE_M + SLACK_M:
        return False
    is_level = np.abs(around.z - top_z) < RISE_M
    beside = around.at_points(around.distance_m(around.count(roof & is_level) > 0) <= WIDEST_M + OUTSIDE_M)
    outside = is_level & beside & (around.depth_m < -OUTSIDE_M)
    least = max(TOP_POINTS, OUTSIDE_TIMES * np.count_nonzero(roof & is_level))
    return bool(np.count_nonzero(outside) >= least)


def _paired(top: np.ndarray) -> np.ndarray:
    """The lowest of each two by two cells, so that a mast or a wire is no neighbour."""
    paired = np.full(top.shape, -np.inf)
    paired[:-1, :-1] = np.minimum(np.minimum(top[1:, 1:], top[:-1, :-1]), np.minimum(top[1:, :-1], top[:-1, 1:]))
    return paired
