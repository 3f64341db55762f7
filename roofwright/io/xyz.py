"""Points as text: one a row, under an optional title and header."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.io.header import Chunk, Header, bounds_of, chunk_of, label_columns, rounding_step
from roofwright.io.locations import open_binary, suffix_of
from roofwright.io.no_data import HIGHEST, find_markers
from roofwright.io.text import decoded, first_lines, read_lines, sample_lines

SUFFIXES = (".xyz", ".txt", ".csv", ".tsv", ".pts", ".asc")
AXIS_NAMES = (
    {"x", "easting", "east", "e", "longitude", "lon", "long", "lng"},
    {"y", "northing", "north", "n", "latitude", "lat"},
    {"z", "height", "elevation", "h", "elev", "altitude", "alt"},
)
# A comma parts columns only when nothing else does. Otherwise it is a decimal comma.
SEPARATORS = (";", "\t", "|", None, ",")
LONGEST_PREAMBLE = 100  # rows
START_BYTES = 2**16  # that hold it
BOUNDS_SAMPLES = 64
NO_HEIGHTS = ("nan", "-nan", "+nan", "na", "null", "none", "nodata", "-1.#ind", "1.#qnan", "")
_COMMENT = re.compile(r"\s*(//|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #N/A or #REF!
_DECIMAL = re.compile(r"\d[.,]\d")
_INTEGERS = re.compile(r"\W*\d+(\W+\d+){2,}\W*")
# Only beside another decimal mark is it sure that a point or a comma parts thousands.
_GROUPED = re.compile(
    r"[-+−]?\d{1,3}(?:([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+|([ '’\xa0\u202f])\d{3}(?:\2\d{3})*(?:[.,]\d+)?)"
)
_BLANKS = " \t;,|\"'\xa0"


@dataclass(frozen=True)
class _Layout:
    first: int  # line of data, counted from 0
    separator: str | None
    columns: tuple[int, ...]  # of x, y and z
    width: int
    labels: dict[int, int] = field(default_factory=dict)
    thousands: str = ""  # the mark that parts them, if any

    @property
    def used(self) -> list[int]:
        return [*self.columns, *self.labels.values()]


def read_header(location: str) -> Header:
    """Of all but a small file, the count and the bounds are estimated from lines here and there."""
    lines, is_whole = first_lines(location, START_BYTES)
    layout = _layout(location, lines)
    xyz = _table(location, layout, lines[layout.first :], layout.first)[:, :3]
    count = len(xyz)
    if not is_whole:
        with open_binary(location) as file:
            samples, count = sample_lines(file, BOUNDS_SAMPLES)
        xyz = np.vstack([xyz, _points_among(layout, [line for sample in samples for line in sample])])
    heights = xyz[np.isfinite(xyz[:, 2]) & ~np.isin(xyz[:, 2], find_markers(xyz[:, 2])), 2]
    if len(heights) and abs(height := np.median(heights)) > HIGHEST:
        raise RoofwrightError(
            f"{location}: its heights would be about {height:,.0f}, so its columns are not x, y and z in that order. "
            "Add a header that names them, and write numbers without thousands separators."
        )
    return Header(count, bounds_of(xyz), step=rounding_step(xyz[:, :2]))


def is_mostly_numbers(location: str, fewest_rows: int) -> bool:
    """Whether a file looks like a table of points, be it one that cannot be read. Prose and rasters do not."""
    with open_binary(location) as file:
        lines = decoded(file.read(START_BYTES)).splitlines()
    count = sum(len(_DECIMAL.findall(line)) >= 3 or bool(_INTEGERS.fullmatch(line)) for line in lines)
    return count >= max(fewest_rows, len(lines) / 3) and not _is_raster(lines[0])


def sample_places(location: str, count: int) -> np.ndarray:
    layout = _layout(location, first_lines(location, START_BYTES)[0])
    with open_binary(location) as file:
        samples, _ = sample_lines(file, count)
    return _points_among(layout, [line for sample in samples for line in list(filter(None, sample))[-1:]])[:, :2]


def read_chunks(location: str) -> Iterator[Chunk]:
    """From the columns that a header calls x, y and z, or else from the first three."""
    layout, promised, lines_before, count, void_count = None, None, 0, 0, 0
    for lines in read_lines(location):
        if not layout:
            layout = _layout(location, lines)
            promised = _promised(location, lines[: layout.first])
            lines, lines_before = lines[layout.first :], layout.first
        table = _table(location, layout, lines, lines_before)
        lines_before, count = lines_before + len(lines), count + len(table)
        chunk = chunk_of(table[:, :3], dict(zip(layout.labels, table[:, 3:].T, strict=True)))
        void_count += chunk.dropped_count
        yield chunk
    if void_count:
        warning = f"{location}: {void_count:,} rows were dropped, since they have no height."
        yield chunk_of(np.empty((0, 3)), {})._replace(warning=warning)
    if promised and count < promised:
        raise RoofwrightError(
            f"{location} ends after {count:,} of the {promised:,} points that its first line promises. "
            "Copy or fetch it again."
        )


def _table(location: str, layout: _Layout, lines: Sequence[str], lines_before: int) -> np.ndarray:
    """A row for each point, of the columns that are used."""
    if (table := _plain_table(layout, lines)) is not None:
        return table
    rows = []
    for number, line in enumerate(lines, start=lines_before + 1):
        if line.strip(_BLANKS) and not _COMMENT.match(line):
            if not (row := _row(layout, line)):
                raise RoofwrightError(
                    f"{location}: line {number} ({line.strip()[:60]!r}) is not a point in {layout.width} columns. "
                    "Correct it or remove it, and write numbers without thousands separators."
                )
            rows.append(row)
    return np.array(rows, dtype=np.float64).reshape(-1, len(layout.used))


def _plain_table(layout: _Layout, lines: Sequence[str]) -> np.ndarray | None:
    """The same, ten times as fast, if every line is just numbers."""
    if not any(map(str.strip, lines)) or max(layout.used) >= layout.width or layout.thousands:
        return None
    if layout.separator != "," and any("," in line for line in lines[:LONGEST_PREAMBLE]):
        lines = [line.replace(",", ".") for line in lines]
    try:
        table = np.loadtxt(lines, delimiter=layout.separator, comments=None, ndmin=2)
    except ValueError:
        return None
    is_whole = table.shape[1] == layout.width and np.isfinite(table[:, layout.columns[:2]]).all()
    is_whole = is_whole and not np.isinf(table[:, layout.columns[2]]).any()
    return table[:, layout.used] if is_whole else None


def _row(layout: _Layout, line: str) -> list[float | None] | None:
    cells = _cells(line, layout.separator)
    if layout.thousands:
        cells = [_ungrouped(cell, layout.thousands) for cell in cells]
    # A cell too many shifts the rest, and so does one too few where spaces part the columns.
    if any(cells[layout.width :]) or not (layout.separator or len(cells) == layout.width):
        return None
    row = [_number(cells[column]) if column < len(cells) else None for column in layout.used]
    if row[2] is None and len(cells) >= layout.width and _is_void(cells[layout.columns[2] :]):
        row[2] = math.nan
    return None if None in row[:3] else row


def _is_void(cells: list[str]) -> bool:
    """Whether the first is how GDAL, R, pandas or a database writes that there is no value."""
    return bool(cells) and cells[0].lower() in NO_HEIGHTS


def _points_among(layout: _Layout, lines: Sequence[str]) -> np.ndarray:
    return np.array([row[:3] for line in lines if (row := _row(layout, line))], dtype=np.float64).reshape(-1, 3)


def _layout(location: str, lines: Sequence[str]) -> _Layout:
    rows = list(islice(((n, line) for n, line in enumerate(lines) if line.strip(_BLANKS)), LONGEST_PREAMBLE))
    if rows and _is_raster(rows[0][1]):
        raise RoofwrightError(
            f"{location}: this is a raster of heights, not points. Give it to `roofwright run` as an .asc file."
        )
    layout = _headed(location, rows) or _bare(location, rows)
    data = [(number, line) for number, line in rows if number >= layout.first]
    if len(data) > 1 and not re.search(r"\d", data[0][1]):  # the units, under their columns' names
        layout = replace(layout, first=data[1][0])
    table = (_cells(line, layout.separator) for _, line in data)
    grouped = (_GROUPED.fullmatch(cells[axis]) for cells in table for axis in layout.columns if axis < len(cells))
    return replace(layout, thousands=next((match[1] or match[2] for match in grouped if match), ""))


def _headed(location: str, rows: list[tuple[int, str]]) -> _Layout | None:
    partial = None
    for (number, header), (_, following) in pairwise(rows + rows[-1:]):  # a header alone is an empty tile
        for separator in SEPARATORS:
            if separator is None and "," in header:
                continue
            cells = _cells(header, separator)
            names = [cell for cell in cells if cell not in ("#", "//") and not re.fullmatch(r"[(\[].*[)\]]", cell)]
            plain = [re.sub(r"^\W+|^point_|[ _(\[].*$", "", name.lower()) for name in names]
            columns = tuple(next((i for i, name in enumerate(plain) if name in axis), -1) for axis in AXIS_NAMES)
            if min(columns) >= 0:
                width = len(cells if separator else following.split())
                return _Layout(number + 1, separator, columns, width, label_columns(names))
            if min(columns[:2]) >= 0 and columns[:2] != (0, 1) and len(names) == len(_cells(following, separator)):
                partial = header
    if partial:
        raise RoofwrightError(f"{location}: its header ({partial.strip()[:60]!r}) names no height. Call that column z.")
    return None


def _bare(location: str, rows: list[tuple[int, str]]) -> _Layout:
    for index, (number, line) in enumerate(rows):
        for separator in () if _COMMENT.match(line) else SEPARATORS:
            cells = _cells(line, separator)
            if (
                len(cells) < 3
                or sum(_number(cell) is not None or bool(_GROUPED.fullmatch(cell)) for cell in cells[:3]) < 2
            ):
                continue  # a title, or a count of the points
            if len(cells) > 3 and _counts_rows([_cells(row, separator) for _, row in rows[index : index + 5]]):
                raise RoofwrightError(
                    f"{location}: the first column counts the rows, so it is not x. Add a header that names x, y and z."
                )
            return _Layout(number, separator, (0, 1, 2), len(cells))
    raise RoofwrightError(
        f"{location}: no row holds x, y and z. Write one point a row, such as '85012.3 447020.8 6.1'."
    )


def _is_raster(first_line: str) -> bool:
    return first_line.lstrip().lower().startswith(("ncols", "nrows"))


def _promised(location: str, preamble: Sequence[str]) -> int | None:
    """A PTS file begins with the number of its points."""
    words = " ".join(preamble).split()
    return int(words[0]) if suffix_of(location) == ".pts" and len(words) == 1 and words[0].isdecimal() else None


def _cells(line: str, separator: str | None) -> list[str]:
    if separator and '"' in line:
        try:
            return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        except csv.Error:
            return [line]
    return [cell.strip().strip("\"'") for cell in line.split(separator)]


def _ungrouped(cell: str, mark: str) -> str:
    """A mark that is not before three digits is no mark of thousands, and makes the cell no number."""
    return re.sub(rf"(?<=\d){re.escape(mark)}(?=\d{{3}}(?!\d))", "", cell).replace(mark, "?")


def _number(cell: str) -> float | None:
    try:
        value = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _counts_rows(rows: list[list[str]]) -> bool:
    firsts = [row[0] for row in rows]
    return len(rows) > 2 and firsts in ([str(start + i) for i in range(len(rows))] for start in (0, 1))
