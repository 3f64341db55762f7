"""Naming and measuring the change of one building."""

from __future__ import annotations

import numpy as np
import shapely

from roofwright.compare.change import ALTERED, DEMOLISHED, LOWERED, NEW, RAISED, UNCHANGED, UNKNOWN, Change
from roofwright.compare.difference import Difference
from roofwright.compare.surface import Cells, Surface

RIM_CELLS = 0.6  # the cells along an outline also hold the neighbour, or the street
LEAST_CELLS = 3
# The shares of a building that each survey must have points in, and that both must show.
MEASURED_SHARE, SEEN_SHARE = 0.4, 0.6
OPEN_SHARE = 0.3  # must be seen as open ground before a building is new, or after it is demolished
REMNANT_SHARE = 0.15  # of a roof may seem to stand on: eaves of the neighbours, or a footprint that is a little off
LEAST_BUILT_SHARE, LEAST_BUILT_M2 = 0.3, 25.0  # less of a footprint than both is no whole building
WHOLE_SHARE = 0.7  # of a roof must have moved for the building to be raised or lowered
CLEAR_SHARE = 0.4
LEAST_PATCH_M2 = 10.0
TOP_PERCENT = 98
NO_CELLS: Cells = (np.empty(0, np.int64), np.empty(0, np.int64))


def judge(difference: Difference, outline: shapely.Geometry, beside: Cells = NO_CELLS) -> Change:
    """`beside` are changed cells outside the outline that belong to the building, such as a wing that it lacks."""
    grid, cell_m2 = difference.grid, difference.grid.cell_m**2
    cells, core = grid.cells(outline), grid.cells(outline.buffer(-RIM_CELLS * grid.cell_m))
    if len(core[0]) < LEAST_CELLS:
        core = cells
    if len(core[0]) < LEAST_CELLS:
        return Change(UNKNOWN, reason="it is too small for the spacing of the points")
    lack = _lack(difference, core)
    seen = _where(core, difference.is_seen)
    if whole := _whole_change(difference, core, outline.area, is_whole=not lack):
        return whole
    if not lack and (slight := _slight_change(difference, seen, outline.area)):
        return slight
    own = _in_large_patches(difference, cells)
    changed = np.append(own[0], beside[0]), np.append(own[1], beside[1])
    if len(changed[0]):
        rises_m, areas_m2 = difference.rises_m[changed], cell_m2 * difference.cover[changed]
        is_total = not lack and _is_total(difference, seen)
        return Change(
            ALTERED, float(np.median(rises_m)), float(rises_m @ areas_m2), float(areas_m2.sum()), None, is_total
        )
    if lack:
        return Change(UNKNOWN, reason=lack)
    if difference.is_changed[seen].mean() >= WHOLE_SHARE:
        return Change(UNKNOWN, reason="most of it differs, but too unclearly to name the change")
    return Change(UNCHANGED, float(np.median(difference.rises_m[seen])), 0.0, 0.0)


def standing(difference: Difference, outline: shapely.Geometry, change: str) -> Change:
    """All that stands in an outline in one survey, as new or as demolished, whatever the other has there."""
    surface, sign = (difference.new, 1) if change == NEW else (difference.old, -1)
    cells = difference.grid.cells(outline)
    measured = _where(cells, surface.is_measured)
    roof = _where(measured, ~surface.is_open & np.isfinite(surface.terrain_z))
    if not len(roof[0]):
        return Change(change)
    heights_m = sign * (surface.z - surface.terrain_z)[roof]
    return _measured(change, heights_m, outline.area * len(roof[0]) / len(measured[0]))


def _lack(difference: Difference, core: Cells) -> str | None:
    """Why the building cannot be judged as a whole, if so."""
    surfaces = {"old": difference.old, "new": difference.new}
    lacking = [
        name
        for name, surface in surfaces.items()
        if surface.is_measured[core].mean() < MEASURED_SHARE or np.isfinite(surface.z[core]).mean() < SEEN_SHARE
    ]
    if lacking:
        return too_few_points(lacking)
    if difference.is_seen[core].mean() < SEEN_SHARE:
        return "trees or gaps hide too much of it"
    return None


def too_few_points(lacking: list[str]) -> str:
    return (
        f"the {lacking[0]} survey has too few points there"
        if len(lacking) == 1
        else "both surveys have too few points there"
    )


def _whole_change(difference: Difference, core: Cells, area_m2: float, is_whole: bool) -> Change | None:
    """Of a building that is not seen whole, only open ground in one of the surveys says enough."""
    seen = _where(core, difference.is_seen)
    if not (is_changed := difference.is_changed[seen]).any():
        return None
    rises_m, is_on_roof = difference.rises_m[seen], difference.is_roof_to_roof[seen]
    built_count, cell_m2 = np.count_nonzero(is_changed | difference.stays[seen]), area_m2 / len(rises_m)
    least_count = min(LEAST_BUILT_SHARE * len(core[0]), LEAST_BUILT_M2 / difference.grid.cell_m**2)
    was_open, is_open = (_open_share(surface, core) for surface in (difference.old, difference.new))
    kinds = (
        (NEW, (rises_m > 0) & ~is_on_roof, 1 - REMNANT_SHARE, was_open >= OPEN_SHARE),
        (
            DEMOLISHED,
            (rises_m < 0) & ~is_on_roof,
            1 - REMNANT_SHARE,
            is_open >= (OPEN_SHARE if is_whole else SEEN_SHARE),
        ),
        (RAISED, (rises_m > 0) & ~difference.old.is_open[seen], WHOLE_SHARE, is_whole),
        (LOWERED, (rises_m < 0) & ~difference.new.is_open[seen], WHOLE_SHARE, is_whole),
    )
    for change, is_of_kind, share, is_shown in kinds:
        count = np.count_nonzero(moved := is_changed & is_of_kind)
        if (
            is_shown
            and count >= max(least_count, share * built_count)
            and difference.is_clear[seen][moved].mean() >= CLEAR_SHARE
        ):
            return _measured(
                change,
                _without_earthworks(difference, seen, change)[moved],
                count * cell_m2,
                _is_total(difference, seen),
            )
    return None


def _without_earthworks(difference: Difference, cells: Cells, change: str) -> np.ndarray:
    """The rises, of which a new or a demolished building has no more than it stands over its own ground."""
    if change not in (NEW, DEMOLISHED):
        return difference.rises_m[cells]
    surface, sign = (difference.new, 1) if change == NEW else (difference.old, -1)
    return sign * np.fmin(sign * difference.rises_m[cells], (surface.z - surface.terrain_z)[cells])


def _slight_change(difference: Difference, seen: Cells, area_m2: float) -> Change | None:
    """A roof that moved as a whole, by too little for any one cell to tell."""
    roof = _where(seen, difference.stays | difference.is_roof_to_roof)
    rises_m, roof_m2 = difference.rises_m[roof], area_m2 * len(roof[0]) / len(seen[0])
    for change, sign in ((RAISED, 1), (LOWERED, -1)):
        if roof_m2 >= LEAST_PATCH_M2 and np.mean(sign * rises_m > difference.least_whole_m) >= WHOLE_SHARE:
            return _measured(change, rises_m, roof_m2, is_total=False)
    return None


def _open_share(surface: Surface, core: Cells) -> float:
    """A small gap in the points is filled from the ground around it, which shows nothing."""
    return min(
        surface.is_open[core].mean(), (surface.is_open[core] & surface.is_measured[core]).mean() / MEASURED_SHARE
    )


def _measured(change: str, rises_m: np.ndarray, area_m2: float, is_total: bool = True) -> Change:
    """A whole building counts by its top, as its `height_m` does."""
    percent = {NEW: TOP_PERCENT, DEMOLISHED: 100 - TOP_PERCENT}.get(change, 50)
    return Change(
        change, float(np.percentile(rises_m, percent)), float(rises_m.mean() * area_m2), area_m2, None, is_total
    )


def _is_total(difference: Difference, seen: Cells) -> bool:
    staying, changed = (np.count_nonzero(each[seen]) for each in (difference.stays, difference.is_changed))
    return bool(staying <= REMNANT_SHARE * (staying + changed))


def _in_large_patches(difference: Difference, cells: Cells) -> Cells:
    """A neighbour's change that reaches over the outline does so in a strip, which has no cell in its middle."""
    numbers, grid = difference.patches[cells], difference.grid
    if not numbers.any():
        return NO_CELLS
    columns, rows = (each[numbers > 0] for each in cells)
    numbers = numbers[numbers > 0]
    inside = np.zeros((np.ptp(columns) + 1, np.ptp(rows) + 1), bool)
    inside[columns - columns.min(), rows - rows.min()] = True
    is_wide = difference.wide(inside)[columns - columns.min(), rows - rows.min()]
    is_large = (np.bincount(numbers) * grid.cell_m**2 >= LEAST_PATCH_M2) & (np.bincount(numbers, is_wide) > 0)
    return columns[is_large[numbers]], rows[is_large[numbers]]


def _where(cells: Cells, raster: np.ndarray) -> Cells:
    kept = raster[cells]
    return cells[0][kept], cells[1][kept]
