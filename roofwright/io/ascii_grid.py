"""ESRI ASCII grids. GDAL reads a word as 0 and shears rows of the wrong length, so they are checked here first."""

from __future__ import annotations

import re

from roofwright.errors import RoofwrightError
from roofwright.io.locations import open_binary, size_of
from roofwright.io.text import read_lines

START = re.compile(r"\s*(ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize)\s+[-+.\d]", re.IGNORECASE)
_HEADING = re.compile(r"\s*(ncols|nrows|[xy]ll|cellsize|d[xy]|nodata)", re.IGNORECASE)
_NO_NUMBER = re.compile(r"[^-+.,\deE\s*]")
_NO_HEIGHT = re.compile(r"nan|null", re.IGNORECASE)


def check_size(location: str, cell_count: int) -> None:
    with open_binary(location) as file:
        size = size_of(file)
    if cell_count > size // 2:  # a digit and a space for each
        raise RoofwrightError(
            f"{location} is cut short: {size:,} bytes cannot hold {cell_count:,} cells. Copy or fetch it again."
        )


def check_values(location: str, cell_count: int) -> None:
    count = number = 0
    for lines in read_lines(location):
        for line in lines:
            number += 1
            if not count and _HEADING.match(line):
                continue
            if _NO_NUMBER.search(line) and _NO_NUMBER.search(_NO_HEIGHT.sub("", line)):
                word = next(each for each in line.split() if _NO_NUMBER.search(_NO_HEIGHT.sub("", each)))
                raise RoofwrightError(
                    f"{location}: line {number} holds {word[:30]!r}, which is no height. Write numbers parted by "
                    "spaces, and the NODATA_value where there is none."
                )
            count += len(line.split())
    if count != cell_count:
        raise RoofwrightError(
            f"{location} is {'cut short' if count < cell_count else 'too long'}: it holds {count:,} heights, and its "
            f"ncols and nrows make {cell_count:,}. Copy or export it again."
        )
