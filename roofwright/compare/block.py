"""The changes of the buildings in one block of the map."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage

from roofwright.compare.change import ALTERED, DEMOLISHED, NEW, UNCHANGED, UNKNOWN, Change
from roofwright.compare.difference import Difference
from roofwright.compare.epoch import Epoch
from roofwright.compare.matching import Building, Match, is_wing_of, match
from roofwright.compare.offset import Offset, local_offsets
from roofwright.compare.surface import Cells, Surface, surfaces_of
from roofwright.compare.verdict import LEAST_PATCH_M2, NO_CELLS, judge, standing, too_few_points
from roofwright.store.manifest import Box

TOUCHING_CELLS = 2

Surveys = tuple[str | None, ...]


@dataclass(frozen=True)
class Cities:
    """`share_ids` if their footprints come from one register."""

    old: Epoch
    new: Epoch
    share_ids: bool = False
    offset: Offset | None = None

    @property
    def new_leads(self) -> bool:
        """Footprints give the rows if one city alone has them, since they tell the houses of a block apart."""
        return self.new.has_footprints or not self.old.has_footprints

    def surfaces(self, window: Box, old_surveys: Surveys, new_surveys: Surveys) -> tuple[Surface, Surface]:
        return surfaces_of(self.old.read(window, old_surveys), self.new.read(window, new_surveys), window)


class Block:
    """`buildings` are all that lie in or near the window, in which the surfaces are compared."""

    def __init__(self, cities: Cities, window: Box, buildings: Sequence[Building]) -> None:
        self._cities, self._window = cities, window
        self._matches = match(buildings, cities.new_leads)
        self._rows = [each for each in self._matches if each.region]
        self._compared: dict[tuple[Surveys, Surveys], tuple[Difference, dict[Building, Cells]]] = {}

    def changes(self, own: set[Building]) -> Iterator[tuple[Match, Change]]:
        """A roof without a footprint has a row only if it changed as a whole, and a remainder if it changed at all."""
        for each in (each for each in self._matches if each.building in own):
            change = self._change(each)
            left_out = {UNCHANGED, UNKNOWN} if each.is_remainder else set()
            left_out |= {UNCHANGED, UNKNOWN, ALTERED} if each.building.is_unmapped else set()
            if change and change.change not in left_out:
                yield each, change

    def _change(self, each: Match) -> Change | None:
        building, epochs = each.building, {"old": self._cities.old, "new": self._cities.new}
        if each.is_by_id and not each.region:
            return None
        if lacking := [name for name, epoch in epochs.items() if not epoch.covers(building.outline.bounds)]:
            return Change(UNKNOWN, reason=too_few_points(lacking)) if each.region else None
        difference, wings = self._compare(each)
        if each.partners and not each.is_by_id and self._is_replaced(each, difference):
            return standing(difference, building.outline, NEW if building.is_new else DEMOLISHED)
        if not each.region:
            return None
        change = judge(difference, each.region, wings.get(building, NO_CELLS))
        # What stood there before, such as a hedge or a shed, was no building of the old city.
        if building.is_new and not each.partners and change.change == ALTERED and change.is_total:
            return standing(difference, each.region, NEW) if (change.height_change_m or 0) > 0 else change
        return change

    def _is_replaced(self, each: Match, difference: Difference) -> bool:
        """Whether one building was pulled down and another put up in its place. A register says so by a new id."""
        change = judge(difference, shapely.union_all([one.outline for one in (each.building, *each.partners)]))
        is_rebuilt = change.change == ALTERED or (self._cities.share_ids and change.change not in (NEW, DEMOLISHED))
        return change.is_total and is_rebuilt

    def _compare(self, each: Match) -> tuple[Difference, dict[Building, Cells]]:
        """In a city of several surveys, a building is seen in the one that it was made from."""
        cities, window = self._cities, self._window
        made_from = {one.is_new: one.survey for one in (*each.partners[:1], each.building)}
        surveys = (
            cities.old.surveys_in(window, made_from.get(False)),
            cities.new.surveys_in(window, made_from.get(True)),
        )
        if surveys not in self._compared:
            old, new = cities.surfaces(window, *surveys)
            old_tiles, new_tiles = (
                epoch.tile_numbers(old.grid, window, its)
                for epoch, its in zip((cities.old, cities.new), surveys, strict=True)
            )
            offset = cities.offset or Offset(0.0, 0.0)
            offsets_m = local_offsets(old, new, old_tiles * (new_tiles.max() + 1) + new_tiles, offset.height_m)
            owners = np.zeros(old.grid.shape, np.int64)
            for number, row in enumerate(self._rows, 1):
                owners[old.grid.cells(row.region)] = number
            covered = [one.building.outline for one in self._matches if not one.region and not one.is_by_id]
            in_outline = (owners > 0) | old.grid.mask(covered)
            difference = Difference(old, new, offsets_m, offset.noise_m, in_outline)
            self._compared[surveys] = difference, self._wings(difference, owners, in_outline)
        return self._compared[surveys]

    def _wings(self, difference: Difference, owners: np.ndarray, in_outline: np.ndarray) -> dict[Building, Cells]:
        """The changes that lie in no row's region, each given to the building that it adjoins along most cells."""
        grid = difference.grid
        patches, given = difference.patches_of(difference.is_changed & (owners == 0)), np.zeros_like(owners)
        for number in np.flatnonzero(np.bincount(patches.ravel()) * grid.cell_m**2 >= LEAST_PATCH_M2)[1:]:
            patch = patches == number
            touched = owners[ndimage.binary_dilation(patch, iterations=TOUCHING_CELLS) & (owners > 0)]
            if len(touched):
                owner, area_m2 = np.bincount(touched).argmax(), np.count_nonzero(patch & ~in_outline) * grid.cell_m**2
                if is_wing_of(area_m2, self._rows[owner - 1].building.outline.area):
                    given[patch] = owner
        return {
            self._rows[owner - 1].building: cells
            for owner, cells in ndimage.value_indices(given, ignore_value=0).items()
        }
