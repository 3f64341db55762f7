"""A name for the form of a building's main roof. Annexes, dormers, fins and rows of panels do not change it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from roofwright.geometry.faces import FlatFaces, twin_slots
from roofwright.geometry.planar import norm, root
from roofwright.geometry.solid import ROOF_SURFACE
from roofwright.jit import kernel
from roofwright.reconstruct.shell import Shell

FLAT_DEG = 7.0  # flat roofs are laid to drain at a few degrees
LOW_POWER = 4.0  # a face counts by its plan, times this power of its share of the main roof's height
SMALL_SHARE = 0.6  # a separate roof with less of the largest one's weight counts for that much less again
PITCHED_SHARE = 0.4  # of the weight
ONE_LEVEL_M, ONE_LEVEL_SHARE = 1.0, 0.85
SMALL_LEVEL_M2 = 8.0  # a smaller level is more likely a stair head or a porch than a storey
SQUARE_DEG = 25.0  # how far a face may turn from a direction and still face that way
SKEW = 4  # in place of a number of quarter turns
# Shares of the slopes' weight.
SKEW_SHARE = 0.25  # may be square to none of the main ones
BACK_SHARE = 0.12  # must face the other way, or the roof is a shed
HIP_SHARE = 0.06  # must be hipped ends
WING_SHARE = 0.2  # may lie across the main ones without being hipped ends
POINTED_SHARE = 0.75  # must rise to one apex
MAIN_SHARE, MAIN_FACES = 0.7, 8  # must lie in so many faces, if the slopes face more than two ways
APEX_M, SHORTEST_RIDGE_M, WIDEST_TURN_DEG = 0.3, 0.5, 120.0
STEEP_DEG, BREAK_DEG = 50.0, 20.0  # a mansard's lower slope, and by how much the roof above it is gentler
STEEP_SHARE = 0.06  # of the weight. Less is a cornice.
BREAK_WIDTHS = 0.9  # the least length of such breaks, in sides of a square as large as the roof
PANEL_RISE_M, PANEL_RUN_M, PANEL_DEG = 2.2, 4.0, 42.0  # the most for one row. The teeth of a sawtooth roof are larger.
LOW_PANEL_M = 1.2  # rows that rise less and face one way are panels, even if no deck shows between them
PANEL_FOOT_M, DECK_SHARE = 0.8, 0.05  # the rows' feet lie this near one level, and so does a deck of this share of them


class _Faces(NamedTuple):
    """One (n,) row a roof face, and one (m,) row for each side of an edge where two of them fold down."""

    area_m2: np.ndarray  # in plan
    slope_deg: np.ndarray
    azimuth_deg: np.ndarray
    low_m: np.ndarray  # above the floor
    high_m: np.ndarray
    roof: np.ndarray  # a number that faces share if no wall parts them
    first: np.ndarray
    second: np.ndarray
    length_m: np.ndarray


def roof_type(shells: Sequence[Shell]) -> str:
    faces = _without_panels(_roof_faces(shells))
    weights = _weights(faces)
    slopes = weights * (faces.slope_deg >= FLAT_DEG)
    if _is_mansard(faces, weights):
        return "mansard"
    if slopes.sum() < PITCHED_SHARE * weights.sum():
        return "flat" if _has_one_level(faces) else "multi_flat"
    slopes /= slopes.sum()
    if _is_pointed(faces, slopes):
        return "pyramid"
    sides = _sides(faces.azimuth_deg, slopes)
    front, left, back, right, skew = np.bincount(sides, slopes, SKEW + 1)
    hipped = slopes @ _are_hipped_ends(faces, np.where(slopes > 0, sides, SKEW))
    has_many_wings = left + right > WING_SHARE and np.sort(slopes)[-MAIN_FACES:].sum() < MAIN_SHARE
    if skew > SKEW_SHARE or left + right - hipped > WING_SHARE or has_many_wings:
        return "complex"
    return "hip" if hipped > HIP_SHARE else "gable" if min(front, back) > BACK_SHARE else "shed"


def _without_panels(faces: _Faces) -> _Faces:
    """Rows of small, parallel slopes that stand on one level are taken for that level."""
    rises_m, is_level = faces.high_m - faces.low_m, faces.slope_deg < FLAT_DEG
    is_row = ~is_level & (rises_m < np.minimum(PANEL_RISE_M, PANEL_RUN_M * np.tan(np.radians(faces.slope_deg))))
    if (is_row := is_row & (faces.slope_deg < PANEL_DEG)).sum() < 2:
        return faces
    largest = (faces.area_m2 * is_row).argmax()
    is_on_foot = np.abs(faces.low_m - faces.low_m[largest]) < PANEL_FOOT_M
    sides = _quarters(faces.azimuth_deg - faces.azimuth_deg[largest])
    is_row &= is_on_foot & (np.abs(faces.slope_deg - faces.slope_deg[largest]) < FLAT_DEG)
    is_long = faces.area_m2 > faces.area_m2[largest] / 3
    front, _, back, _, _ = np.bincount(sides[is_row & is_long], minlength=SKEW + 1)
    has_deck = faces.area_m2 @ (is_level & is_on_foot) > DECK_SHARE * (faces.area_m2 @ is_row)
    if not ((has_deck and max(front, back) > 1) or (front > 2 * back + 2 and rises_m[largest] < LOW_PANEL_M)):
        return faces
    low_m, high_m = (np.where(is_row, faces.low_m[largest], each) for each in (faces.low_m, faces.high_m))
    roof = np.where(is_row | (is_level & is_on_foot), faces.roof[largest], faces.roof)
    return faces._replace(slope_deg=faces.slope_deg * ~is_row, low_m=low_m, high_m=high_m, roof=roof)


def _weights(faces: _Faces) -> np.ndarray:
    """How much each face has to say: low ones and those of small roofs have little."""
    middles_m = (faces.low_m + faces.high_m) / 2
    order = np.argsort(middles_m)
    volumes = np.cumsum((faces.area_m2 * middles_m)[order])
    main_m = middles_m[order[np.searchsorted(volumes, volumes[-1] / 2)]]
    weights = faces.area_m2 * np.minimum(faces.high_m / main_m, 1) ** LOW_POWER
    roofs = np.bincount(faces.roof, weights)
    return weights * np.minimum(roofs / (SMALL_SHARE * roofs.max()), 1)[faces.roof]


def _is_mansard(faces: _Faces, weights: np.ndarray) -> bool:
    lower_deg, upper_deg = faces.slope_deg[faces.first], faces.slope_deg[faces.second]
    is_break = (lower_deg >= STEEP_DEG) & (upper_deg < lower_deg - BREAK_DEG)
    if not is_break.any():
        return False
    is_break &= (_turns(faces) == 0) | (upper_deg < 2 * FLAT_DEG)
    lengths_m = faces.length_m * (weights / faces.area_m2)[faces.second]
    is_long = lengths_m @ is_break > BREAK_WIDTHS * math.sqrt(weights.sum())
    return bool(is_long and weights[np.unique(faces.first[is_break])].sum() > STEEP_SHARE * weights.sum())


def _has_one_level(faces: _Faces) -> bool:
    sizes = np.minimum(np.bincount(faces.roof, faces.area_m2) / SMALL_LEVEL_M2, 1)[faces.roof]
    areas_m2 = faces.area_m2 * sizes * (faces.slope_deg < FLAT_DEG)
    main = areas_m2.argmax()
    is_level = (faces.low_m < faces.high_m[main] + ONE_LEVEL_M) & (faces.high_m > faces.low_m[main] - ONE_LEVEL_M)
    return bool(areas_m2 @ is_level > ONE_LEVEL_SHARE * areas_m2.sum())


def _is_pointed(faces: _Faces, slopes: np.ndarray) -> bool:
    """Whether most slopes rise from all sides to one height, and form no ridge there."""
    main = slopes.argmax()
    own = (faces.roof == faces.roof[main]) & (np.abs(faces.high_m - faces.high_m[main]) < APEX_M) & (slopes > 0)
    if own.sum() < 4 or slopes @ own < POINTED_SHARE:
        return False
    folds = own[faces.first] & own[faces.second]
    azimuths_deg, ridge_m = np.sort(faces.azimuth_deg[own]), faces.length_m @ (folds & (_turns(faces) == 2)) / 2
    is_round = np.diff(azimuths_deg, append=azimuths_deg[0] + 360).max() < WIDEST_TURN_DEG
    return bool(is_round and folds.sum() >= 2 * own.sum() - 2 and ridge_m < SHORTEST_RIDGE_M)


def _are_hipped_ends(faces: _Faces, sides: np.ndarray) -> np.ndarray:
    """Which faces lie across the main slopes, fold down from both, and have no ridge of their own."""

    def folds_m(which: np.ndarray) -> np.ndarray:
        return np.bincount(faces.first, faces.length_m * which, len(sides))

    meets_both = (folds_m(sides[faces.second] == 0) > 0) & (folds_m(sides[faces.second] == 2) > 0)
    return (sides % 2 == 1) & meets_both & (folds_m(_turns(faces) == 2) < 2 * SHORTEST_RIDGE_M)


def _sides(azimuths_deg: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The quarter turns of each face from the way that most weight faces, or faces away from."""
    tried = np.argsort(-weights, kind="stable")[: min(np.count_nonzero(weights), 20)]
    quarters = _quarters(azimuths_deg - azimuths_deg[tried, None])
    return quarters[(((quarters == 0) | (quarters == 2)) @ weights).argmax()]


def _turns(faces: _Faces) -> np.ndarray:
    """The quarter turns between the two faces at each fold."""
    return _quarters(faces.azimuth_deg[faces.first] - faces.azimuth_deg[faces.second])


def _quarters(turns_deg: np.ndarray) -> np.ndarray:
    quarters = np.rint(turns_deg / 90)
    return np.where(np.abs(turns_deg - 90 * quarters) < SQUARE_DEG, quarters % 4, SKEW).astype(np.int64)


def _roof_faces(shells: Sequence[Shell]) -> _Faces:
    tables, first = [], 0
    for shell in shells:
        rows, roofs, ends, lengths_m = _faces_and_folds(shell.faces, shell.solid.surfaces, twin_slots(shell.faces))
        tables.append((*rows.T, roofs + first, *(ends + first).T, lengths_m))
        first += len(rows)
    return _Faces(*(tables[0] if len(tables) == 1 else map(np.concatenate, zip(*tables, strict=True))))


@kernel
def _faces_and_folds(flat: FlatFaces, surfaces: np.ndarray, twins: np.ndarray) -> tuple[np.ndarray, ...]:
    """The first five columns of `_Faces`, the roofs, and the two faces and the length of each fold."""
    rows, normals, count, floor_z = np.zeros((len(surfaces), 5)), flat.frames[:, 2], 0, np.inf
    names, owners = np.full(len(surfaces), -1), np.full(len(twins), 0)
    for face in range(len(surfaces)):
        floor_z = min(floor_z, flat.boxes[face, 2])
    for face in range(len(surfaces)):
        x, y, z = normals[face, 0], normals[face, 1], normals[face, 2]
        for slot in range(flat.starts[face], flat.starts[face + 1]):
            owners[slot] = face
        if surfaces[face] == ROOF_SURFACE and flat.areas[face] * z > 0:
            row, names[face], count = rows[count], count, count + 1
            row[0], row[3], row[4] = flat.areas[face] * z, flat.boxes[face, 2] - floor_z, flat.boxes[face, 5] - floor_z
            row[1], row[2] = math.degrees(math.atan2(norm(x, y), z)), math.degrees(math.atan2(x, y))
    roofs, ends, lengths_m, folds = np.arange(count), np.zeros((len(twins), 2), np.int64), np.zeros(len(twins)), 0
    for slot, twin in enumerate(twins):
        left, right = owners[slot], owners[twin]
        if twin < 0 or names[left] < 0 or names[right] < 0:
            continue
        roofs[root(roofs, names[left])] = root(roofs, names[right])
        start, end, turn = flat.vertices[flat.indices[slot]], flat.vertices[flat.indices[flat.following[slot]]], 0.0
        for axis in range(3):
            p, q = (axis + 1) % 3, (axis + 2) % 3
            turn += (end[axis] - start[axis]) * (
                normals[left, p] * normals[right, q] - normals[left, q] * normals[right, p]
            )
        if turn > 0:
            ends[folds, 0], ends[folds, 1] = names[left], names[right]
            lengths_m[folds], folds = norm(end[0] - start[0], end[1] - start[1]), folds + 1
    for face in range(count):
        roofs[face] = root(roofs, face)
    return rows[:count], roofs, ends[:folds], lengths_m[:folds]
