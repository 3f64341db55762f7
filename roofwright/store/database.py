"""The city's DuckDB file.

It holds copies of the Parquet tables, because a view over files breaks when the folder moves or the client starts
elsewhere. It is built aside and then renamed, so a run never needs its lock, and a reader sees one whole state. Where
most tiles are as they were, the new file starts as a copy of the old one.
"""

from __future__ import annotations

import glob
import re
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from roofwright.errors import RoofwrightError, explain
from roofwright.files import replacing, stamp, when_free
from roofwright.store.city import City

OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False}
OLDEST_CLIENT = "v1.5.0"  # the first with GEOMETRY
# Left alone, DuckDB keeps all that it writes in memory. A city that needs more than this gets a second, unlimited try.
USUAL_MEMORY = "256MB"
OUT_OF_MEMORY = re.compile("out of memory|allocate|pin block", re.IGNORECASE)
TOTALS = """
    SELECT
        count(*) AS building_count,
        count(DISTINCT building_id) AS id_count,
        count(*) FILTER (status = 'ok') AS ok_count,
        count(*) FILTER (status = 'fallback') AS fallback_count,
        count(*) FILTER (status = 'no_points') AS no_points_count,
        count(*) FILTER (status = 'failed') AS failed_count,
        round(median(rmse_m), 3) AS rmse_p50_m,
        count(*) FILTER (len(flags) > 0) AS flagged_count
    FROM buildings
"""
FLAG_COUNTS = "SELECT flag, count(*) FROM (SELECT unnest(flags) AS flag FROM buildings) GROUP BY 1 ORDER BY 1"


@dataclass(frozen=True)
class Kept:
    """The `tiles` whose rows stay in these `tables` of the database that has this `stamp`."""

    stamp: str | None
    tiles: Sequence[str]
    tables: Collection[str]


class CannotKeep(Exception):
    """The old database is not as it was left."""


def write_database(
    path: Path, tables: Mapping[str, Sequence[Path] | pa.Table], views: Path, kept: Kept | None = None
) -> dict[str, Any]:
    """Copy tables, given as Parquet files or in memory, into the schema `store`, and lay the views over them.

    The last file of a table gives its columns, since the others may come from an older release. With `kept`, the
    files are those of the other tiles alone.
    Returns the totals that the view `buildings` then shows.
    """
    config: dict[str, Any] = OFFLINE | {"storage_compatibility_version": OLDEST_CLIENT, "threads": 1}  # rows in order
    try:
        return _write(path, tables, views, kept, config | {"memory_limit": USUAL_MEMORY})
    except (RoofwrightError, CannotKeep) as error:
        if not isinstance(error.__cause__, duckdb.Error) or not OUT_OF_MEMORY.search(str(error.__cause__)):
            raise
    return _write(path, tables, views, kept, config)


def _write(
    path: Path, tables: Mapping[str, Sequence[Path] | pa.Table], views: Path, kept: Kept | None, config: dict[str, Any]
) -> dict[str, Any]:
    with replacing(path, durable=True) as draft, _explained(path):
        with _started(draft, config, path, kept) as connection:
            for name, source in tables.items():
                _copy(connection, name, source)
            for view in sorted(views.glob("*.sql")):
                connection.execute(view.read_text(encoding="utf-8"))
            totals = connection.sql(TOTALS).to_arrow_table().to_pylist()[0]
            totals["flag_counts"] = dict(connection.sql(FLAG_COUNTS).fetchall())
        # What a client wrote to the old file must not be replayed on the new one.
        when_free(partial(path.with_name(f"{path.name}.wal").unlink, missing_ok=True), path)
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
            connection = _open_copy(city, Path(scratch))
        with connection:
            yield connection


def unreadable(city: City, error: duckdb.Error) -> RoofwrightError:
    cause = str(error).partition("\n")[0]
    return RoofwrightError(f"{city.database} cannot be read ({cause}). Delete it, and `roofwright run` makes it again.")


def quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))


def _open_copy(city: City, scratch: Path) -> duckdb.DuckDBPyConnection:
    try:
        copy = shutil.copyfile(city.database, scratch / city.database.name)
    except PermissionError as error:
        raise RoofwrightError(
            f"{city.database} cannot be opened ({error.strerror}). Ask for the right to read it, or on Windows close "
            "the program that has it open for writing."
        ) from None
    try:
        return duckdb.connect(copy, read_only=True, config=OFFLINE)
    except duckdb.Error as error:
        raise unreadable(city, error) from None


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        raise RoofwrightError(f"{path} cannot be written: {explain(error)}") from error


@contextmanager
def _started(draft: Path, config: dict[str, Any], old: Path, kept: Kept | None) -> Iterator[duckdb.DuckDBPyConnection]:
    """A database with no views, and with nothing in its schema `store` but what is kept."""
    try:
        if kept:
            shutil.copyfile(old, draft)
            if stamp(old) != kept.stamp:
                raise CannotKeep
        with duckdb.connect(draft, config=config) as connection:
            connection.execute("SET enable_progress_bar = false; CREATE SCHEMA IF NOT EXISTS store")
            if kept:
                _drop_all_but(connection, kept)
            yield connection
    except (duckdb.Error, FileNotFoundError, PermissionError) as error:
        if kept:  # damaged, or held by a writer on Windows
            raise CannotKeep from error
        raise


def _drop_all_but(connection: duckdb.DuckDBPyConnection, kept: Kept) -> None:
    for (view,) in connection.sql("SELECT view_name FROM duckdb_views() WHERE NOT internal").fetchall():
        connection.execute(f"DROP VIEW {quoted(view)}")
    connection.register("kept", pa.table({"tile": pa.array(kept.tiles, pa.string())}))
    is_gone = "tile IS NULL OR tile NOT IN (FROM kept)"
    connection.execute(f"CREATE TEMP TABLE gone AS SELECT building_id FROM store.buildings WHERE {is_gone}")
    for (name,) in connection.sql("SELECT table_name FROM duckdb_tables() WHERE schema_name = 'store'").fetchall():
        if name not in kept.tables:
            connection.execute(f"DROP TABLE store.{name}")
        else:
            has_tile = "tile" in connection.table(f"store.{name}").columns
            connection.execute(
                f"DELETE FROM store.{name} WHERE {is_gone if has_tile else 'building_id IN (FROM gone)'}"
            )


def _copy(connection: duckdb.DuckDBPyConnection, name: str, source: Sequence[Path] | pa.Table) -> None:
    if isinstance(source, pa.Table):
        connection.register("source", source)
        connection.execute(f"CREATE TABLE IF NOT EXISTS store.{name} AS FROM source")
        connection.unregister("source")
    else:
        # DuckDB reads a path as a pattern, and a folder named like a=b as a column.
        files = "read_parquet(?, hive_partitioning = false, union_by_name = true)"
        patterns = [glob.escape(str(path)) for path in source]
        connection.execute(f"CREATE TABLE IF NOT EXISTS store.{name} AS FROM {files} LIMIT 0", [patterns[-1:]])
        columns = ", ".join(quoted(column) for column in connection.table(f"store.{name}").columns)
        connection.execute(f"INSERT INTO store.{name} SELECT {columns} FROM {files}", [patterns])
