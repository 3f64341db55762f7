"""Points as text: one a row, under an optional title and header."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.io.text import read_text

SUFFIXES = (".xyz", ".txt", ".csv", ".tsv", ".pts", ".asc")
AXIS_NAMES = ({"x", "easting", "east", "e"}, {"y", "northing", "north", "n"}, {"z", "height", "elevation", "h"})
# A comma parts columns only when nothing else does. Otherwise it is a decimal comma.
SEPARATORS = (";", "\t", None, ",")
_COMMENTS = ("#", "//")


def read_xyz(path: Path) -> np.ndarray:
    """(n, 3) from the columns that a header calls x, y and z, or else from the first three."""
    rows = [(n, line) for n, line in enumerate(read_text(path).splitlines(), start=1) if line.strip(" \t;,\"'")]
    first, separator, columns = _layout(path, [line for _, line in rows])
    width, points = len(_cells(rows[first][1], separator)), []
    for number, line in rows[first:]:
        if line.lstrip().startswith(_COMMENTS):
            continue
        cells = _cells(line, separator)
        # Where spaces part the columns, a missing value would shift the rest without a trace.
        point = _point(cells, columns) if separator or len(cells) == width else None
        if point is None:
            raise RoofwrightError(
                f"{path}: line {number} ({line.strip()[:60]!r}) is not a point like the rows above it. "
                "Correct it or remove it."
            )
        points.append(point)
    return np.array(points, dtype=np.float64)


def _layout(path: Path, lines: list[str]) -> tuple[int, str | None, tuple[int, ...]]:
    """The first row of data, the separator, and the columns of x, y and z."""
    for first, line in enumerate(lines[:100]):
        if line.lstrip().startswith(_COMMENTS):
            continue
        for separator in SEPARATORS:
            named = _named_columns(_cells(lines[first - 1], separator)) if first else None
            cells = _cells(line, separator)
            if not _point(cells, named or (0, 1, 2)):
                continue
            if (
                not named
                and len(cells) > 3
                and _counts_rows([_cells(row, separator) for row in lines[first : first + 5]])
            ):
                raise RoofwrightError(
                    f"{path}: the first column counts the rows, so it is not x. Add a header that names x, y and z."
                )
            return first, separator, named or (0, 1, 2)
    raise RoofwrightError(f"{path}: no row holds x, y and z. Write one point a row, such as '85012.3 447020.8 6.1'.")


def _cells(line: str, separator: str | None) -> list[str]:
    return [cell.strip().strip("\"'") for cell in line.split(separator)]


def _point(cells: list[str], columns: tuple[int, ...]) -> list[float] | None:
    try:
        point = [float(cells[column].replace(",", ".").replace("−", "-")) for column in columns]
    except (ValueError, IndexError):
        return None
    return point if all(map(math.isfinite, point)) else None


def _named_columns(header: list[str]) -> tuple[int, ...] | None:
    cells = [cell for cell in header if cell not in _COMMENTS and not re.fullmatch(r"[(\[].*[)\]]", cell)]
    names = [re.sub(r"^\W+|[ _(\[].*$", "", cell).lower() for cell in cells]
    columns = tuple(next((i for i, name in enumerate(names) if name in axis), -1) for axis in AXIS_NAMES)
    return columns if min(columns) >= 0 else None


def _counts_rows(rows: list[list[str]]) -> bool:
    firsts = [row[0] for row in rows]
    return len(rows) > 2 and firsts in ([str(start + i) for i in range(len(rows))] for start in (0, 1))
