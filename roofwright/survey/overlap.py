"""Whether two files that cover one place show the same there, whatever their classes and height datums."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from roofwright.geometry.cloud import BUILDING, Cloud
from roofwright.segment.grid import cell_keys, key_cells
from roofwright.survey.flights import AGREE, CONFLICT, PARTS, Overlap

CELL_M = 2.0  # a square of four is wider than a lorry, and fits on a small house
LEAST_CHANGE_M = 1.0
ROOF_SLOPE = 1.5  # a cell whose heights span more than this, for its width, holds a wall or a tree
SAME_M, COPY_M, COPY_CHANGE_M = 0.3, 0.011, 0.1
FEWEST_CELLS = 4
# Two scans of one place agree on more of its cells than this. Files that hold its ground and the rest apart do not.
LEAST_AGREEING_SHARE = 0.3
DISTRICT_CELLS = 5  # a side. Only the districts that both files reach are compared


class Span(NamedTuple):
    """The lowest and the highest point of each cell. They are infinite in one that is empty."""

    low: np.ndarray
    high: np.ndarray

    def stands_over(self, other: Span, offset_m: float, cell_m: float, least_m: float = LEAST_CHANGE_M) -> np.ndarray:
        """The cells in which this shows a surface like a roof, and the other, `offset_m` lower, shows a lower one."""
        with np.errstate(invalid="ignore"):
            rise_m = np.minimum(self.low - other.low, self.high - other.high) - offset_m
            return (rise_m > least_m) & (self.high - self.low < ROOF_SLOPE * cell_m)


@dataclass(frozen=True, eq=False)
class Cells:
    """The occupied cells of one file, by rising key."""

    keys: np.ndarray
    low: np.ndarray
    high: np.ndarray
    counts: np.ndarray
    has_building: np.ndarray

    @classmethod
    def of(cls, clouds: Iterable[Cloud]) -> Cells:
        """From the last returns, which pass through foliage."""
        parts = [cls(*(np.empty(0, kind) for kind in (np.int64, float, float, np.int64, bool)))]
        for cloud in clouds:
            rows = np.flatnonzero(cloud.return_number >= cloud.return_count)
            xyz, is_building = cloud.xyz[rows], cloud.classes[rows] == BUILDING
            parts.append(cls(cell_keys(xyz, CELL_M), xyz[:, 2], xyz[:, 2], np.ones_like(rows), is_building)._gathered())
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))._gathered()

    def __getitem__(self, which: np.ndarray) -> Cells:
        return Cells(*(column[which] for column in vars(self).values()))

    @property
    def span(self) -> Span:
        return Span(self.low, self.high)

    def _gathered(self) -> Cells:
        if not len(self.keys):
            return self
        keys, *columns = vars(self[np.argsort(self.keys)]).values()
        starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        ways = np.minimum, np.maximum, np.add, np.logical_or
        return Cells(keys[starts], *(way.reduceat(each, starts) for way, each in zip(ways, columns, strict=True)))


def compare_files(first: Cells, second: Cells) -> Overlap | None:
    """None if they have next to no place in common."""
    keys, in_first, in_second = np.intersect1d(first.keys, second.keys, assume_unique=True, return_indices=True)
    if np.count_nonzero(_in_squares(keys)) < FEWEST_CELLS:
        return None
    shared = first[in_first], second[in_second]
    gaps_m = shared[0].low - shared[1].low
    offset_m = commonest(gaps_m)
    reach = min(np.count_nonzero(np.isin(_districts(each.keys), _districts(keys))) for each in (first, second))
    if np.count_nonzero(np.abs(gaps_m - offset_m) < SAME_M) < LEAST_AGREEING_SHARE * reach:
        return Overlap(PARTS)

    def has_change(least_m: float) -> bool:
        for sign, whole, (upper, lower) in ((1, first, shared), (-1, second, shared[::-1])):
            is_over = upper.span.stands_over(lower.span, sign * offset_m, CELL_M, least_m)
            if whole.has_building.any():  # so that ships and trains do not count
                is_over &= upper.has_building
            if _in_squares(keys[is_over]).any():
                return True
        return False

    if has_change(LEAST_CHANGE_M):
        return Overlap(CONFLICT, round(offset_m, 2))
    is_copy = (np.abs(gaps_m) < COPY_M) & (np.abs(shared[0].high - shared[1].high) < COPY_M)
    if np.mean(is_copy & (shared[0].counts == shared[1].counts)) > 0.5 and not has_change(COPY_CHANGE_M):
        return Overlap(PARTS)
    return Overlap(AGREE, round(offset_m, 2))


def commonest(values_m: np.ndarray) -> float:
    """The middle of the narrow band that holds the most values. Unlike a median, it ignores even a changed half."""
    ordered = np.sort(values_m)
    ends = np.searchsorted(ordered, ordered + SAME_M)
    start = int(np.argmax(ends - np.arange(len(ends))))
    return float(np.median(ordered[start : ends[start]]))


def _in_squares(keys: np.ndarray) -> np.ndarray:
    """Which cells are the south-western of a square of four."""
    cells = key_cells(keys)
    return np.all([np.isin(cell_keys(cells + way, 1), keys) for way in ((0, 1), (1, 0), (1, 1))], axis=0)


def _districts(keys: np.ndarray) -> np.ndarray:
    return cell_keys(key_cells(keys), DISTRICT_CELLS)
