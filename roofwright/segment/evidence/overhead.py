"""What hangs over a roof and is no part of it, though a survey has put it in the building class."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from roofwright.segment.evidence.morphology import filled
from roofwright.segment.evidence.roughness import local_shapes, uneven_cells
from roofwright.segment.evidence.see_through import LEAST_INNER_POINTS, floating, inner_points, layer_reach_m
from roofwright.segment.evidence.surroundings import Surroundings

CROWN_WIDTH_M, CROWN_POINTS = 2.0, 20  # of a crown that lets no pulse through, which only its roughness gives away
CROWN_ROUGH_SHARE = 0.6
CROWN_M2 = 12.0
OVERHANG_M, OUTSIDE_SHARE = 0.5, 0.2  # this share of it lies this far outside the outline, where its trunk stands
FACE_CELLS = 2.1  # from any uneven cell. A smaller patch may lie on a plane by chance.
LINK_M, SCRAP_M2, SCRAP_POINTS = 1.0, 3.0, 12  # smooth scraps of a crown are smaller, and lie further from the roof
CROWN_RISE_M = 1.0  # over the even roof beside it
CLEAR_M = 2.5  # wires and the jibs of cranes hang at least this far over a roof
LONG_M, LONG_POINTS, GAP_M = 5.0, 6, 1.5  # they are longer than a chimney or a turret is wide
CLEAR_SHARE = 0.5  # of their points have the roof on every side


def find_foliage(
    around: Surroundings, porous: np.ndarray, raised: np.ndarray, building: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points of `building` that are leaves, and the raster of the cells under their crowns."""
    reach_m, foliage = layer_reach_m(around), _dense_crowns(around, raised, building) & building
    crowns = around.count(foliage) > 0
    if np.count_nonzero(porous & building) >= LEAST_INNER_POINTS:
        inner = inner_points(around, porous, raised, reach_m)
        for cells in around.patches(inner[building[inner]], 0.7 * reach_m, LEAST_INNER_POINTS):
            if _is_crown(around, inner[around.at_points(cells)[inner]], building & around.inside & ~porous, cells):
                crowns |= cells
    if (crowns & around.within).any():
        near = building & around.at_points(around.distance_m(crowns) <= 1.5 * reach_m)
        foliage |= near & porous
        # The rest are judged among themselves, so that a roof is not taken for rough because of the leaves over it.
        rest = np.flatnonzero(near & ~foliage)
        foliage[rest[local_shapes(around.cloud.xyz[rest])[0]]] = True
        rest = np.flatnonzero(building & ~foliage & around.at_points(around.distance_m(crowns) <= 2.5 * reach_m))
        least = max(SCRAP_POINTS, SCRAP_M2 / around.spacing_m**2)
        foliage[rest] = near[rest] & (_group_sizes(around.cloud.xyz[rest], max(LINK_M, 2 * around.spacing_m)) < least)
    return foliage, crowns


def find_wires(around: Surroundings, is_floating: np.ndarray, roof: np.ndarray, ground_z: float) -> np.ndarray:
    """The points of `roof` on long, thin things that hang clear over the rest of it."""
    wires, z = np.zeros(len(roof), bool), around.z
    solid = roof & ~is_floating
    if np.count_nonzero(roof & is_floating) < LONG_POINTS or np.count_nonzero(solid) < np.count_nonzero(roof) / 2:
        return wires
    over = z > np.sort(z[solid])[np.count_nonzero(solid) * 9 // 10] + CLEAR_M
    if np.count_nonzero(over & roof & is_floating) < LONG_POINTS / 2:
        return wires
    clear = floating(around, roof & is_floating, CLEAR_M)
    if np.count_nonzero(clear) < LONG_POINTS or (own_z := around.broad_top(solid, CLEAR_M)) is None:
        return wires
    high = roof & (z > around.at_points(own_z) + CLEAR_M) & (around.at_points(own_z) > ground_z + CLEAR_M)
    for cells in around.patches(np.flatnonzero(high), GAP_M, LONG_POINTS):
        own = high & around.at_points(cells)
        is_long = np.hypot(*np.ptp(around.cloud.xyz[own, :2], axis=0)) >= LONG_M
        if is_long and clear[own].mean() >= CLEAR_SHARE and (own & clear & over).any():
            wires |= own
    return wires


def _is_crown(around: Surroundings, rows: np.ndarray, solid: np.ndarray, cells: np.ndarray) -> bool:
    """Balconies, stairs and light wells let pulses through too. A crown is larger, or stands over the whole roof."""
    if np.count_nonzero(around.inside[rows]) * around.spacing_m**2 >= CROWN_M2:
        return True
    beside = solid & ~around.at_points(around.distance_m(cells) <= around.cell_m)
    return not beside.any() or around.z[rows].max() > around.z[beside].max() + CROWN_RISE_M


def _dense_crowns(around: Surroundings, raised: np.ndarray, building: np.ndarray) -> np.ndarray:
    """The points of broad, rough mounds that reach over the roof from outside."""
    xyz, crowns = around.cloud.xyz, np.zeros(len(raised), bool)
    uneven = uneven_cells(xyz.compress(raised, axis=0), around.cells[raised], *around.shape)
    candidates, is_uneven = building & raised & (around.depth_m > OVERHANG_M), around.at_points(uneven)
    if np.count_nonzero(candidates & is_uneven) < CROWN_POINTS:
        return crowns
    is_even = around.at_points(around.distance_m(uneven | (around.count(raised) == 0)) > FACE_CELLS * around.cell_m)
    if np.count_nonzero(even := building & around.inside & raised & is_even) < CROWN_POINTS:
        return crowns
    top_z = np.sort(around.z[even])[-CROWN_POINTS]
    even, high = even & (around.z <= top_z), candidates & is_uneven & (around.z > top_z + CROWN_RISE_M)
    if np.count_nonzero(high) < CROWN_POINTS / 2:
        return crowns
    over = raised & ~is_even & (around.z > around.at_points(filled(around.highest(even))) + CROWN_RISE_M)
    mounds = around.broad(around.count(over) > 0, CROWN_WIDTH_M)
    for cells in around.patches(np.flatnonzero(over & around.at_points(mounds)), around.cell_m, CROWN_POINTS):
        own = over & around.at_points(cells)
        overhangs = (own & high).any() and np.mean(around.depth_m[own] < -OVERHANG_M) >= OUTSIDE_SHARE
        if overhangs and local_shapes(xyz[own])[0].mean() >= CROWN_ROUGH_SHARE:
            crowns |= own
    return crowns


def _group_sizes(points: np.ndarray, link_m: float) -> np.ndarray:
    """For each point, how many are joined to it by steps no longer than this."""
    pairs = KDTree(points).query_pairs(link_m, output_type="ndarray")
    links = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(points), len(points)))
    groups = connected_components(links, directed=False)[1]
    return np.bincount(groups)[groups]
