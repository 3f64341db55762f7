"""Where a scan leaves room for a hidden part. The network makes its points whether or not anything is missing."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.spatial import cKDTree

from roofwright.reconstruct.completion.gaps import DEEP_SPACINGS, is_in_gap
from roofwright.reconstruct.spacing import SPACING_NEIGHBOURS, spacing_of
from roofwright.segment.outline import trace_outline

# A scan from the side has this share of its points on walls, and they lie at most this much further apart there.
WALL_NORMAL_Z, WALL_SHARE, WALL_SPACINGS = 0.25, 0.15, 1.25
AGREED_SPACINGS = 1.5  # passes of the network agree on a point if each has one this near
# The share of the generated points that must be agreed on and deep in a gap. A scan from the side is closed if it is
# whole, and then gets under a tenth. From the air every eave looks like a cut, and a whole roof can get over half.
SURE_FROM_SIDE, SURE_FROM_AIR = 0.15, 0.6
# A place is amid points if one is this near in plan, and no wider sector is free of the nearest few.
AMID_SPACINGS, AMID_SECTOR_RAD, AMID_NEIGHBOURS = 1.5, np.radians(135), 16
FRINGE_SHARE = 0.25  # a point goes too if this share of the generated ones around it do


def sees_walls(normals: np.ndarray, reaches: np.ndarray) -> bool:
    """From the (n, 3) normals of evenly spread points, and how far each is from its neighbours."""
    on_wall = np.abs(normals[:, 2]) < WALL_NORMAL_Z
    if on_wall.all() or on_wall.mean() < WALL_SHARE:
        return bool(on_wall.all())
    return bool(np.median(reaches[on_wall]) < WALL_SPACINGS * np.median(reaches[~on_wall]))


def agreed_share(passes: np.ndarray, measured: np.ndarray, spacing_m: float) -> float:
    """Of (k, m, 3) points from k passes, the share that all passes put in the same gap."""
    made = passes.reshape(-1, 3)
    is_deep = cKDTree(measured, balanced_tree=False).query(made)[0] > DEEP_SPACINGS * spacing_m
    apart_m = np.max([cKDTree(each).query(made)[0] for each in passes], axis=0)
    return float(np.mean(is_deep & (apart_m < AGREED_SPACINGS * spacing_m)))


def with_room(
    generated: np.ndarray, measured: np.ndarray, from_side: bool, agreed: float, outline: shapely.Geometry | None
) -> np.ndarray:
    """Those that may be of a hidden part. The `outline` is traced if it is needed and not given."""
    if from_side:
        return generated if agreed >= SURE_FROM_SIDE else generated[:0]
    # Over a measured roof is air, and what is under it changes no solid.
    generated = generated[is_in_gap(generated[:, :2], measured[:, :2], spacing_of(measured[:, :2]))]
    if agreed >= SURE_FROM_AIR or not len(generated):
        return generated
    inside = shapely.intersects_xy(outline or trace_outline(measured), *generated[:, :2].T)
    return generated[inside] if inside.sum() > SPACING_NEIGHBOURS else generated[:0]


def clear_of(generated: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Those that do not lie amid (n, 3) points of the ground or of other roofs, in plan. A wall may border them."""
    if not len(generated) or len(plan := np.unique(others[:, :2], axis=0)) < AMID_NEIGHBOURS:
        return generated
    gaps_m, near = cKDTree(plan).query(generated[:, :2], AMID_NEIGHBOURS)
    reach = plan[near] - generated[:, None, :2]
    angles = np.sort(np.arctan2(reach[..., 1], reach[..., 0]), axis=1)
    widest = np.diff(angles, append=angles[:, :1] + 2 * np.pi).max(axis=1)
    is_amid = (gaps_m[:, 0] < AMID_SPACINGS * spacing_of(plan)) & (widest < AMID_SECTOR_RAD)
    fellows = cKDTree(generated).query(generated, range(1, min(AMID_NEIGHBOURS, len(generated)) + 1))[1]
    return generated[~is_amid & (is_amid[fellows].mean(axis=1) < FRINGE_SHARE)]
