"""Footprints in text, such as GeoJSON and CSV, copied into the one form that GDAL reads if they come in another."""

from __future__ import annotations

import codecs
import csv
import io
import re
import shutil
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import pyogrio

from roofwright.errors import RoofwrightError
from roofwright.io.code_pages import CodePage
from roofwright.io.text import END_MARKS, encoding_of

JSON_SUFFIXES = (".geojson", ".json", ".geojsonl", ".geojsons", ".ndjson", ".jsonl")
TABLE_SUFFIXES = (".csv", ".tsv")
SHEET_SUFFIXES = (".xlsx", ".ods")
XML_SUFFIXES = (".gml", ".kml", ".xml")
BLOCK_BYTES = 2**22
# GDAL refuses a whole file for one integer beyond 64 bits. As text it keeps every digit.
LONG_NUMBER = re.compile(r"[:,\[]\s*-?\d{19}")
STRING_OR_INTEGER = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|(?<![\w.+-])(-?\d{19,})(?![\w.])')
DECLARED_ENCODING = re.compile(r"""^(\s*<\?xml[^>]*?encoding\s*=\s*["'])[^"']*""")
POLYGON = re.compile(r"\s*(SRID=\d+;)?\s*(MULTI|CURVE)?(POLYGON|SURFACE)\s*[ZM]*\s*(\(|EMPTY)", re.IGNORECASE)
SRID = re.compile(r"SRID=(\d+); ?", re.IGNORECASE)  # with which PostGIS starts a geometry
OUTLINE_NAME = re.compile(r"wkt|geom|shape|outline|footprint|polygon\w*$", re.IGNORECASE)
DELIMITERS = ",;\t|"
PEEKED_ROWS = 200

Codec = tuple[str, str]  # an encoding and a handler of errors


def readable_copy(location: str, path: Path, folder: Path, code_page: CodePage) -> Path:
    """The file itself if it is no text, or is in order. `code_page` is asked if its text is not Unicode."""
    suffix = path.suffix.lower()
    if suffix in SHEET_SUFFIXES:
        table = _first_sheet(path, folder / f"{path.stem}.tsv")
        return _rewritten_table(location, table, ("utf-8", "replace"), table.with_suffix(".csv"))
    if suffix not in (*JSON_SUFFIXES, *TABLE_SUFFIXES, *XML_SUFFIXES) or not path.is_file():
        return path
    with path.open("rb") as file:
        encoding = encoding_of(file.read(4))
    if encoding == "utf-8" and suffix in XML_SUFFIXES:  # XML names its own code page, which GDAL honours
        return path
    is_utf8 = encoding == "utf-8" and _is_utf8(path)
    codec = code_page.codec() if encoding == "utf-8" and not is_utf8 else (encoding, "replace")
    copy = folder / path.name
    if suffix in TABLE_SUFFIXES:
        return _rewritten_table(location, path, codec, copy.with_suffix(".csv"))
    has_long_numbers = suffix in JSON_SUFFIXES and _has_long_numbers(path, codec)
    if is_utf8 and not has_long_numbers:
        return path
    with copy.open("w", encoding="utf-8") as file:
        if has_long_numbers:
            file.write(STRING_OR_INTEGER.sub(_quoted_if_too_long, "".join(_blocks(path, codec))))
        else:
            file.writelines(DECLARED_ENCODING.sub(r"\1UTF-8", block) for block in _blocks(path, codec))
    return copy


def _first_sheet(path: Path, copy: Path) -> Path:
    _, table = pyogrio.read_arrow(path, 0, HEADERS="DISABLE", FIELD_TYPES="STRING")
    with copy.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t").writerows(row.values() for row in table.to_pylist())
    return copy


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        try:
            while block := file.read(BLOCK_BYTES):
                decoder.decode(block)
        except UnicodeDecodeError:
            return False
    return True


def _opened(path: Path, codec: Codec) -> io.TextIOWrapper:
    file = io.TextIOWrapper(path.open("rb"), *codec, newline="")
    if file.read(1) != "\ufeff":
        file.seek(0)
    return file


def _blocks(path: Path, codec: Codec) -> Iterator[str]:
    with _opened(path, codec) as file:
        yield from iter(lambda: file.read(BLOCK_BYTES), "")


def _has_long_numbers(path: Path, codec: Codec) -> bool:
    end = ""
    for block in _blocks(path, codec):
        if LONG_NUMBER.search(end + block):
            return True
        end = block[-256:]
    return False


def _quoted_if_too_long(match: re.Match[str]) -> str:
    return f'"{match[1]}"' if match[1] and abs(int(match[1])) >= 2**63 else match[0]


def _rewritten_table(location: str, path: Path, codec: Codec, copy: Path) -> Path:
    """With commas, its header first, no blank rows, and its polygons in a first column named WKT."""
    csv.field_size_limit(2**31 - 1)  # one outline may be longer than the default allows
    delimiter, header_row, header, column = _layout(location, path, codec)
    srid = 0
    with _opened(path, codec) as file, copy.open("w", encoding="utf-8", newline="") as target:
        writer, others = csv.writer(target, quoting=csv.QUOTE_ALL), [i for i in range(len(header)) if i != column]
        rows = islice(csv.reader(file, delimiter=delimiter), header_row + 1, None)
        writer.writerow(["WKT", *(header[index] for index in others)])
        for row in rows:
            cells = [cell.strip(END_MARKS).strip() for cell in row] + [""] * (len(header) - len(row))
            if any(cells) and cells[: len(header)] != header:
                outline = " ".join(cells[column].split())  # GDAL stops at a no-break space
                if prefix := SRID.match(outline):
                    outline, srid = outline[prefix.end() :], srid or int(prefix[1])
                writer.writerow([outline, *(cells[index] for index in others)])
    if (projection := path.with_suffix(".prj")).exists():
        shutil.copyfile(projection, copy.with_suffix(".prj"))
    elif srid:
        copy.with_suffix(".prj").write_text(f"EPSG:{srid}", encoding="ascii")
    return copy


def _layout(location: str, path: Path, codec: Codec) -> tuple[str, int, list[str], int]:
    """The delimiter, the number and cells of the header's row, and the column of the polygons."""
    found = []
    for delimiter in DELIMITERS:
        with _opened(path, codec) as file:
            rows = [
                [cell.strip() for cell in row] for row in islice(csv.reader(file, delimiter=delimiter), PEEKED_ROWS)
            ]
        polygons = ((n, i) for n, row in enumerate(rows) for i, cell in enumerate(row) if _is_polygon(cell))
        first, column = next(polygons, (0, 0))
        above = [n for n in range(first) if rows[n][column:] and rows[n][column]]
        if above:
            header_row = max(above, key=lambda n: _header_rank(rows[n], column))
            width = max(i + 1 for row in rows[header_row:] for i, cell in enumerate(row) if cell)
            found.append((delimiter, header_row, (rows[header_row] + [""] * width)[:width], column))
    if not found:
        raise RoofwrightError(
            f"{location} has no column of polygons under a header. "
            'Give each outline as WKT in quotes, such as "POLYGON ((0 0, 9 0, 9 9, 0 0))".'
        )
    return max(found, key=lambda layout: len(layout[2]))


def _header_rank(row: list[str], column: int) -> tuple[bool, int]:
    """Above the first polygon there may also be titles, which fill fewer cells, and rows with NULL or a point."""
    filled = sum(map(bool, row))
    return filled > 1 and "(" not in row[column] and bool(OUTLINE_NAME.search(row[column])), filled


def _is_polygon(cell: str) -> bool:
    return bool(POLYGON.match(cell)) and cell.count("(") == cell.count(")") and cell.upper().endswith((")", "EMPTY"))
