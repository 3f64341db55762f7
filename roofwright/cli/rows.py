"""Printing the rows of a query as a table, CSV or JSON."""

from __future__ import annotations

import csv
import logging
import re
import sys
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import duckdb

log = logging.getLogger(__name__)

FETCH_ROWS = 10_000
TABLE_ROWS = 100
WKT_CHARACTERS = 30
# A sign before digits alone is left out, since the id of a traced building can be a negative position.
FORMULA = re.compile(r"\s*(?:[=@]|[+-](?![\d\s._-]*$))")
# What starts with no letter, what could be a date such as MAR1, and the truth values.
CONVERTED = re.compile(r"[\W\d]|[a-z]{3,9}[ /-]?\d[\d ,/-]*$|(?:true|false)$", re.IGNORECASE)
SPREADSHEET_DIGITS = 15
FORMULA_CHARACTERS = 255  # Excel's limit on text in a formula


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
    writer, has_formula = csv.writer(_Lines()), False
    for row in chain([names], rows):
        writer.writerow(row)
        has_formula = has_formula or any(isinstance(value, str) and FORMULA.match(value) for value in row)
    if has_formula:
        log.warning("A spreadsheet would take some of this text for a formula. Use --format spreadsheet for one.")


def _print_spreadsheet(connection: duckdb.DuckDBPyConnection, query: str) -> None:
    names, rows = _execute(connection, query)
    print("\ufeff", end="")  # without which Excel misreads accents
    csv.writer(_Lines()).writerows(map(_cell, row) for row in chain([names], rows))


class _Lines:
    """Ends lines as the system does. The csv module quotes a lone CR only if its own line ending holds one."""

    def write(self, line: str) -> None:
        sys.stdout.write(line.removesuffix("\r\n") + "\n")


def _cell(value: object) -> object:
    """Quotes do not keep a spreadsheet from reading text as a number, a date or a formula, but ="text" does."""
    is_long_number = isinstance(value, int) and abs(value) >= 10**SPREADSHEET_DIGITS
    if not is_long_number and not (isinstance(value, str) and CONVERTED.match(value)):
        return value
    text = str(value)
    if len(text) > FORMULA_CHARACTERS or not text.isprintable():
        return f"'{text}"
    return '="{}"'.format(text.replace('"', '""'))


def _print_json(connection: duckdb.DuckDBPyConnection, query: str) -> None:
    import orjson

    names, rows = _execute(connection, query)
    print("[", end="")
    for index, row in enumerate(rows):
        # A sum can pass the 64 bits that orjson writes.
        values = (orjson.Fragment(str(value)) if type(value) is int else value for value in row)
        item = orjson.dumps(dict(zip(names, values, strict=True)), _plain, orjson.OPT_NON_STR_KEYS)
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


PRINTERS = {"table": _print_table, "csv": _print_csv, "json": _print_json, "spreadsheet": _print_spreadsheet}
