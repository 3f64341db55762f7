"""Which survey each tile belongs to, by its date and by what it shows where it overlaps others."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from roofwright.engine.build import Build, Stage
from roofwright.engine.workers import Job
from roofwright.io.dates import date_of, day_of
from roofwright.stages.points import POINTS, ingested_survey
from roofwright.store.records import Facts
from roofwright.survey.flights import (
    AGREE,
    CONFLICT,
    GIVEN,
    GPS,
    HEADER,
    JUST_SAVED,
    Flight,
    Overlap,
    Pair,
    sort_flights,
)
from roofwright.survey.windows import Survey

NARROWEST_M = 4.0  # tiles that share less only meet
DATUM_M = 0.3  # two surveys in one height datum differ by less


class Overlaps(Stage):
    """Its facts are about the later tiles by name, so that each pair is compared once."""

    name = "overlaps"

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(POINTS, build.tiles)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        others = build.needed(_overlapping).get(tile)
        return others and {each: record.digest for each in (tile, *others) if (record := build.done(POINTS, each))}

    def job(self, build: Build, tile: str) -> Job:
        others = build.needed(_overlapping)[tile]
        return Job(partial(compare_tiles, build.needed(ingested_survey).only([tile, *others]), tile, others))


OVERLAPS = Overlaps()


def layered_survey(build: Build) -> Survey | None:
    """All tiles, each with its flight. None until every tile has been read or has failed."""
    if not (survey := build.shared(ingested_survey)):
        return None
    verdicts = {pair: overlap.verdict for pair, overlap in _overlaps(build).items()}
    return replace(survey, flights=sort_flights(build.needed(_dated), verdicts))


def compare_tiles(survey: Survey, tile: str, others: Iterable[str]) -> Facts:
    from roofwright.survey.overlap import Cells, compare_files  # loads Numba

    overlaps = {}
    for other in others:
        boxes = np.array([survey.box(tile), survey.box(other)])
        window = (*boxes[:, :2].max(axis=0), *boxes[:, 2:].min(axis=0))
        cells = (Cells.of(cloud for cloud, _ in survey.stream_tile(name, window)) for name in (tile, other))
        if overlap := compare_files(*cells):
            overlaps[other] = vars(overlap)
    return {"overlaps": overlaps}


def described_surveys(build: Build) -> list[str]:
    """A few words on each, the newest first. Nothing unless some lie over others."""
    survey = build.shared(layered_survey)
    if not survey or not any(flight.layer for flight in survey.flights.values()):
        return []
    members = defaultdict(list)
    for flight in sorted(survey.flights.values(), key=lambda flight: -flight.day):
        members[flight.survey if flight.day else None].append(flight)
    return [
        f"{name} (by {' and '.join(sorted({str(each.source) for each in flights}))})" if name else "undated"
        for name, flights in members.items()
    ]


def undated_conflicts(build: Build) -> list[Pair]:
    """The files of each pair of tiles that disagree and whose order is unknown."""
    survey, sources = build.shared(layered_survey), build.manifest.tiles
    return [
        (sources[first].path, sources[second].path)
        for (first, second), overlap in _overlaps(build).items()
        if survey and overlap.verdict == CONFLICT and not survey.flight(first).is_in_known_order(survey.flight(second))
    ]


def survey_notices(build: Build) -> Iterator[str]:
    if not (survey := build.shared(layered_survey)):
        return
    offsets_m, doubtful = defaultdict(list), {}
    for pair, overlap in _overlaps(build).items():
        lower, upper = sorted(pair, key=lambda tile: survey.flights[tile].layer)
        old, new = survey.flights[lower], survey.flights[upper]
        if old.layer != new.layer:
            names = new.survey or "the undated files", old.survey or "the undated files"
            offsets_m[names].append(overlap.offset_m if upper == pair[0] else -overlap.offset_m)
            if new.source == HEADER and old.source == GPS and new.is_other_survey(old):
                doubtful[names] = build.manifest.tiles[upper].path, new.day
    for (newer, older), own_m in offsets_m.items():
        if abs(offset_m := float(np.median(own_m))) >= DATUM_M:
            yield (
                f"The survey of {newer} lies {abs(offset_m):.1f} m {'higher' if offset_m > 0 else 'lower'} than that "
                f"of {older}, as it does with two height datums. Each building keeps the elevations of its own survey."
            )
    for (_, older), (path, day) in doubtful.items():
        yield (
            f"{path} counts as newer than the survey of {older}, since its header says {date_of(day)}. That may be "
            "the day on which it was processed. If it was flown earlier, say when with --survey-date."
        )


def _dated(build: Build) -> dict[str, Flight]:
    """In the order of their files' names, which often hold a year."""
    survey, sources = build.shared(ingested_survey), build.manifest.tiles
    tiles = sorted(survey.tiles if survey else (), key=lambda tile: sources[tile].path)
    return {tile: _flight(build, tile) for tile in tiles}


def _flight(build: Build, tile: str) -> Flight:
    source = build.manifest.tiles[tile]
    header = source.header
    dates = {GIVEN: source.date, GPS: build.facts(POINTS, tile).get("flown"), HEADER: header and header.created}
    for name, date in dates.items():
        if date:
            return Flight(day_of(dt.date.fromisoformat(date)), name)
    return Flight(first_day=JUST_SAVED) if header and header.is_just_saved else Flight()


def _overlapping(build: Build) -> dict[str, list[str]]:
    """For each tile, the later ones that overlap it, but for the strips that were flown on its own day."""
    if not (survey := build.shared(ingested_survey)):
        return {}
    dated, boxes, others = build.needed(_dated), shapely.box(*survey.boxes.T), defaultdict(list)
    pairs = shapely.STRtree(boxes).query(boxes).T
    shared_m = survey.boxes[pairs, 2:].min(axis=1) - survey.boxes[pairs, :2].max(axis=1)
    for first, second in sorted(pairs[(pairs[:, 0] < pairs[:, 1]) & (shared_m >= NARROWEST_M).all(axis=1)].tolist()):
        tile, other = survey.tiles[first], survey.tiles[second]
        if not (dated[tile].source == GPS and dated[tile] == dated[other]):
            others[tile].append(other)
    return dict(others)


def _overlaps(build: Build) -> dict[Pair, Overlap]:
    """Tiles that are not yet compared, or could not be, go by their dates alone."""
    overlaps: dict[Pair, Overlap] = {}
    for tile, others in build.needed(_overlapping).items():
        stored = build.facts(OVERLAPS, tile).get("overlaps", {other: {"verdict": AGREE} for other in others})
        overlaps |= {(tile, other): Overlap(**each) for other, each in stored.items()}
    return overlaps
