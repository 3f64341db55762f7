"""Show which tiles of a city are done, stale, pending or failed, and why. It writes nothing, and works during a run."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from roofwright.cli import DONE, print_in_utf8
from roofwright.cli.wording import counted, grouped, named

if TYPE_CHECKING:
    from roofwright.stages.status import Status

LISTED_REASONS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("city", type=Path, metavar="CITY", help="the city's folder")
    formats = "table groups the tiles by reason; json lists each (default: table)"
    parser.add_argument("--format", choices=("table", "json"), default="table", help=formats)


def run(arguments: argparse.Namespace) -> int:
    import orjson

    from roofwright.stages.status import city_status
    from roofwright.store.city import City

    status = city_status(City(arguments.city.resolve()))
    if arguments.format == "json":
        print_in_utf8()
        print(orjson.dumps(status, option=orjson.OPT_INDENT_2).decode())
    else:
        _print_table(status)
    return DONE


def _print_table(status: Status) -> None:
    print(f"Tiles      {counted(status.counts)}")
    if status.run:
        print(f"Run        {status.run}")
    print(f"Database   {status.database}")
    if status.inputs:
        print(f"Inputs     {status.inputs}")
    for state in ("failed", "stale", "pending"):
        groups = grouped((each.tile, each.reason or "") for each in status.tiles if each.state == state)
        if groups:
            print(f"\n{state.capitalize()}")
        for reason, tiles in groups[:LISTED_REASONS]:
            print(f"  {named(tiles)}: {reason}")
        if unlisted := sum(len(tiles) for _, tiles in groups[LISTED_REASONS:]):
            print(f"  {unlisted:,} more, which --format json lists")
