"""One cloud from the surveys that show a building: the newest that covers it well, and an older one in its gaps."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from roofwright.geometry.cloud import GROUND, Cloud
from roofwright.segment.grid import cell_keys
from roofwright.store.points import joined
from roofwright.survey.flights import Flight
from roofwright.survey.overlap import FEWEST_CELLS, LEAST_CHANGE_M, Span, commonest

CELL_SPACINGS, LEAST_CELL_M, MOST_CELLS = 1.5, 1.0, 2_000_000
DENSITY_CELL_M = 4.0
WELL_SHARE = 0.8  # of what the two surveys see of a building
# A survey whose points lie further apart than this, and so many times further than the other's, covers nothing well.
SPARSE_M, SPARSE_TIMES = 0.75, 1.7
LEAST_OFFSET_M = 0.05  # less is noise
BESIDE_CELLS = 3
# A traced block may be many houses. A larger one than this is settled part by part, and no larger part gives way.
HOUSE_M2 = 300.0
AROUND, SQUARE = np.ones((3, 3), bool), np.ones((2, 2), bool)

Region = Callable[[np.ndarray, float], np.ndarray]  # which of (n, 2) middles of cells of a size lie on the building


@dataclass(frozen=True, eq=False)
class Composite:
    """`sources` numbers each point's survey, and `lifts_m` says how far each survey was raised to meet the others.

    The `flight` is that of its main survey. `doubts` are the (n, 2) places of conflicts that no date could settle.
    """

    cloud: Cloud
    sources: np.ndarray
    flight: Flight
    lifts_m: dict[int, float]
    doubts: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    @classmethod
    def of(cls, cloud: Cloud, source: int, flight: Flight) -> Composite:
        return cls(cloud, np.full(len(cloud), source), flight, {source: 0.0})


def compose(surveys: Sequence[Composite], region: Region, is_footprint: bool) -> Composite:
    """From the points of each survey around one building, the newest first."""
    result = surveys[0]
    for older in surveys[1:]:
        new, old = _views(result, older, region)
        is_whole = is_footprint or np.count_nonzero(new.on_building) * new.cell_m**2 <= HOUSE_M2
        if not new.seen_count or not old.seen_count:
            result = _only_witness(new, old)
        else:
            result = _settle_building(new, old) if is_whole else _settle_block(new, old)
    return result


@dataclass(frozen=True, eq=False)
class _View:
    """One survey on a raster that it shares with another. `cells` holds each point's, in the flattened raster."""

    of: Composite
    spacing_m: float
    cell_m: float
    middles: np.ndarray
    on_building: np.ndarray
    cells: np.ndarray

    @cached_property
    def span(self) -> Span:
        return self._span(self.of.cloud.return_number >= self.of.cloud.return_count)

    @cached_property
    def ground_z(self) -> np.ndarray:
        return self._span(self.of.cloud.classes == GROUND).low

    @cached_property
    def seen(self) -> np.ndarray:
        """Without the holes that chance leaves between points."""
        is_filled = np.bincount(self.cells, minlength=self.on_building.size).reshape(self.on_building.shape) > 0
        return is_filled | ndimage.binary_closing(is_filled, AROUND)

    @cached_property
    def seen_count(self) -> int:
        return int(np.count_nonzero(self.seen & self.on_building))

    def share_beside(self, other: _View) -> float:
        return self.seen_count / np.count_nonzero((self.seen | other.seen) & self.on_building)

    def is_sparse_beside(self, other: _View) -> bool:
        return self.spacing_m > max(SPARSE_M, SPARSE_TIMES * other.spacing_m)

    def shows_ground_in(self, cells: np.ndarray) -> bool:
        return bool(np.isfinite(self.ground_z[cells]).mean() > 0.5)

    def _span(self, which: np.ndarray) -> Span:
        low, high = (np.full(self.on_building.size, far) for far in (np.inf, -np.inf))
        np.minimum.at(low, self.cells[which], self.of.cloud.xyz[which, 2])
        np.maximum.at(high, self.cells[which], self.of.cloud.xyz[which, 2])
        return Span(low.reshape(self.on_building.shape), high.reshape(self.on_building.shape))


def _views(new: Composite, old: Composite, region: Region) -> tuple[_View, _View]:
    """The cells count from the origin of the coordinates, so that they are the same in any tiling."""
    spacings_m, xy = [_spacing(new.cloud), _spacing(old.cloud)], np.vstack([new.cloud.xyz, old.cloud.xyz])[:, :2]
    cell_m = max(CELL_SPACINGS * max(spacings_m), LEAST_CELL_M, math.sqrt(np.prod(np.ptp(xy, axis=0)) / MOST_CELLS))
    places = np.floor(xy / cell_m).astype(np.int64)
    first = places.min(axis=0)
    shape = tuple(places.max(axis=0) - first + 1)
    middles = (np.moveaxis(np.indices(shape), 0, -1) + first + 0.5) * cell_m
    on_building = region(middles.reshape(-1, 2), cell_m).reshape(shape)
    cells = np.split(np.ravel_multi_index(tuple((places - first).T), shape), [len(new.cloud)])
    return (
        _View(new, spacings_m[0], cell_m, middles, on_building, cells[0]),
        _View(old, spacings_m[1], cell_m, middles, on_building, cells[1]),
    )


def _spacing(cloud: Cloud) -> float:
    """Of the pulses, where they came back. A few strays say nothing of it."""
    ends = cloud.xyz[cloud.return_number >= cloud.return_count]
    counts = np.sort(np.unique(cell_keys(ends, DENSITY_CELL_M), return_counts=True)[1])
    return DENSITY_CELL_M / math.sqrt(counts[len(counts) * 7 // 10]) if len(counts) else 0.0


def _only_witness(new: _View, old: _View) -> Composite:
    """If neither sees the building, it is the one that sees its surroundings."""
    if new.seen_count or old.seen_count:
        return new.of if new.seen_count else replace(old.of, doubts=new.of.doubts)
    beside = _grown(new.on_building, BESIDE_CELLS)
    return new.of if np.sum(new.seen & beside) >= WELL_SHARE * np.sum(old.seen & beside) else old.of


def _settle_building(new: _View, old: _View) -> Composite:
    offset_m = _offset(new, old)
    conflict, is_ordered = _conflict(new, old, offset_m), new.of.flight.is_in_known_order(old.of.flight)
    new_share, old_share = new.share_beside(old), old.share_beside(new)
    if not conflict.any():
        if not new.of.flight.is_other_survey(old.of.flight):
            return _merged(new, old, offset_m, np.ones_like(conflict))
        is_weak = new_share < WELL_SHARE or new.is_sparse_beside(old)
        main, other = (old, new) if is_weak and old_share >= min(new_share, WELL_SHARE) else (new, old)
        return _filled(main, other, offset_m if main is new else -offset_m)
    covers = new_share >= min(old_share, WELL_SHARE)
    if is_ordered and (covers or 2 * np.count_nonzero(conflict) >= old.seen_count):
        return new.of
    # Where the order is unknown, a building that stands can carry a flag, and bare ground cannot.
    main = new if covers and not (new.shows_ground_in(conflict) and old_share >= WELL_SHARE) else old
    return replace(main.of, doubts=new.middles[new.on_building])


def _settle_block(new: _View, old: _View) -> Composite:
    """The newer survey serves wherever it sees. Where a change runs on into its gaps, the smaller side gives way."""
    offset_m = _offset(new, old)
    conflict = _conflict(new, old, offset_m)
    is_one_survey = not new.of.flight.is_other_survey(old.of.flight)
    is_sparse = new.is_sparse_beside(old) and not is_one_survey
    gaps, _ = ndimage.label(~new.seen & old.seen & new.on_building, AROUND)
    changes, count = ndimage.label(_grown(conflict), AROUND)
    taken = (changes == 0) & (True if is_one_survey or is_sparse else ~new.seen)
    dropped, doubts = taken & is_sparse & old.seen, np.zeros_like(conflict)
    for change in (changes == label for label in range(1, count + 1)):
        gap = np.isin(gaps, gaps[_grown(change) & (gaps > 0)])
        change_m2, gap_m2 = (np.count_nonzero(each & new.on_building) * new.cell_m**2 for each in (change & ~gap, gap))
        if not new.of.flight.is_in_known_order(old.of.flight):
            gives_way, doubts = new.shows_ground_in(change & conflict), doubts | (change & conflict)
        elif gap_m2 <= min(change_m2, HOUSE_M2):
            gives_way, taken = False, taken & ~_grown(gap)
        else:
            gives_way = bool(change_m2 < min(gap_m2, HOUSE_M2))
            doubts |= change & conflict if gives_way else _grown(change) & _grown(gap)
        if gives_way:
            taken, dropped = taken | change, dropped | change
    if not (taken & old.seen & new.on_building).any():
        return replace(new.of, doubts=np.vstack([new.of.doubts, new.middles[doubts]]))
    merged = _merged(new, old, offset_m, taken, dropped)
    return replace(merged, doubts=np.vstack([merged.doubts, new.middles[doubts]]))


def _offset(new: _View, old: _View) -> float:
    """How much higher the newer lies. Without ground in common, a large difference is a change and no offset."""
    for lows_z, most_m in (((new.ground_z, old.ground_z), math.inf), ((new.span.low, old.span.low), LEAST_CHANGE_M)):
        if np.count_nonzero(both := np.isfinite(lows_z).all(axis=0)) >= FEWEST_CELLS:
            offset_m = commonest(lows_z[0][both] - lows_z[1][both])
            return round(offset_m, 2) if LEAST_OFFSET_M < abs(offset_m) < most_m else 0.0
    return 0.0


def _conflict(new: _View, old: _View, offset_m: float) -> np.ndarray:
    """The cells of a building on which they disagree, less the strips along walls unless those are most of it."""
    cells = new.span.stands_over(old.span, offset_m, new.cell_m) | old.span.stands_over(new.span, -offset_m, new.cell_m)
    cells &= new.on_building
    both = np.isfinite(new.span.low) & np.isfinite(old.span.low) & new.on_building
    if 2 * np.count_nonzero(cells) > max(np.count_nonzero(both), np.count_nonzero(new.on_building) / 2):
        return cells
    return ndimage.binary_opening(cells, SQUARE)


def _filled(main: _View, other: _View, offset_m: float) -> Composite:
    """The main survey alone if it shows all of the building, and some ground beside it."""
    has_gap = (~main.seen & other.seen & main.on_building).any()
    has_ground = np.isfinite(main.ground_z[_grown(main.on_building, BESIDE_CELLS)]).any()
    return _merged(main, other, offset_m, ~main.seen) if has_gap or not has_ground else main.of


def _merged(
    main: _View, other: _View, offset_m: float, taken: np.ndarray, dropped: np.ndarray | None = None
) -> Composite:
    """The main survey but for the `dropped` cells, with the other's points in those `taken`, at the main's level."""
    kept = slice(None) if dropped is None else ~dropped.ravel()[main.cells]
    added = taken.ravel()[other.cells]
    cloud = other.of.cloud[added]
    cloud = joined([main.of.cloud[kept], replace(cloud, xyz=np.add(cloud.xyz, (0, 0, offset_m)))])
    sources = np.append(main.of.sources[kept], other.of.sources[added])
    first = np.sort(np.unique(cloud.xyz.round(4), axis=0, return_index=True)[1])
    lifts_m = main.of.lifts_m | {source: lift_m + offset_m for source, lift_m in other.of.lifts_m.items()}
    return Composite(
        cloud[first], sources[first], main.of.flight, lifts_m, np.vstack([main.of.doubts, other.of.doubts])
    )


def _grown(cells: np.ndarray, steps: int = 1) -> np.ndarray:
    return ndimage.binary_dilation(cells, AROUND, steps)
