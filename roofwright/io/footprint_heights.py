"""The heights that a register gives its buildings, as lengths or as numbers of storeys."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from roofwright.io.units import UNITS_M

log = logging.getLogger(__name__)

STOREY_M = 3.0
LOWEST_M, HIGHEST_M = 0.5, 900.0  # beyond these lie the codes for an unknown height, such as 0, -9999 and 999
MOST_STOREYS = 170
_NUMBER = r"\d+(?:[.,]\d*)?"
_METRES = re.compile(rf"({_NUMBER})\s*(?:m|met(?:re|er)s?)")
_FEET = re.compile(rf"({_NUMBER})\s*(?:ft|feet|')(?:\s*({_NUMBER})\s*(?:in|\"))?")


class GivenHeight(NamedTuple):
    """`source` says in a few words where it comes from."""

    height_m: float
    source: str


@dataclass(frozen=True)
class HeightColumns:
    """Storeys serve where there is no height. `unit_m` is for heights that name no unit of their own."""

    height: str | None = None
    storeys: str | None = None
    unit_m: float = 1.0
    storey_m: float = STOREY_M

    def given(self, location: str, heights: Iterable[object], storeys: Iterable[object]) -> list[GivenHeight | None]:
        """From each footprint's value in either column."""
        pairs = list(zip(heights, storeys, strict=True))
        given = [self._from_height(height) or self._from_storeys(count) for height, count in pairs]
        unusable = [
            value
            for pair, found in zip(pairs, given, strict=True)
            for value in pair
            if not found and isinstance(value, str) and value.strip() and math.isnan(_number(value))
        ]
        if unusable:
            log.warning(
                "%s: %d heights or numbers of storeys cannot be read, such as %r. Write them as 7.5, 7.5 m or 25 ft.",
                *(location, len(unusable), unusable[0]),
            )
        elif pairs and not any(given):
            columns = " or ".join(filter(None, (self.height, self.storeys)))
            log.warning(
                "%s: no footprint has a usable value in %s. Check that it is the right column.", location, columns
            )
        return given

    def _from_height(self, value: object) -> GivenHeight | None:
        text = str(value).strip().lower()
        if match := _METRES.fullmatch(text):
            height_m = _number(match[1])
        elif match := _FEET.fullmatch(text):
            height_m = (_number(match[1]) + _number(match[2] or 0) / 12) * UNITS_M["ft"]
        else:
            height_m = _number(value) * self.unit_m
        return GivenHeight(height_m, f"the height in {self.height}") if LOWEST_M <= height_m <= HIGHEST_M else None

    def _from_storeys(self, value: object) -> GivenHeight | None:
        if not 0.5 <= (count := _number(value)) <= MOST_STOREYS:
            return None
        return GivenHeight(count * self.storey_m, f"the storeys in {self.storeys}, at {self.storey_m:g} m each")


def _number(value: object) -> float:
    """NaN if it is none."""
    try:
        return float(str(value).replace(",", "."))
    except ValueError:
        return math.nan
