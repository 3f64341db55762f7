"""Sorting tiles into surveys by their dates, and the surveys into layers that are never read as one cloud."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from roofwright.io.dates import date_of

GIVEN, GPS, HEADER = "--survey-date", "GPS times", "headers"
AGREE, CONFLICT, PARTS = "agree", "conflict", "parts"
# One survey waits so long for good weather, and takes so long in all.
LONGEST_PAUSE_DAYS, LONGEST_SURVEY_DAYS = 90, 365
UNDATED, JUST_SAVED = 0, -1  # in place of a survey's first day

Pair = tuple[str, str]
Item = TypeVar("Item")


@dataclass(frozen=True)
class Flight:
    """When a tile was flown, by which `source`. Its `survey` began on `first_day`. A newer `layer` is higher."""

    day: int = 0
    source: str | None = None
    first_day: int = UNDATED
    survey: str | None = None
    layer: int = 0

    @property
    def is_firm(self) -> bool:
        """A header's date is that of the processing, which may be years after the flight."""
        return self.source in (GIVEN, GPS)

    def is_other_survey(self, other: Flight) -> bool:
        return bool(self.day and other.day) and self.first_day != other.first_day

    def is_in_known_order(self, other: Flight) -> bool:
        return self.is_other_survey(other) or (self.is_firm and other.is_firm and self.day != other.day)


@dataclass(frozen=True)
class Overlap:
    """How two files compare. `verdict` is PARTS if they hold the same points, or different parts of one scan.

    `offset_m` is how much higher the first lies.
    """

    verdict: str
    offset_m: float = 0.0


def sort_flights(dated: Mapping[str, Flight], verdicts: Mapping[Pair, str]) -> dict[str, Flight]:
    """Give each tile its survey and layer. Of tiles that nothing else tells apart, the later in `dated` lies on top.

    A survey lies one layer above the highest older one that it overlaps. So surveys that only meet share a layer, and
    a newer survey moves no other. Within a survey, and among undated tiles, only a conflict makes a new layer.
    """
    first_days = _first_days(sorted({flight.day for flight in dated.values() if flight.day}))
    names = _names(sorted(set(first_days.values())))
    flights = {
        tile: replace(each, first_day=first_days[each.day], survey=names[first_days[each.day]]) if each.day else each
        for tile, each in dated.items()
    }
    rivals = [(a, b) for (a, b), verdict in verdicts.items() if _are_rivals(flights[a], flights[b], verdict)]
    by_day = sorted(flights, key=lambda tile: flights[tile].day * flights[tile].is_firm)
    ranks = _stacked(by_day, [(a, b) for a, b in rivals if flights[a].first_day == flights[b].first_day])
    sides = [sides for pair in rivals for sides in (pair, pair[::-1])]
    # A file that was just saved is more likely new than old, unless GPS times speak for its rival.
    is_new = not any(flights[a].first_day == JUST_SAVED and flights[b].is_firm for a, b in sides)
    parts = {
        tile: (math.inf if each.first_day == JUST_SAVED and is_new else each.first_day, ranks[tile])
        for tile, each in flights.items()
    }
    layers = _stacked(sorted(set(parts.values())), [(parts[a], parts[b]) for a, b in rivals])
    unnamed = {a for a, b in sides if not flights[a].day and not flights[b].day}
    flights |= {tile: replace(flights[tile], survey=tile) for tile in unnamed}
    distinct: dict[Flight, Flight] = {}  # so that each is sent to a worker once
    layered = {tile: replace(each, layer=layers[parts[tile]]) for tile, each in flights.items()}
    return {tile: distinct.setdefault(each, each) for tile, each in layered.items()}


def among_themselves(flights: Mapping[str, Flight]) -> dict[str, Flight]:
    """With ranks for their first days and layers, which a tile that arrives far from these may shift."""
    days, layers = (sorted({getattr(each, name) for each in flights.values()}) for name in ("first_day", "layer"))
    return {
        tile: replace(each, first_day=days.index(each.first_day), layer=layers.index(each.layer))
        for tile, each in flights.items()
    }


def _are_rivals(first: Flight, second: Flight, verdict: str) -> bool:
    if verdict == CONFLICT or not first.is_other_survey(second):
        return verdict == CONFLICT
    return verdict != PARTS or (first.is_firm and second.is_firm)


def _stacked(order: Sequence[Item], pairs: Sequence[tuple[Item, Item]]) -> dict[Item, int]:
    """Each one level above the highest of the earlier ones that it is paired with."""
    others: dict[Item, set[Item]] = defaultdict(set)
    for first, second in pairs:
        others[first].add(second)
        others[second].add(first)
    levels: dict[Item, int] = {}
    for item in order:
        levels[item] = 1 + max((levels[other] for other in others[item] if other in levels), default=-1)
    return levels


def _first_days(days: Sequence[int]) -> dict[int, int]:
    """For each of the rising days, the first of its survey."""
    return {day: survey[0] for survey in _surveys(days) for day in survey}


def _surveys(days: Sequence[int]) -> Iterator[Sequence[int]]:
    pending = [days] if days else []
    while pending:
        days = pending.pop()
        pauses = np.diff(days)
        if pauses.max(initial=0) > LONGEST_PAUSE_DAYS or days[-1] - days[0] > LONGEST_SURVEY_DAYS:
            cut = int(pauses.argmax()) + 1
            pending += [days[:cut], days[cut:]]
        else:
            yield days


def _names(first_days: Sequence[int]) -> dict[int, str]:
    """The year in which each began, or as much more of the date as tells it from an earlier one."""
    names: dict[int, str] = {}
    for day in first_days:
        date = date_of(day).isoformat()
        names[day] = next(name for name in (date[:4], date[:7], date) if name not in names.values())
    return names
