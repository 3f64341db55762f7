"""The layers of polygons in a vector file, and reading all or a part of one through GDAL."""

from __future__ import annotations

import codecs
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyogrio
import pyogrio.raw
import shapely

from roofwright.io import shapefile
from roofwright.io.code_pages import CodePage
from roofwright.io.footprint_attributes import plain_attributes, plain_name
from roofwright.io.footprint_file import DamagedFootprints, FootprintFile, side_file
from roofwright.io.footprint_text import JSON_SUFFIXES

# Cells stay text, so that ids keep their leading zeros.
TABLE_OPTIONS = {"KEEP_GEOM_COLUMNS": "NO", "EMPTY_STRING_AS_NULL": "YES", "HEADERS": "YES", "MAX_LINE_SIZE": "-1"}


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

    def first_shapes(self, count: int) -> np.ndarray: ...

    def touches(self, area: shapely.Geometry) -> bool: ...

    def read(self, area: shapely.Geometry | None) -> Features:
        """All features, or those that touch an area."""


def polygon_layers(path: Path) -> list[str]:
    return [name for name, kind in pyogrio.list_layers(path) if kind and "Point" not in kind and "Line" not in kind]


class GdalLayer:
    def __init__(self, file: FootprintFile, path: Path, name: str, code_page: CodePage) -> None:
        self._path, self._code_page = path, code_page
        self._options: dict[str, Any] = {"layer": name}
        main = side_file(path / f"{name}.shp", ".shp") if path.is_dir() else path
        if main and main.suffix.lower() == ".shp":
            shapefile.check_whole(file.location, main)
            if encoding := file.encoding or shapefile.encoding_of(main, code_page):
                self._options["encoding"] = codecs.lookup(encoding).name.upper()
        elif path.suffix.lower() in JSON_SUFFIXES:
            self._options["DATE_AS_STRING"] = "YES"  # or else the id 2020/01/02 becomes a date, and is rewritten
        elif path.suffix.lower() == ".csv":
            self._options |= TABLE_OPTIONS | {"encoding": "UTF-8"}
        self._info = pyogrio.read_info(path, force_feature_count=True, force_total_bounds=True, **self._options)
        self.crs, self.count = self._info["crs"], self._info["features"]
        if not self.crs and main and main.suffix.lower() in (".shp", ".csv"):
            self.crs = shapefile.stated_crs(main)
        self.columns, self.number_column = list(map(plain_name, self._info["fields"])), self._info["fid_column"] or None

    def extent(self) -> tuple[float, ...] | None:
        return self._info["total_bounds"]

    def first_shapes(self, count: int) -> np.ndarray:
        wkb = pyogrio.raw.read(self._path, columns=[], force_2d=True, max_features=count, **self._options)[2]
        return shapely.from_wkb(wkb, on_invalid="ignore")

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
            raise DamagedFootprints(f"it ends after {min(len(table), len(numbers)):,} of its {self.count:,} features")
        order = np.argsort(numbers, kind="stable")  # an index gives them in its own order
        table = table.take(np.argsort(table.column(0).to_numpy(), kind="stable"))
        attributes = plain_attributes(zip(meta["fields"], table.columns[1:], strict=False), self._code_page.decode)
        return Features(numbers[order], shapely.from_wkb(wkb[order], on_invalid="fix"), attributes)
