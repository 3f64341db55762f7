"""The city's DuckDB file.

It holds copies of the Parquet tables, because a view over files breaks when the folder moves or the client starts
elsewhere. It is built aside and then renamed, so a run never needs its lock, and a reader sees one whole state.
"""

from __future__ import annotations

import glob
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from roofwright.errors import RoofwrightError
from roofwright.files import replacing
from roofwright.store.city import City

OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False}
OLDEST_CLIENT = "v1.5.0"  # the first with GEOMETRY
TOTALS = """
    SELECT
        count(*) AS building_count,
        count(DISTINCT building_id) AS id_count,
        count(*) FILTER (status = 'ok') AS ok_count,
        count(*) FILTER (status = 'fallback') AS fallback_count,
        count(*) FILTER (status = 'no_points') AS no_points_count,
        count(*) FILTER (status = 'failed') AS failed_count,
        round(median(rmse_m), 3) AS rmse_p50_m
    FROM buildings
"""


def write_database(path: Path, tables: Mapping[str, Sequence[Path] | pa.Table], views: Path) -> dict[str, Any]:
    """Copy tables, given as Parquet files or in memory, into the schema `store`, and lay the views over them.

    The last file of a table gives its columns, since the others may come from an older release.
    Returns the totals that the view `buildings` then shows.
    """
    with replacing(path, durable=True) as draft, _explained(path):
        # One thread keeps the memory flat however large the city, and the rows in order.
        config: dict[str, Any] = OFFLINE | {"storage_compatibility_version": OLDEST_CLIENT, "threads": 1}
        with duckdb.connect(draft, config=config) as connection:
            connection.execute("SET enable_progress_bar = false; CREATE SCHEMA store")
            for name, source in tables.items():
                _copy(connection, name, source)
            for view in sorted(views.glob("*.sql")):
                connection.execute(view.read_text(encoding="utf-8"))
            totals = connection.sql(TOTALS).to_arrow_table().to_pylist()[0]
        # What a client wrote to the old file must not be replayed on the new one.
        path.with_name(f"{path.name}.wal").unlink(missing_ok=True)
    return totals


@contextmanager
def open_database(city: City) -> Iterator[duckdb.DuckDBPyConnection]:
    """A read-only connection, even while another client holds the file for writing."""
    city.read_manifest()
    if not city.database.exists():
        raise RoofwrightError(f"{city.root} has no database yet. Finish it with `roofwright run` or in the Dagster UI.")
    with tempfile.TemporaryDirectory() as scratch:
        try:
            connection = duckdb.connect(city.database, read_only=True, config=OFFLINE)
        except (duckdb.IOException, duckdb.ConnectionException):
            connection = duckdb.connect(shutil.copy(city.database, scratch), read_only=True, config=OFFLINE)
        with connection:
            yield connection


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        raise RoofwrightError(f"{path} cannot be written ({error}). Check that the disk has room.") from error


def _copy(connection: duckdb.DuckDBPyConnection, name: str, source: Sequence[Path] | pa.Table) -> None:
    if isinstance(source, pa.Table):
        connection.register("source", source)
        connection.execute(f"CREATE TABLE store.{name} AS FROM source")
        connection.unregister("source")
    else:
        # DuckDB reads a path as a pattern, and a folder named like a=b as a column.
        files = "read_parquet(?, hive_partitioning = false, union_by_name = true)"
        patterns = [glob.escape(str(path)) for path in source]
        connection.execute(f"CREATE TABLE store.{name} AS FROM {files} LIMIT 0", [patterns[-1:]])
        columns = ", ".join(_quoted(column) for column in connection.table(f"store.{name}").columns)
        connection.execute(f"INSERT INTO store.{name} SELECT {columns} FROM {files}", [patterns])


def _quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))
