"""Input file → points: the one time that a file is decompressed, be it one tile or many cells."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from roofwright.engine.build import Build, CountCheck, Stage
from roofwright.engine.workers import Job, Outcome
from roofwright.errors import RoofwrightError
from roofwright.files import RunStopped
from roofwright.geometry.cloud import UNCLASSIFIED, Cloud
from roofwright.io import vrt
from roofwright.io.dates import date_of
from roofwright.io.header import bounds_of
from roofwright.io.locations import suffix_of
from roofwright.io.streams import OutOfReach
from roofwright.store.columns import row_count
from roofwright.store.manifest import Box
from roofwright.store.points import joined, write_points
from roofwright.store.records import Facts
from roofwright.store.spill import Spill
from roofwright.survey import cells
from roofwright.survey.flights import LONGEST_SURVEY_DAYS
from roofwright.survey.reading import Count, Reading, reading_of
from roofwright.survey.repeats import without_repeats
from roofwright.survey.roofs_only import measure_cover
from roofwright.survey.windows import Survey

BAND_SAMPLE_STEP = 101
# Of a file's points. Those that were added later have no time, or a wrong one.
LEAST_DATED_SHARE, STRAY_SHARE = 0.25, 0.05

Share = tuple[Spill, Count]  # a cell's part of its file


class Points(Stage):
    name = "points"
    tables = ("points",)

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        """The cells of a file are made together, whichever of them are asked for."""
        whole = {cell for tile in tiles for cell in build.once(_cells_of).get(build.manifest.tiles[tile].path, ())}
        if not whole <= set(tiles):
            build.update(self, sorted(whole))

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        source = build.manifest.tiles[tile]
        reading = replace(reading_of(build.manifest, source), path="", filters_folder=None)
        # A file that is out of reach counts as unchanged, so a city moved away from its inputs keeps its results.
        stamp = source.stamp if suffix_of(source.path) == vrt.SUFFIX else build.stamp(source.path) or source.stamp
        return stamp, source.error, reading, source.cell and source.cell.box

    def job(self, build: Build, tile: str) -> Job:
        source, target = build.manifest.tiles[tile], build.city.table("points", tile)
        if source.cell:
            return Job(partial(ingest_cell, target))
        return Job(partial(ingest, reading_of(build.manifest, source), source.error, target))

    def execute(self, build: Build, jobs: Iterable[tuple[str, Job]], count: int) -> Iterator[tuple[str, Outcome]]:
        """A cell's job first needs its share of the file."""
        if not build.once(_cells_of):
            yield from super().execute(build, jobs, count)
            return
        due = dict(jobs)
        files = {path: own for path, tiles in build.once(_cells_of).items() if (own := [t for t in tiles if t in due])}
        splits = [(tiles[0], _split_job(build, tiles)) for tiles in files.values()]
        spent: dict[str, float] = {}
        shares: dict[str, Share] = {}
        for first, outcome in build.run("splitting", splits, len(splits)) if splits else ():
            tiles = files[build.manifest.tiles[first].path]
            for tile in tiles:
                spent[tile] = outcome.seconds / len(tiles)
                if outcome.error:
                    del due[tile]
                    yield tile, outcome
                else:
                    shares[tile] = outcome.value[tile]
                    due[tile] = replace(due[tile], parts=[partial(tuple, shares[tile])])
        for tile, outcome in super().execute(build, due.items(), len(due)):
            if tile in shares:  # only now, since a job whose worker dies is run again
                shares[tile][0].delete()
            yield tile, replace(outcome, seconds=outcome.seconds + spent.get(tile, 0))

    def count_checks(self, build: Build, tile: str, facts: Facts) -> list[CountCheck]:
        kept = facts["source_count"] - facts["dropped_count"]
        return [CountCheck("points", kept, row_count(build.city.table("points", tile)))]


POINTS = Points()


def ingested_survey(build: Build) -> Survey | None:
    """None until every tile has been read or has failed."""
    records = {tile: record for tile in build.tiles if (record := build.current(POINTS, tile))}
    if len(records) < len(build.tiles):
        return None
    boxes = {tile: record.facts["bounds"] for tile, record in records.items() if record.facts.get("bounds")}
    return Survey(build.city, list(boxes), np.reshape(list(boxes.values()), (-1, 4)))


def ingest(reading: Reading, error: str | None, target: Path) -> Facts:
    if error:
        raise RoofwrightError(error)
    count = Count()
    with _keeping(target):
        return _store(reading.clouds(count), count, target)


def split(reading: Reading, boxes: Mapping[str, Box], first: str, target: Path) -> dict[str, Share]:
    """Deal a file's points out to its cells. What is dropped or warned of counts for the `first` of them."""
    whole, shares = Count(), {tile: (Spill.beside(target), Count()) for tile in boxes}
    with _keeping(target), ExitStack() as on_failure:
        for spill, _ in shares.values():
            on_failure.callback(spill.delete)
        for cloud in filter(len, reading.clouds(whole)):
            x0, y0, x1, y1 = bounds_of(cloud.xyz)
            for tile, box in boxes.items():
                if box[0] <= x1 and box[1] <= y1 and box[2] > x0 and box[3] > y0:
                    (spill, count), own = shares[tile], cloud[np.flatnonzero(cells.in_cell(cloud.xyz, box))]
                    spill.append(own)
                    count.source_count += len(own)
        on_failure.pop_all()
    if first in shares:
        spill, count = shares[first]
        shares[first] = spill, replace(whole, source_count=count.source_count + whole.dropped_count)
    return shares


def ingest_cell(target: Path, share: Share) -> Facts:
    spill, count = share
    return _store(spill.read(), replace(count), target)


@contextmanager
def _keeping(target: Path) -> Iterator[None]:
    """A tile that fails loses its results. So if it has any, a file that is out of reach ends the run instead."""
    try:
        yield
    except OutOfReach as error:
        if target.exists():
            raise RunStopped(str(error)) from None
        raise


def _cells_of(build: Build) -> dict[str, list[str]]:
    """The tiles of each file that is cut into cells."""
    tiles = defaultdict(list)
    for tile in build.tiles:
        if (source := build.manifest.tiles[tile]).cell:
            tiles[source.path].append(tile)
    return dict(tiles)


def _split_job(build: Build, tiles: Sequence[str]) -> Job:
    sources = build.manifest.tiles
    boxes = {tile: cell.box for tile in tiles if (cell := sources[tile].cell)}
    reading = reading_of(build.manifest, sources[tiles[0]])
    first = build.once(_cells_of)[reading.path][0]
    return Job(partial(split, reading, boxes, first, build.city.table("points", first)))


def _store(clouds: Iterator[Cloud], count: Count, target: Path) -> Facts:
    corners: list[np.ndarray] = []
    class_counts, covers_m2 = np.zeros(256, np.int64), np.zeros(2)
    day_counts = np.zeros(2**16, np.int64)

    def counted(cloud: Cloud) -> Cloud:
        distinct = without_repeats(cloud)
        count.dropped_count += len(cloud) - len(distinct)
        corners.extend(np.reshape(bounds_of(distinct.xyz), (2, 2)))
        class_counts[:] += np.bincount(distinct.classes, minlength=len(class_counts))
        day_counts[:] += np.bincount(distinct.day, minlength=len(day_counts))
        if distinct.classes.max() <= UNCLASSIFIED:
            covers_m2[:] += measure_cover(distinct.xyz)
        return distinct

    write_points(target, map(counted, filter(len, _loads(clouds, target))))
    return {
        "source_count": count.source_count,
        "point_count": int(class_counts.sum()),
        "dropped_count": count.dropped_count,
        "bounds": list(bounds_of(np.array(corners))) if corners else None,
        "class_counts": {str(code): number for code, number in enumerate(class_counts.tolist()) if number},
        "raw_cover_m2": float(covers_m2[0]) or None,
        "raw_roofs_m2": float(covers_m2[1]) or None,
        "warning": count.warning,
        **_flown(day_counts),
    }


def _flown(day_counts: np.ndarray) -> Facts:
    """The middle day by the GPS times, and for a file that holds more than one survey its early and late ones."""
    counts = np.cumsum(day_counts[1:])
    if counts[-1] <= LEAST_DATED_SHARE * day_counts.sum():
        return {}
    early, middle, late = 1 + np.searchsorted(counts, counts[-1] * np.array([STRAY_SHARE, 0.5, 1 - STRAY_SHARE]))
    mixed = [date_of(day).isoformat() for day in (early, late)] if late - early > LONGEST_SURVEY_DAYS else None
    return {"flown": date_of(middle).isoformat(), "flown_between": mixed}


def _loads(clouds: Iterator[Cloud], target: Path) -> Iterator[Cloud]:
    """All points at once. If there are far more than was foreseen, they go to disk and come back in bands of x."""
    held, total = [], 0
    for cloud in clouds:
        held.append(cloud)
        if (total := total + len(cloud)) > cells.MOST_TILE_POINTS:
            break
    else:
        yield _emptied(held)
        return
    spill, sample = Spill.beside(target), []
    try:
        for cloud in chain(held, clouds):
            spill.append(cloud)
            sample += cloud.xyz[::BAND_SAMPLE_STEP, 0].tolist()
        held.clear()
        bands = math.ceil(len(sample) * BAND_SAMPLE_STEP / cells.CELL_POINTS)
        for west, east in pairwise([-math.inf, *np.quantile(sample, np.arange(1, bands) / bands), math.inf]):
            band = (west, -math.inf, east, math.inf)
            yield _emptied([cloud[cells.in_cell(cloud.xyz, band)] for cloud in spill.read()])
    finally:
        spill.delete()


def _emptied(clouds: list[Cloud]) -> Cloud:
    """Joined, with the memory of the parts set free."""
    whole = joined(clouds)
    clouds.clear()
    return whole
