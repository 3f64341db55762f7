"""Say which buildings are new, demolished, raised, lowered or altered between two cities of one place."""

from __future__ import annotations

import argparse
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

from roofwright.cli import DONE, print_in_utf8
from roofwright.cli.rows import FETCH_ROWS, PRINTERS
from roofwright.cli.wording import counted, plural
from roofwright.errors import RoofwrightError
from roofwright.export.formats import FORMATS

if TYPE_CHECKING:
    from roofwright.compare.cities import OpenComparison

GIS_FORMATS = ("geopackage", "geoparquet")
SUFFIXES = {suffix: name for name in GIS_FORMATS for suffix in FORMATS[name].suffixes} | {
    ".csv": "csv",
    ".json": "json",
}
HEADINGS = ("building_id", "change", "height_change_m", "volume_change_m3", "reason")
# What changed comes last, where a terminal stops.
TABLE = f"SELECT {', '.join(HEADINGS)} FROM changes ORDER BY change <> 'unknown', change <> 'unchanged', change, 1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("old", type=Path, metavar="OLD_CITY", help="the folder of the city from the earlier survey")
    add("new", type=Path, metavar="NEW_CITY", help="that of the later one")
    add("--format", choices=PRINTERS, help="how the rows are printed (default: table, or as FILE ends)")
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="write them to a .csv or .json, or with outlines to a .gpkg or .parquet",
    )
    add("--overwrite", action="store_true", help="replace FILE if it exists")


def run(arguments: argparse.Namespace) -> int:
    from roofwright.compare.cities import open_comparison
    from roofwright.export.job import placing
    from roofwright.store.city import City

    out, printed = arguments.out, arguments.format
    written = out and _format_of(out, printed, arguments.overwrite)
    if written not in GIS_FORMATS:
        printed = None if out else printed or "table"
    print_in_utf8()
    with open_comparison(City(arguments.old), City(arguments.new), progress=True) as comparison:
        if out:
            with placing(out, arguments.overwrite) as draft:
                _write(draft, written, comparison)
        if printed:
            _print(printed, comparison)
        print(_summary(comparison, out), file=sys.stderr if printed else sys.stdout)
    return DONE


def _format_of(out: Path, asked: str | None, overwrite: bool) -> str:
    """It refuses before the work begins."""
    from roofwright.export.job import taken_error

    if out.exists() and not out.is_file():
        raise RoofwrightError(f"{out} is a folder, a device or a pipe. Name a file for --out.")
    if out.exists() and not overwrite:
        raise taken_error(out)
    named = SUFFIXES.get(out.suffix.lower())
    if chosen := named if named in GIS_FORMATS else asked or named:
        return chosen
    raise RoofwrightError(
        f"The name {out} does not tell a format. End it in one of {', '.join(SUFFIXES)}, or pass --format."
    )


def _write(path: Path, form: str, comparison: OpenComparison) -> None:
    from roofwright.compare.files import write_geopackage, write_geoparquet

    if form in GIS_FORMATS:
        (write_geopackage if form == "geopackage" else write_geoparquet)(path, comparison)
    else:
        with path.open("w", encoding="utf-8") as file, redirect_stdout(file):
            _print(form, comparison)


def _print(form: str, comparison: OpenComparison) -> None:
    from roofwright.compare.cities import ROWS

    connection = comparison.connection
    if form != "table":
        PRINTERS[form](connection, f"SELECT * EXCLUDE (geometry) {ROWS}")
        return
    ((id_width,),) = connection.sql("SELECT greatest(max(length(building_id)), 11) FROM changes").fetchall()
    line = f"{{:<{id_width}}}  {{:<10}}  {{:>15}}  {{:>16}}  {{}}"
    print(line.format(*HEADINGS))
    connection.execute(TABLE)
    while rows := connection.fetchmany(FETCH_ROWS):
        for name, change, height_m, volume_m3, reason in rows:
            numbers = ("", "") if height_m is None else (f"{height_m:.2f}", f"{volume_m3:.0f}")
            print(line.format(name, change, *numbers, reason or "").rstrip())


def _summary(comparison: OpenComparison, out: Path | None) -> str:
    counts, offset_m = comparison.counts(), comparison.height_offset_m
    text = f"{f'{out}: ' if out else ''}{plural(sum(counts.values()), 'building')}: {counted(counts)}."
    if offset_m is None:
        return text
    way = "lower" if offset_m < 0 else "higher"
    return f"{text}\nThe new survey lies {abs(offset_m):.2f} m {way}. That offset was removed."
