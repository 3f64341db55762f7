"""Query a city with SQL or a named query. Views: buildings, roof_faces, wireframe_edges, unmapped_roofs, tiles."""

from __future__ import annotations

import argparse
import difflib
import os
import re
from pathlib import Path

from roofwright.cli import DONE, print_in_utf8
from roofwright.cli.rows import PRINTERS, TABLE_ROWS
from roofwright.errors import RoofwrightError
from roofwright.paths import WORKSPACE

QUERIES = WORKSPACE / "sql" / "queries"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("city", type=Path, metavar="CITY", help="the city's folder")
    query = f"DuckDB SQL, run read-only; a .sql file; or the name of a query: {', '.join(named_queries())}"
    parser.add_argument("query", metavar="QUERY", help=query)
    formats = (
        f"table shows {TABLE_ROWS} rows at most, and the others all; spreadsheet is CSV in which text such as 007 or "
        "=A1 stays text in Excel and LibreOffice (default: table)"
    )
    parser.add_argument("--format", choices=PRINTERS, default="table", help=formats)
    parser.add_argument("--list", action=_ListQueries, nargs=0, help="say what each named query answers, and exit")


def run(arguments: argparse.Namespace) -> int:
    import duckdb

    from roofwright.store.city import City
    from roofwright.store.database import open_database
    from roofwright.store.spatial import add_spatial_functions, query_error

    query = _query_text(arguments.query)
    print_in_utf8()
    try:
        with open_database(City(arguments.city)) as connection:
            add_spatial_functions(connection, query)
            PRINTERS[arguments.format](connection, query)
    except duckdb.Error as error:
        if re.fullmatch(r"[\w./-]+", query):
            raise _no_such_query(arguments.query) from None
        raise RoofwrightError(f"The query on {arguments.city} failed. {query_error(error)}") from None
    return DONE


def _query_text(query: str) -> str:
    from roofwright.io.text import read_text

    if query.endswith(".sql") and os.path.isfile(query):  # noqa: PTH113  (Path's raises if the text is too long)
        return read_text(Path(query))
    named = named_queries().get(query.removesuffix(".sql").replace("-", "_"))
    return named.read_text(encoding="utf-8") if named else query


def named_queries() -> dict[str, Path]:
    return {path.stem: path for path in sorted(QUERIES.glob("*.sql"))}


class _ListQueries(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        for name, path in named_queries().items():
            print(f"{name:<21}{path.read_text(encoding='utf-8').splitlines()[0].removeprefix('-- ')}")
        print(f"\nTheir SQL is in {QUERIES}")
        parser.exit()


def _no_such_query(name: str) -> RoofwrightError:
    names = list(named_queries())
    near = [each for each in names if name.lower() in each] or difflib.get_close_matches(name, names, 1)
    guess = f" Did you mean {near[0]}?" if len(near) == 1 else ""
    return RoofwrightError(
        f'No query or file is named {name}.{guess} Give SQL, such as "FROM buildings", or one of: {", ".join(names)}.'
    )
