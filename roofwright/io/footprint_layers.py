"""The layers of polygons in a vector file, and reading all or a part of one through GDAL."""

from __future__ import annotations

import codecs
import logging
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyogrio
import pyogrio.raw
import shapely

from roofwright.errors import RoofwrightError
from roofwright.io.footprint_file import FootprintFile, side_file

log = logging.getLogger(__name__)

USUAL_CODE_PAGE = "cp1252"
# The byte of a .dbf file that names its code page, and the values that programs write there whatever they use.
LANGUAGE_BYTE, NO_LANGUAGES = 29, (0, 0x57)
SCAN_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class Features:
    """Their numbers in the file, their shapes, which may be None, and their attributes."""

    numbers: np.ndarray
    shapes: np.ndarray
    attributes: dict[str, pa.ChunkedArray]


class Layer(Protocol):
    """`crs` is anything that PROJ accepts, and `number_column` what the file calls its feature numbers."""

    crs: Any
    count: int
    columns: list[str]
    number_column: str | None

    def extent(self) -> tuple[float, ...] | None: ...

    def touches(self, area: shapely.Geometry) -> bool: ...

    def read(self, area: shapely.Geometry | None) -> Features:
        """All features, or those that touch an area."""


def polygon_layers(path: Path) -> list[str]:
    return [name for name, kind in pyogrio.list_layers(path) if kind and "Point" not in kind and "Line" not in kind]


class GdalLayer:
    def __init__(self, file: FootprintFile, path: Path, name: str) -> None:
        self._file, self._path = file, path
        self._options: dict[str, Any] = {"layer": name}
        self._guess: str | None = None
        shapefile = side_file(path / f"{name}.shp", ".shp") if path.is_dir() else path
        if shapefile and shapefile.suffix.lower() == ".shp":
            _check_whole(file.location, shapefile)
            self._guess = None if file.encoding else _unstated_code_page(shapefile)
            if encoding := file.encoding or self._guess:
                self._options["encoding"] = codecs.lookup(encoding).name.upper()
        elif path.suffix.lower() in (".geojson", ".json", ".geojsonl", ".geojsons"):
            self._options["DATE_AS_STRING"] = "YES"  # or else the id 2020/01/02 becomes a date, and is rewritten
        self._info = pyogrio.read_info(path, force_feature_count=True, force_total_bounds=True, **self._options)
        self.crs, self.count = self._info["crs"], self._info["features"]
        self.columns, self.number_column = list(self._info["fields"]), self._info["fid_column"] or None

    def extent(self) -> tuple[float, ...] | None:
        return self._info["total_bounds"]

    def touches(self, area: shapely.Geometry) -> bool:
        return bool(len(pyogrio.raw.read(self._path, columns=[], mask=area, max_features=1, **self._options)[2]))

    def read(self, area: shapely.Geometry | None) -> Features:
        options = self._options | {"mask": area}
        # Two reads, since only the first turns arcs into lines, and only the second keeps integers with gaps exact.
        _, numbers, wkb, _ = pyogrio.raw.read(self._path, columns=[], force_2d=True, return_fids=True, **options)
        meta, table = pyogrio.read_arrow(self._path, return_fids=True, **options)
        # The count of a Shapefile includes features that were deleted.
        is_short = area is None and self._info["driver"] != "ESRI Shapefile" and len(numbers) < self.count
        if is_short or len(table) != len(numbers):
            raise ValueError(f"it ends after {min(len(table), len(numbers)):,} of its {self.count:,} features")
        order = np.argsort(numbers, kind="stable")  # an index gives them in its own order
        table = table.take(np.argsort(table.column(0).to_numpy(), kind="stable"))
        columns = dict(zip(meta["fields"], table.columns[1:], strict=False))
        attributes = {name: self._as_utf8(column) for name, column in columns.items()}
        if self._guess == USUAL_CODE_PAGE:
            log.warning(
                "%s does not say how its text is encoded: assuming Windows-1252. If accents come out wrong, "
                "pass --footprints-encoding, such as cp1250 or cp1251.",
                self._file.location,
            )
        return Features(numbers[order], shapely.from_wkb(wkb[order], on_invalid="fix"), attributes)

    def _as_utf8(self, column: pa.ChunkedArray) -> pa.ChunkedArray:
        """GDAL passes on the bytes of a file that should be UTF-8 and is not."""
        try:
            column.validate(full=True)
        except pa.ArrowInvalid:
            encoding = self._file.encoding or self._guess
            if encoding in (None, USUAL_CODE_PAGE):
                encoding = self._guess = USUAL_CODE_PAGE
            values = column.cast(pa.binary()).to_pylist()
            texts = [None if value is None else value.decode(encoding, "replace") for value in values]
            return pa.chunked_array([texts], pa.string())
        return column


def _check_whole(location: str, shapefile: Path) -> None:
    """GDAL would read what is left of a Shapefile without a word."""
    if not (table := side_file(shapefile, ".dbf")) or not side_file(shapefile, ".shx"):
        raise RoofwrightError(
            f"{location} lacks its {'.shx' if table else '.dbf'} file. Keep all the files of a Shapefile together."
        )
    with shapefile.open("rb") as shapes, table.open("rb") as rows:
        (words,) = struct.unpack_from(">i", shapes.read(28).ljust(28, b"\1"), 24)
        count, header_bytes, row_bytes = struct.unpack_from("<IHH", rows.read(12).ljust(12, b"\1"), 4)
    for path, promised in ((shapefile, 2 * words), (table, header_bytes + count * row_bytes)):
        if path.stat().st_size < promised:
            raise RoofwrightError(f"{location}: {path.name} is cut short. Copy or fetch it again.")


def _unstated_code_page(shapefile: Path) -> str | None:
    """UTF-8 if the text reads as such, and otherwise a guess. None if the file says, or if it is all ASCII."""
    if side_file(shapefile, ".cpg") or not (table := side_file(shapefile, ".dbf")):
        return None
    with table.open("rb") as file:
        header = file.read(32)
        if header[LANGUAGE_BYTE] not in NO_LANGUAGES:
            return None
        fields = file.read(int.from_bytes(header[8:10], "little") - 32)
        block = b" ".join(fields[start : start + 11].partition(b"\0")[0] for start in range(0, len(fields), 32))
        while (block := block + file.read(SCAN_BYTES)) and block.isascii():
            block = b""
    if not block:
        return None
    text = block.decode(errors="replace")
    undecoded = text.count("\ufffd")  # a few in UTF-8 too, where a field ends within a letter
    return "utf-8" if len(text) - len(text.encode("ascii", "ignore")) > 2 * undecoded else USUAL_CODE_PAGE
