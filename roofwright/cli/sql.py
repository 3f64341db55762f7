"""Query a city's views: buildings, roof_faces, wireframe_edges and tiles."""

from __future__ import annotations

import argparse
import csv
import sys
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from roofwright.cli import DONE
from roofwright.errors import RoofwrightError

if TYPE_CHECKING:
    import duckdb

FETCH_ROWS = 10_000
TABLE_ROWS = 100
WKT_CHARACTERS = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("city", type=Path, metavar="CITY", help="the city's folder")
    parser.add_argument("query", metavar="QUERY", help="DuckDB SQL; the database is opened read-only")
    formats = f"table shows {TABLE_ROWS} rows at most; csv and json give all (default: table)"
    parser.add_argument("--format", choices=("table", "csv", "json"), default="table", help=formats)


def run(arguments: argparse.Namespace) -> int:
    import duckdb

    from roofwright.store.city import City
    from roofwright.store.database import open_database

    show = {"table": _print_table, "csv": _print_csv, "json": _print_json}[arguments.format]
    try:
        with open_database(City(arguments.city)) as connection:
            show(connection, arguments.query)
    except duckdb.Error as error:
        raise RoofwrightError(f"The query on {arguments.city} failed. {error}") from None
    return DONE


def _print_table(connection: duckdb.DuckDBPyConnection, query: str) -> None:
    result = connection.sql(query)
    if result is None:
        return
    if any(map(_is_geometry, result.types)):  # whose type's name alone, CRS and all, fills a screen
        shown = []
        for number, (name, kind) in enumerate(zip(result.columns, result.types, strict=True), 1):
            value = f"left(#{number}::VARCHAR, {WKT_CHARACTERS}) || '…'" if _is_geometry(kind) else f"#{number}"
            shown.append('{} AS "{}"'.format(value, name.replace('"', '""')))
        result = result.project(", ".join(shown))
    result.show(max_rows=TABLE_ROWS, max_width=None if sys.stdout.isatty() else 10_000)


def _print_csv(connection: duckdb.DuckDBPyConnection, query: str) -> None:
    names, rows = _execute(connection, query)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(names)
    writer.writerows(rows)


def _print_json(connection: duckdb.DuckDBPyConnection, query: str) -> None:
    import orjson

    names, rows = _execute(connection, query)
    print("[", end="")
    for index, row in enumerate(rows):
        item = orjson.dumps(dict(zip(names, row, strict=True)), _plain, orjson.OPT_NON_STR_KEYS)
        print("," if index else "", item.decode(), sep="\n", end="")
    print("\n]")


def _execute(connection: duckdb.DuckDBPyConnection, query: str) -> tuple[list[str], Iterator[Sequence[Any]]]:
    """The names of the columns, and a stream of rows with geometry as WKT."""
    import shapely

    connection.execute(query)
    columns = connection.description or []
    spatial = [_is_geometry(column[1]) for column in columns]

    def rows() -> Iterator[Sequence[Any]]:
        while columns and (batch := connection.fetchmany(FETCH_ROWS)):
            for row in batch:
                yield [shapely.from_wkb(v).wkt if is_wkb and v else v for v, is_wkb in zip(row, spatial, strict=True)]

    return [column[0] for column in columns], rows()


def _is_geometry(kind: object) -> bool:
    return str(kind).upper().startswith("GEOMETRY")


def _plain(value: object) -> object:
    return float(value) if isinstance(value, Decimal) else value.hex() if isinstance(value, bytes) else str(value)
