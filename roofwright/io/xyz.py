"""Points as text: one a row, under an optional title and header."""

from __future__ import annotations

import csv
import math
import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.io.text import read_text

SUFFIXES = (".xyz", ".txt", ".csv", ".tsv", ".pts", ".asc")
AXIS_NAMES = ({"x", "easting", "east", "e"}, {"y", "northing", "north", "n"}, {"z", "height", "elevation", "h"})
# A comma parts columns only when nothing else does. Otherwise it is a decimal comma.
SEPARATORS = (";", "\t", None, ",")
LONGEST_PREAMBLE = 100  # rows
_COMMENT = re.compile(r"\s*(//|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #N/A or #REF!


@dataclass(frozen=True)
class _Layout:
    first: int  # row of data
    separator: str | None
    columns: tuple[int, ...]  # of x, y and z
    width: int


def read_xyz(path: Path) -> np.ndarray:
    """(n, 3) from the columns that a header calls x, y and z, or else from the first three."""
    rows = [(n, line) for n, line in enumerate(read_text(path).splitlines(), start=1) if line.strip(" \t;,\"'")]
    preamble = [line for _, line in rows[:LONGEST_PREAMBLE]]
    layout, points = _headed(preamble) or _bare(path, preamble), []
    for number, line in rows[layout.first :]:
        if _COMMENT.match(line):
            continue
        cells = _cells(line, layout.separator)
        # A cell too many shifts the rest, and so does one too few where spaces part the columns.
        aligned = not any(cells[layout.width :]) and (layout.separator or len(cells) == layout.width)
        point = [_number(cells[column]) if aligned and column < len(cells) else None for column in layout.columns]
        if None in point:
            raise RoofwrightError(
                f"{path}: line {number} ({line.strip()[:60]!r}) is not a point in {layout.width} columns. "
                "Correct it or remove it, and write numbers without thousands separators."
            )
        points.append(point)
    return np.array(points, dtype=np.float64).reshape(-1, 3)


def _headed(lines: list[str]) -> _Layout | None:
    for index, (header, following) in enumerate(pairwise(lines)):
        for separator in SEPARATORS:
            columns = _named_columns(_cells(header, separator))
            if columns and not (separator is None and "," in header):
                width = len(_cells(header, separator) if separator else following.split())
                return _Layout(index + 1, separator, columns, width)
    return None


def _bare(path: Path, lines: list[str]) -> _Layout:
    for first, line in enumerate(lines):
        for separator in () if _COMMENT.match(line) else SEPARATORS:
            cells = _cells(line, separator)
            if len(cells) < 3 or sum(_number(cell) is not None for cell in cells[:3]) < 2:
                continue  # a title, or a count of the points
            if len(cells) > 3 and _counts_rows([_cells(row, separator) for row in lines[first : first + 5]]):
                raise RoofwrightError(
                    f"{path}: the first column counts the rows, so it is not x. Add a header that names x, y and z."
                )
            return _Layout(first, separator, (0, 1, 2), len(cells))
    raise RoofwrightError(f"{path}: no row holds x, y and z. Write one point a row, such as '85012.3 447020.8 6.1'.")


def _cells(line: str, separator: str | None) -> list[str]:
    if separator and '"' in line:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [cell.strip().strip("\"'") for cell in line.split(separator)]


def _number(cell: str) -> float | None:
    try:
        value = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _named_columns(header: list[str]) -> tuple[int, ...] | None:
    cells = [cell for cell in header if cell not in ("#", "//") and not re.fullmatch(r"[(\[].*[)\]]", cell)]
    names = [re.sub(r"^\W+|[ _(\[].*$", "", cell).lower() for cell in cells]
    columns = tuple(next((i for i, name in enumerate(names) if name in axis), -1) for axis in AXIS_NAMES)
    return columns if min(columns) >= 0 else None


def _counts_rows(rows: list[list[str]]) -> bool:
    firsts = [row[0] for row in rows]
    return len(rows) > 2 and firsts in ([str(start + i) for i in range(len(rows))] for start in (0, 1))
