"""The points, outline and ground level of each building of a tile, in batches that workers take one at a time."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from roofwright.errors import RoofwrightError
from roofwright.files import replacing
from roofwright.geometry.cloud import BuildingCloud
from roofwright.io.footprint_heights import GivenHeight
from roofwright.store import given_heights
from roofwright.store.city import City
from roofwright.store.columns import arrays_of, list_column
from roofwright.store.records import read_record

STAGE, TABLE = "buildings", "building_points"
# A batch is some tenths of a second of work: long beside Dask's cost for a task, and short beside a run.
BATCH_POINTS = 50_000

SCHEMA = pa.schema(
    {
        "building_id": pa.string(),
        "error": pa.string(),
        "outline": pa.binary(),
        "ground_z": pa.float64(),
        "xyz": pa.list_(pa.float64()),
        "flags": pa.list_(pa.string()),
        "footprint": pa.binary(),
        "survey": pa.string(),
        "survey_date": pa.date32(),
        **given_heights.COLUMNS,
    }
)


@dataclass(frozen=True)
class Building:
    """`error` says why its points could not be cut out. Only one that has no points has a `given_height`."""

    id: str
    cloud: BuildingCloud
    error: str | None = None
    survey: str | None = None
    survey_date: dt.date | None = None
    given_height: GivenHeight | None = None


@dataclass(frozen=True)
class StoredBatch:
    path: Path
    number: int
    tile_digest: str
    point_count: int  # the mean of its tile's batches


def write_buildings(path: Path, buildings: Sequence[Building]) -> int:
    """Returns the number of batches."""
    batches = list(_batches(buildings))
    options = {"compression": "lz4", "use_dictionary": False, "write_statistics": False}
    with replacing(path) as draft, pq.ParquetWriter(draft, SCHEMA, **options) as writer:
        for batch in batches:
            columns = [
                [each.id for each in batch],
                [each.error for each in batch],
                shapely.to_wkb([each.cloud.outline for each in batch]),
                [each.cloud.ground_z for each in batch],
                list_column([each.cloud.points for each in batch], np.float64),
                [each.cloud.flags for each in batch],
                shapely.to_wkb([each.cloud.footprint for each in batch]),
                [each.survey for each in batch],
                [each.survey_date for each in batch],
                *given_heights.height_columns([each.given_height for each in batch]).values(),
            ]
            writer.write(pa.table(columns, schema=SCHEMA))
    return len(batches)


def read_batch(path: Path, batch: int) -> list[Building]:
    with pq.ParquetFile(path) as file:
        table = file.read_row_group(batch, use_threads=False)
    # A tile that an earlier release made lacks the later columns.
    columns: list[list[Any]] = [
        table[name].to_pylist() if name in table.column_names else [None] * len(table)
        for name in SCHEMA.names
        if name not in ("xyz", *given_heights.COLUMNS)
    ]
    columns.append(given_heights.heights_of(table))
    rows = zip(arrays_of(table["xyz"], np.float64), *columns, strict=True)
    return [
        Building(building_id, _cloud(xyz, outline, ground_z, flags, footprint), error, *rest)
        for xyz, building_id, error, outline, ground_z, flags, footprint, *rest in rows
    ]


def _cloud(
    xyz: np.ndarray, outline: bytes, ground_z: float, flags: list[str] | None, footprint: bytes | None
) -> BuildingCloud:
    outline, footprint = shapely.from_wkb([outline, footprint])
    return BuildingCloud(xyz.reshape(-1, 3), outline, ground_z, flags=tuple(flags or ()), footprint=footprint)


def stored_batches(city: City) -> list[StoredBatch]:
    """Those of the tiles that have come this far, up to date or not."""
    records = {tile: read_record(city, STAGE, tile) for tile in sorted(city.read_manifest().tiles)}
    if not (done := {tile: record for tile, record in records.items() if record and not record.error}):
        raise RoofwrightError(f"{city.root} has no buildings yet. Finish it with `roofwright run` first.")
    return [
        StoredBatch(city.table(TABLE, tile), number, record.digest, record.facts["point_count"] // count)
        for tile, record in done.items()
        for count in [record.facts["batch_count"]]
        for number in range(count)
    ]


def _batches(buildings: Sequence[Building]) -> Iterator[Sequence[Building]]:
    start = points = 0
    for end, building in enumerate(buildings, 1):
        points += len(building.cloud.points)
        if points >= BATCH_POINTS or end == len(buildings):
            yield buildings[start:end]
            start, points = end, 0
