"""Comparing two cities block by block. Outlines and results wait in a database on disk, so memory stays flat."""

from __future__ import annotations

import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import shapely
from tqdm import tqdm

from roofwright.compare.block import Block, Cities
from roofwright.compare.change import CHANGES, DEMOLISHED, NEW, UNKNOWN, Change
from roofwright.compare.epoch import Epoch
from roofwright.compare.matching import MOVED_M, Building, Match
from roofwright.compare.offset import Offset, measure_offset
from roofwright.io.crs import Reference
from roofwright.store.city import City
from roofwright.store.database import OFFLINE
from roofwright.store.manifest import Box
from roofwright.store.snapshot import BATCH_ROWS, open_snapshot
from roofwright.survey.windows import around

log = logging.getLogger(__name__)

BLOCK_M = 150.0  # with its margin, about two million points of a dense survey
MARGIN_M = 15.0  # holds a wing that the footprint lacks, and some ground
OFFSET_BLOCKS = 12
MEMORY_LIMIT = "256MB"
SCHEMA = pa.schema(
    {
        **dict.fromkeys(("building_id", "change"), pa.string()),
        **dict.fromkeys(("height_change_m", "volume_change_m3", "changed_area_m2"), pa.float64()),
        **dict.fromkeys(("old_building_id", "new_building_id", "reason"), pa.string()),
        "geometry": pa.binary(),
    }
)
ROWS = "FROM changes ORDER BY building_id, new_building_id"
SORTED = """
    CREATE TABLE outlines AS
    SELECT *, floor((x0 + x1) / 2 / {block_m}) AS block_x, floor((y0 + y1) / 2 / {block_m}) AS block_y
    FROM unsorted ORDER BY block_x, block_y, id, is_new;
    DROP TABLE unsorted
"""
BLOCKS = """
    SELECT block_x, block_y, min(x0), min(y0), max(x1), max(y1) FROM outlines WHERE x0 IS NOT NULL
    GROUP BY ALL ORDER BY ALL
"""
TOUCHING = "x1 >= ? AND y1 >= ? AND x0 <= ? AND y0 <= ?"
SHARE_IDS = """
    SELECT 2 * count(*) FILTER (uses = 2) > count(*)
    FROM (SELECT count(*) AS uses FROM outlines WHERE NOT is_unmapped GROUP BY id)
"""
WITHOUT_OUTLINE = f"""
    INSERT INTO changes BY NAME
    SELECT
        id AS building_id, '{UNKNOWN}' AS change, 'it has no outline' AS reason,
        any_value(id) FILTER (NOT is_new) AS old_building_id, any_value(id) FILTER (is_new) AS new_building_id
    FROM outlines GROUP BY id HAVING count(x0) = 0
"""


@dataclass(frozen=True)
class Comparison:
    """`changes` has one row for each building. Its `geometry` is the outline as WKB, in the CRS whose WKT is `crs`.

    `height_offset_m` is how much higher the new survey lies, which was removed. It is None if they share no surface.
    """

    changes: pa.Table
    height_offset_m: float | None
    crs: str | None


@dataclass(frozen=True)
class OpenComparison:
    """The same, with the rows in the table `changes` of a database that lasts as long as the context."""

    connection: duckdb.DuckDBPyConnection
    height_offset_m: float | None
    reference: Reference

    def counts(self) -> dict[str, int]:
        found = dict(self.connection.sql("SELECT change, count(*) FROM changes GROUP BY 1").fetchall())
        return {change: found.get(change, 0) for change in CHANGES}

    def batches(self) -> pa.RecordBatchReader:
        return self.connection.sql(ROWS).to_arrow_reader(BATCH_ROWS)


def compare_cities(old: str | os.PathLike[str], new: str | os.PathLike[str]) -> Comparison:
    """What changed from one city folder to another, as `roofwright compare` tells it."""
    with open_comparison(City(Path(old)), City(Path(new))) as found:
        return Comparison(found.batches().read_all(), found.height_offset_m, found.reference.wkt)


@contextmanager
def open_comparison(old: City, new: City, progress: bool = False) -> Iterator[OpenComparison]:
    """Geometry is in the new city's CRS, or in the old one's if only that has one."""
    config: dict[str, Any] = OFFLINE | {"threads": 1, "memory_limit": MEMORY_LIMIT}
    with (
        tempfile.TemporaryDirectory(prefix="roofwright-") as scratch,
        duckdb.connect(Path(scratch, "changes.duckdb"), config=config) as connection,
    ):
        connection.execute("SET enable_progress_bar = false")
        cities, reference = _take_outlines(connection, old, new)
        blocks = connection.sql(BLOCKS).fetchall()
        cities = replace(cities, offset=_offset(cities, [around([block[2:]], MARGIN_M) for block in blocks]))
        if not cities.offset:
            log.warning(
                "%s and %s show no ground or roofs in common. Check that they cover one place, and their CRS.",
                old.root,
                new.root,
            )
        connection.from_arrow(SCHEMA.empty_table()).create("changes")
        for x, y, *box in tqdm(
            blocks, "compare", unit="block", leave=False, disable=not (progress and sys.stderr.isatty())
        ):
            rows = [_row(*each, reference) for each in _block_changes(connection, cities, (x, y), tuple(box))]
            connection.from_arrow(pa.Table.from_pylist(rows, SCHEMA)).insert_into("changes")
        connection.execute(WITHOUT_OUTLINE)
        yield OpenComparison(connection, round(cities.offset.height_m, 3) if cities.offset else None, reference)


def _take_outlines(connection: duckdb.DuckDBPyConnection, old: City, new: City) -> tuple[Cities, Reference]:
    """The cities' databases are closed after this, so that a long comparison hinders no run."""
    connection.execute(
        "CREATE TABLE unsorted (id VARCHAR, survey VARCHAR, is_unmapped BOOLEAN, outline BLOB, "
        "x0 DOUBLE, y0 DOUBLE, x1 DOUBLE, y1 DOUBLE, is_new BOOLEAN)"
    )
    with ExitStack() as opened:
        snapshots = [opened.enter_context(open_snapshot(city)) for city in (old, new)]
        references = [snapshot.reference for snapshot in snapshots[::-1]]
        reference = next((each for each in references if each.wkt), references[0]).with_codes
        epochs = [Epoch(snapshot, reference) for snapshot in snapshots]
        for is_new, epoch in enumerate(epochs):
            if epoch.has_footprints and not snapshots[is_new].has_view("unmapped_roofs"):
                log.warning(
                    "%s comes from a release that listed no roofs without a footprint, so a %s building that has none "
                    "is missed. Run the city again to list them.",
                    *(snapshots[is_new].city.root, NEW if is_new else DEMOLISHED),
                )
            for rows in epoch.outlines():
                connection.from_arrow(rows).project(f"*, {bool(is_new)}").insert_into("unsorted")
    connection.execute(SORTED.format(block_m=BLOCK_M))
    ((share_ids,),) = connection.sql(SHARE_IDS).fetchall()
    return Cities(epochs[0], epochs[1], share_ids and all(epoch.has_footprints for epoch in epochs)), reference


def _offset(cities: Cities, windows: list[Box]) -> Offset | None:
    """From blocks that are spread over what both cities cover."""
    shared = [window for window in windows if cities.old.covers(window) and cities.new.covers(window)]
    return measure_offset(
        cities.surfaces(window, cities.old.surveys_in(window), cities.new.surveys_in(window))
        for window in shared[:: len(shared) // OFFSET_BLOCKS + 1]
    )


def _block_changes(
    connection: duckdb.DuckDBPyConnection, cities: Cities, block: tuple[float, float], box: Box
) -> Iterator[tuple[Match, Change]]:
    """The window holds the block's buildings and all that touch them, so each match is the same from either side."""
    (reach,) = connection.execute(
        f"SELECT min(x0), min(y0), max(x1), max(y1) FROM outlines WHERE {TOUCHING}", around([box], MOVED_M)
    ).fetchall()
    limit = around([box], BLOCK_M)  # or the footprint of one long tunnel would have every block read half the city
    window = around([tuple(np.clip(reach, limit[:2] * 2, limit[2:] * 2)), around([box], MARGIN_M)])
    rows = connection.execute(
        f"SELECT id, is_new, outline, survey, is_unmapped, block_x, block_y FROM outlines WHERE {TOUCHING}", window
    ).fetchall()
    buildings = [Building(row[0], row[1], shapely.from_wkb(row[2]), row[3], row[4]) for row in rows]
    own = {building for building, row in zip(buildings, rows, strict=True) if row[5:] == block}
    return Block(cities, window, buildings).changes(own)


def _row(match: Match, change: Change, reference: Reference) -> dict[str, Any]:
    building = match.building
    outline, partners = (match.region, ()) if match.is_remainder else (building.outline, match.partners[:1])
    ids = {each.is_new: each.id for each in (*partners, building) if not each.is_unmapped}
    return {
        "building_id": building.id,
        **{name: round(value, 2) + 0.0 if isinstance(value, float) else value for name, value in vars(change).items()},
        "old_building_id": ids.get(False),
        "new_building_id": ids.get(True),
        "geometry": shapely.transform(outline, lambda xy: xy / reference.plan_unit_m).wkb,
    }
