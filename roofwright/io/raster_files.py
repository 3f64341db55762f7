"""Opening a raster with rasterio, wherever it lies.

GDAL sees a made-up folder that holds the raster, its side files and its sources, and nothing else. Every byte comes
through `open_binary`, so zip files and URLs are read, tried again and reported as they are for points.
"""

from __future__ import annotations

import io
import logging
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, BinaryIO, TypeVar
from urllib.parse import quote, urlsplit

import numpy as np
import pyproj
import rasterio
from rasterio.abc import FileContainer

from roofwright.errors import RoofwrightError
from roofwright.files import WORLD_FILES, side_name
from roofwright.io import ascii_grid, vrt
from roofwright.io.locations import beside, is_web, open_binary, path_of, read_at, size_of, suffix_of
from roofwright.io.raster import START_BYTES, TIFF_SIGNATURES
from roofwright.io.streams import Forbidden, Missing, copying
from roofwright.io.text import decoded, read_lines

SETTINGS = {
    "GDAL_CACHEMAX": 64 * 2**20,
    "GTIFF_REPORT_COMPD_CS": "YES",  # with the vertical CRS
    "GTIFF_POINT_GEO_IGNORE": "NO",  # so a height belongs to its cell's centre, be the pixel an area or a point
    "AAIGRID_DATATYPE": "Float64",  # or else a grid that begins with whole numbers is rounded
    "GDAL_DISABLE_READDIR_ON_OPEN": "TRUE",
    "GDAL_NUM_THREADS": "1",  # rasterio's openers belong to one thread
    "VRT_NUM_THREADS": "1",
}
DRIVERS = {".tif": "GTiff", ".asc": "AAIGrid", vrt.SUFFIX: "VRT"}

Value = TypeVar("Value")

logging.getLogger("rasterio").addHandler(logging.NullHandler())
logging.getLogger("rasterio").propagate = False  # what matters is raised


@contextmanager
def opened(location: str) -> Iterator[Any]:
    """A dataset. If a file could not be had, that is what is raised, whatever GDAL made of it."""
    with _Folder() as folder, rasterio.Env(**SETTINGS):
        suffix = _true_suffix(location)
        try:
            with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
                name = folder.add(location, suffix)
                dataset = rasterio.open(name, driver=DRIVERS[suffix], opener=folder)
            with dataset:
                yield dataset
        except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeDecodeError) as error:
            cause = folder.in_own_words(str(error.__cause__ or error)).rstrip(". ")
            raise folder.failure or RoofwrightError(
                f"{location} is cut short or damaged ({cause}). Copy or fetch it again."
            ) from None
        if folder.failure:
            raise folder.failure


def crs_of(location: str, dataset: Any) -> pyproj.CRS | None:
    """Its own, or that of its .prj file. GDAL cannot read lines of text through rasterio's openers."""
    with suppress(pyproj.exceptions.CRSError):
        if dataset.crs:
            return pyproj.CRS.from_wkt(dataset.crs.to_wkt(version="WKT2_2019"))
        return pyproj.CRS.from_user_input(_first_side(location, [".prj"]).strip())
    return None


def transform_of(location: str, dataset: Any) -> np.ndarray:
    """The (2, 3) matrix from a column, a row and 1 to x and y. A world file counts from the first cell's centre."""
    matrix = np.reshape(dataset.transform[:6], (2, 3))
    if dataset.transform.is_identity:
        try:
            matrix = np.array(_first_side(location, WORLD_FILES).replace(",", ".").split(), float).reshape(3, 2).T
        except ValueError:
            matrix = np.zeros((2, 3))
        matrix[:, 2] -= matrix[:, :2].sum(axis=1) / 2
    if not np.isfinite(matrix).all() or not np.linalg.det(matrix[:, :2]):
        raise RoofwrightError(
            f"{location} does not say where it lies. Put its world file (.tfw) beside it, or export it as a GeoTIFF."
        )
    return matrix


def _first_side(location: str, sides: Sequence[str]) -> str:
    found = (_read_side(location, cased) for side in sides for cased in (side, side.upper()))
    return next(filter(None, found), b"").decode()


def _true_suffix(location: str) -> str:
    if suffix_of(location) == vrt.SUFFIX:
        return vrt.SUFFIX
    with open_binary(location) as file:
        start = file.read(START_BYTES)
    if start.startswith(TIFF_SIGNATURES):
        return ".tif"
    if ascii_grid.START.match(text := decoded(start)) and "<" not in text:  # GDAL would take that for XML
        return ".asc"
    raise RoofwrightError(f"{location} is neither a GeoTIFF nor an ESRI ASCII grid. {vrt.CONVERT}")


class _Folder(FileContainer, ExitStack):
    """Its rasters are called 0.tif, 1.asc and so on. No error may be raised into GDAL, so it waits in `failure`."""

    def __init__(self) -> None:
        ExitStack.__init__(self)
        self.failure: RoofwrightError | None = None
        self._rasters: dict[str, str] = {}  # the name of each location
        self._locations: dict[str, str] = {}
        self._small: dict[
            str, bytes | None
        ] = {}  # virtual rasters and side files, or None for those that are not there
        self._sizes: dict[str, int] = {}

    def add(self, location: str, suffix: str | None = None, depth: int = 0) -> str:
        if location not in self._rasters:
            suffix = suffix or (own if (own := suffix_of(location)) in DRIVERS else ".tif")
            name = f"{len(self._locations)}{suffix}"
            self._locations[name] = location
            if suffix == vrt.SUFFIX:
                self._small[name] = vrt.checked_copy(location, lambda each: self.add(each, depth=depth + 1), depth)
            self._rasters[location] = name
        return self._rasters[location]

    def in_own_words(self, message: str) -> str:
        message = re.sub(r"/vsi\w+/", "", message)
        return re.sub(r"\b\d+\.\w{3}\b", lambda name: path_of(self._locations.get(name[0], name[0])).name, message)

    def guarded(self, action: Callable[[], Value], otherwise: Value) -> Value:
        try:
            return otherwise if self.failure else action()
        except RoofwrightError as error:
            self.failure = error
            return otherwise

    def open(self, path: str, mode: str = "r", **_: Any) -> Any:
        if "r" not in mode or (file := self.guarded(lambda: self._open(path), None)) is None:
            raise FileNotFoundError(path)
        return file

    def isfile(self, path: str) -> bool:
        return path in self._locations or self.guarded(lambda: self._side(path), None) is not None

    def size(self, path: str) -> int:
        if path not in self._sizes:
            with self.open(path) as file:
                self._sizes[path] = size_of(file)
        return self._sizes[path]

    def isdir(self, path: str) -> bool:
        return False

    def ls(self, path: str) -> list[str]:
        return []

    def mtime(self, path: str) -> int:
        return 0

    def rm(self, path: str) -> None:
        raise PermissionError(path)

    def _open(self, name: str) -> BinaryIO | _File | None:
        if name in self._small or name not in self._locations:
            return None if (data := self._side(name)) is None else io.BytesIO(data)
        location, held = self._locations[name], self.enter_context(ExitStack())
        is_grid = _true_suffix(location) == ".asc"
        file: BinaryIO = held.enter_context(open_binary(location))
        if is_grid and not re.match(rb"[a-zA-Z]{2}", read_at(file, 0, 2)):  # GDAL knows no byte-order mark
            file = held.enter_context(_in_ascii(location))
        file.seek(0)
        return _File(self, file, held)

    def _side(self, name: str) -> bytes | None:
        if name not in self._small:
            raster = name.removesuffix(".aux.xml").removesuffix(".msk")
            location = self._locations.get(raster) if raster not in self._small else None
            self._small[name] = _read_side(location, f".*{name.removeprefix(raster)}") if location else None
        return self._small[name]


class _File(io.RawIOBase):
    def __init__(self, folder: _Folder, file: BinaryIO, held: ExitStack) -> None:
        self._folder, self._file, self._held = folder, file, held

    def read(self, count: int = -1) -> bytes:
        return self._folder.guarded(lambda: self._file.read(count), b"")

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        with suppress(OSError, OverflowError, ValueError):  # a damaged file points anywhere
            return self._folder.guarded(lambda: self._file.seek(offset, whence), 0)
        return self.seek(0, io.SEEK_END)

    def tell(self) -> int:
        return self._file.tell()

    def close(self) -> None:
        with suppress(RoofwrightError):  # which `failure` has
            self._held.close()


def _read_side(location: str, side: str) -> bytes | None:
    """A bucket that may not be listed answers 403 for what it lacks, and some servers answer with a page."""
    name = side_name(path_of(location).name, side)
    if is_web(location):
        name = quote(name) + f"?{urlsplit(location).query}".removesuffix("?")
    try:
        with open_binary(beside(location, name)) as file:
            data = file.read(vrt.MOST_BYTES)
    except (Missing, Forbidden):
        return None
    if side == ".*.msk":
        return data if data.startswith(TIFF_SIGNATURES) else None
    return decoded(data).encode()


@contextmanager
def _in_ascii(location: str) -> Iterator[BinaryIO]:
    with tempfile.TemporaryFile() as file:
        for lines in read_lines(location):
            with copying(location):
                file.write("".join(f"{line.strip()}\n" for line in lines if line.strip()).encode("ascii", "replace"))
        yield file
