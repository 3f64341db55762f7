"""Rasters of heights, read as a point at the centre of each cell: GeoTIFF, virtual rasters and ESRI ASCII grids."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj

from roofwright.errors import RoofwrightError
from roofwright.io import ascii_grid
from roofwright.io.crs import plan_part
from roofwright.io.dates import with_date
from roofwright.io.header import CHUNK_POINTS, Chunk, Header, bounds_of, chunk_of
from roofwright.io.locations import open_binary, path_of, suffix_of
from roofwright.io.no_data import find_markers
from roofwright.io.text import decoded
from roofwright.io.units import UNITS_M

SUFFIXES = (".tif", ".tiff", ".vrt")
GRID_SUFFIXES = (".asc", ".txt")  # which may as well hold points
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
START_BYTES = 2**12

FINEST_M = 0.25  # finer cells add noise and time, but no roof faces
COARSEST_M = 2.5
SMALLEST_CELL = 1e-3  # a smaller one, in a raster without a CRS, is in degrees
DEGREE_M = 111_000
MOST_CELLS = 10**11  # a country at 1 m. More are damage, or too much for one pass
WINDOW_CELLS = 1024  # along a side
# In a surface model most cells are within centimetres of the next, even in a wood. In a picture they are not.
PICTURE_STEP, PICTURE_SLOPE, PICTURE_CELLS = 4, 4, 256
HEIGHT_BANDS = ("dsm", "height", "elevation", "z", "max")
HEIGHT_UNITS_M = {
    r"m|met(re|er)s?": 1.0,
    r"(us|ussurvey|survey)(ft|foot|feet)|(ft|foot|feet)us": UNITS_M["us-ft"],
    r"(international)?(ft|foot|feet)": UNITS_M["ft"],
    r"dm|decimet(re|er)s?": 0.1,
    r"cm|centimet(re|er)s?": 0.01,
    r"mm|millimet(re|er)s?": 0.001,
}
SURFACE, NORMALISED, TERRAIN = range(3)
# What national surveys call them, in English, German, French and Spanish. A DEM is the terrain if there is a choice.
WORDS = {
    **dict.fromkeys(("dsm", "dom", "bdom", "mns", "mds", "surface"), SURFACE),
    **dict.fromkeys(("ndsm", "ndom", "chm", "mnh"), NORMALISED),
    **dict.fromkeys(("dtm", "dem", "dgm", "mnt", "mdt", "terrain"), TERRAIN),
}


class Picture(RoofwrightError):
    """A raster of something else than heights."""


def is_raster(location: str) -> bool:
    if suffix_of(location) not in GRID_SUFFIXES:
        return suffix_of(location) in SUFFIXES
    with open_binary(location) as file:
        return bool(ascii_grid.START.match(decoded(file.read(START_BYTES))))


def named_kind(location: str) -> int:
    """By the words in its name, or else in its folder's."""
    path = path_of(location)
    for name in (path.stem, path.parent.name):
        if kinds := [WORDS[word] for word in re.findall(r"[a-z]+", name.lower()) if word in WORDS]:
            return min(kinds)
    return SURFACE


def has_signature(location: str) -> bool:
    with open_binary(location) as file:
        return file.read(4) in TIFF_SIGNATURES


def picture(location: str, sign: str) -> Picture:
    return Picture(f"{location} is a picture, not a height model: {sign}. Give the surface model (DSM) of that place.")


def read_header(location: str) -> Header:
    """The count includes the cells without data."""
    with _opened(location) as raster:
        columns, rows = raster.dataset.width, raster.dataset.height
        if raster.is_text:
            ascii_grid.check_size(location, columns * rows)
        if columns * rows > MOST_CELLS:
            raise RoofwrightError(
                f"{location} has {columns:,} by {rows:,} cells, which is too many for one file. Name its tiles instead."
            )
        raster.refuse_shades()
        corners = raster.places(np.array([0, columns - 1] * 2), np.repeat([0, rows - 1], 2))
        count = math.ceil(columns / raster.stride) * math.ceil(rows / raster.stride)
        header = Header(count, bounds_of(corners), raster.crs.to_wkt() if raster.crs else None, None, raster.unit_m)
        return with_date(header, _stated_date(raster.dataset.tags().get("TIFFTAG_DATETIME", "")))


def _stated_date(text: str) -> dt.date | None:
    """TIFF writes it as 2023:06:01 12:00:00."""
    try:
        return dt.date.fromisoformat(text[:10].replace(":", "-"))
    except ValueError:
        return None


def sample_places(location: str, count: int) -> np.ndarray:
    with _opened(location) as raster:
        shares = np.random.default_rng(0).random((2, count))
        return raster.places(shares[0] * (raster.dataset.width - 1), shares[1] * (raster.dataset.height - 1))


def read_chunks(location: str) -> Iterator[Chunk]:
    with _opened(location) as raster:
        if raster.is_text:
            ascii_grid.check_values(location, raster.dataset.width * raster.dataset.height)
        stride, (first_column, first_row) = raster.stride, raster.first_cell
        for column, row, width, height in raster.windows():
            left, top = (first_column - column) % stride, (first_row - row) % stride
            heights = raster.heights(column, row, width, height)[top::stride, left::stride]
            rows, columns = np.nonzero(np.isfinite(heights))
            places = raster.places(column + left + stride * columns, row + top + stride * rows)
            yield chunk_of(np.column_stack([places, heights[rows, columns]]), {})
        if doubts := " ".join(raster.doubts()):
            yield chunk_of(np.empty((0, 3)), {})._replace(warning=f"{location}: {doubts}")


def heights_at(location: str, xy: np.ndarray) -> np.ndarray:
    """Between the four nearest cells that have data, in the raster's own units. NaN where the place's own has none."""
    found = np.full(len(xy), np.nan)
    with _opened(location) as raster:
        size = np.array([raster.dataset.width, raster.dataset.height])
        cells = (xy - raster.transform[:, 2]) @ np.linalg.inv(raster.transform[:, :2].T)
        held = np.flatnonzero(((cells >= 0) & (cells <= size)).all(axis=1))
        cells = np.clip(cells[held] - 0.5, 0, size - 1)
        windows = (cells // WINDOW_CELLS).astype(np.int64) @ (size[1], 1)
        for window in np.unique(windows):
            own = cells[windows == window]
            low, high = own.min(axis=0).astype(int), np.minimum(own.max(axis=0).astype(int) + 2, size)
            heights = raster.heights(*low, *(high - low))
            heights[np.isin(heights, find_markers(heights))] = np.nan
            found[held[windows == window]] = _between(heights, own - low)
    return found


def _between(heights: np.ndarray, cells: np.ndarray) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    is_known = np.isfinite(heights)
    total, weight = (
        map_coordinates(each, cells.T[::-1], order=1, mode="nearest")
        for each in (np.where(is_known, heights, 0), is_known.astype(float))
    )
    return np.divide(total, weight, out=np.full(len(cells), np.nan), where=weight >= 0.25)


@dataclass(frozen=True)
class _Raster:
    """The `band` of heights, counted from 0. Its values times `factor` are in `unit_m`, if a unit is stated."""

    location: str
    dataset: Any
    band: int
    transform: np.ndarray
    crs: pyproj.CRS | None
    unit_m: float | None
    factor: float

    @property
    def is_text(self) -> bool:
        return self.dataset.driver == "AAIGrid"

    @property
    def cell_m(self) -> float:
        cell = float(np.linalg.norm(self.transform[:, 1]))  # from row to row
        plan = self.crs and plan_part(self.crs)
        if plan.is_geographic if plan else cell < SMALLEST_CELL:
            return cell * DEGREE_M
        return cell * (plan.axis_info[0].unit_conversion_factor if plan and plan.axis_info else 1)

    @property
    def stride(self) -> int:
        return max(int(FINEST_M / self.cell_m + 1e-6), 1)

    @property
    def first_cell(self) -> tuple[int, int]:
        """Of those that are kept. It counts from the map's origin, so that any tiling keeps the same cells."""
        (a, _, x0), (_, e, y0) = self.transform
        return (-math.floor(x0 / a + 0.25), -math.floor(y0 / e + 0.25)) if a and e else (0, 0)

    @property
    def has_whole_numbers(self) -> bool:
        is_plain = self.dataset.scales[self.band] == 1 and self.factor == 1
        return is_plain and np.dtype(self.dataset.dtypes[self.band]).kind in "iu"

    def windows(self) -> Iterator[tuple[int, int, int, int]]:
        """Column, row, width and height. They hold whole blocks, so that each is decompressed once."""
        columns, rows = self.dataset.width, self.dataset.height
        block_rows, block_columns = self.dataset.block_shapes[self.band]
        width = min(math.ceil(WINDOW_CELLS / block_columns) * block_columns, columns)
        height = max(CHUNK_POINTS // width, 1)
        height -= height % block_rows if block_rows < height else 0
        for row in range(0, rows, height):
            for column in range(0, columns, width):
                yield column, row, min(width, columns - column), min(height, rows - row)

    def heights(self, column: int, row: int, width: int, height: int) -> np.ndarray:
        """NaN where there is no data. A model of heights above the ground may call the ground that."""
        dataset, band = self.dataset, self.band
        is_ground_hidden = dataset.nodatavals[band] == 0 and named_kind(self.location) == NORMALISED
        values = dataset.read(band + 1, window=((row, row + height), (column, column + width)), masked=True)
        values = values.data.astype(float) if is_ground_hidden else values.astype(float).filled(np.nan)
        with np.errstate(over="ignore", invalid="ignore"):
            return (values * dataset.scales[band] + dataset.offsets[band]) * self.factor

    def places(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.column_stack([columns + 0.5, rows + 0.5]) @ self.transform[:, :2].T + self.transform[:, 2]

    def refuse_shades(self) -> None:
        """A grey picture of 16 bits differs from heights only by its values."""
        if not self.has_whole_numbers:
            return
        width, height = (min(size, PICTURE_CELLS) for size in (self.dataset.width, self.dataset.height))
        middle = self.heights((self.dataset.width - width) // 2, (self.dataset.height - height) // 2, width, height)
        steps = np.abs(np.diff(middle))
        steps = steps[np.isfinite(steps)]
        if len(steps) and (step := np.median(steps)) > max(PICTURE_STEP, PICTURE_SLOPE * self.cell_m):
            raise Picture(
                f"{self.location} is a picture, or its heights lack their scale: most cells differ from the next by "
                f"{step:,.0f} or more. If they are centimetres, say so with `gdal_edit -scale 0.01`."
            )

    def doubts(self) -> Iterator[str]:
        if self.cell_m > COARSEST_M:
            yield f"Its cells of {self.cell_m:.3g} m are too coarse for roofs. Use a model of 1 m or finer."
        if self.has_whole_numbers:
            yield (
                "Its heights are whole numbers, so sloping roofs come out as steps. "
                "If they are centimetres, say so with `gdal_edit -scale 0.01`."
            )
        others = [each for each in self.dataset.colorinterp[1:] if each.name != "alpha"]
        if others and _named_band(self.dataset) is None:
            yield f"Of its {self.dataset.count} bands the first is used. `gdal_translate -b` picks another."


@contextmanager
def _opened(location: str) -> Iterator[_Raster]:
    from roofwright.io.raster_files import crs_of, opened, transform_of  # GDAL takes a while to load

    with opened(location) as dataset:
        band = _named_band(dataset) or 0
        _refuse_picture(location, dataset, band)
        transform, crs = transform_of(location, dataset), crs_of(location, dataset)
        yield _Raster(location, dataset, band, transform, crs, *_height_unit(dataset.units[band], crs))


def _named_band(dataset: Any) -> int | None:
    names = [(name or "").lower() for name in dataset.descriptions]
    return next((names.index(name) for name in HEIGHT_BANDS if name in names), None)


def _refuse_picture(location: str, dataset: Any, band: int) -> None:
    if not dataset.count or "complex" in dataset.dtypes[band]:
        raise picture(location, "it has no band of real numbers")
    kind, colours = np.dtype(dataset.dtypes[band]), {each.name for each in dataset.colorinterp}
    if _named_band(dataset) is None and ("red" in colours or (dataset.count >= 3 and kind.kind == "u")):
        raise picture(location, f"it has {dataset.count} bands of colour")
    if "palette" in colours:
        raise picture(location, "it has a palette of colours")
    if kind.itemsize == 1 and dataset.scales[band] == 1:
        raise picture(location, "it has 256 shades of grey, like a hillshade")


def _height_unit(name: str | None, crs: pyproj.CRS | None) -> tuple[float | None, float]:
    """The unit that the heights are given out in, if one is stated, and what takes the band's values there."""
    plain = re.sub(r"[^a-z]", "", (name or "").lower())
    unit_m = next((length for words, length in HEIGHT_UNITS_M.items() if re.fullmatch(words, plain)), None)
    axes = crs.axis_info if crs else ()
    if own_m := next((axis.unit_conversion_factor for axis in axes if axis.direction == "up"), None):
        return own_m, (unit_m or own_m) / own_m
    return (1.0, unit_m) if unit_m and unit_m < UNITS_M["ft"] else (unit_m, 1.0)
