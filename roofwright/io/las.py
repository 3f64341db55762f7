"""Reading LAS and LAZ files."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import laspy
import numpy as np
import pyproj

from roofwright.cloud import NOISE_CLASSES, Cloud
from roofwright.errors import RoofwrightError
from roofwright.io.crs import Reference, reference_of

SUFFIXES = (".las", ".laz")
CHUNK_POINTS = 1_000_000
# Files with other scales and offsets give the same point with other rounding errors. Rounding to 0.1 mm ends that.
DECIMALS = 4

# GeoTIFF keys, which LAS used for the CRS before 1.4.
PLAN_UNIT_KEY, HEIGHT_CRS_KEY, HEIGHT_UNIT_KEY = 3076, 4096, 4099
UNITS_M = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}

# What laspy only logs, such as a short read, is raised here instead.
logging.getLogger("laspy").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Header:
    """What a file says of itself. `bounds` are x0, y0, x1, y1 in its own units."""

    point_count: int
    bounds: tuple[float, float, float, float]
    crs: pyproj.CRS | None
    plan_unit_m: float | None
    height_unit_m: float | None

    def reference(self) -> Reference:
        return _reference(self.crs, self.plan_unit_m, self.height_unit_m)


def read_header(path: Path) -> Header:
    with _reader(path) as reader:
        header = reader.header
    keys = {
        key.id: key.value_offset
        for directory in header.vlrs.get("GeoKeyDirectoryVlr")
        for key in directory.geo_keys
        if key.tiff_tag_location == 0
    }
    crs = None
    with suppress(pyproj.exceptions.CRSError, ValueError):
        crs = header.parse_crs()
    if crs and header.global_encoding.wkt:
        keys = {}  # left over from an older version of the file
    return Header(
        header.point_count,
        (*header.mins[:2].tolist(), *header.maxs[:2].tolist()),
        crs,
        UNITS_M.get(keys.get(PLAN_UNIT_KEY, 0)),
        UNITS_M.get(keys.get(HEIGHT_UNIT_KEY, 0)) or _height_unit_m(keys.get(HEIGHT_CRS_KEY, 0)),
    )


def read_chunks(path: Path, units_m: tuple[float, float, float]) -> Iterator[tuple[Cloud, int]]:
    """Chunks of points in metres, each with the number of noise and withheld points that were dropped from it."""
    with _reader(path) as reader:
        promised, read = reader.header.point_count, 0
        for chunk in reader.chunk_iterator(CHUNK_POINTS):
            read += len(chunk)
            cloud = Cloud(
                np.round(np.column_stack([chunk.x, chunk.y, chunk.z]) * units_m, DECIMALS),
                *(np.array(chunk[name], np.uint8) for name in ("classification", "return_number", "number_of_returns")),
            )
            dropped = np.isin(cloud.classes, NOISE_CLASSES) | np.asarray(chunk.withheld, bool)
            yield (cloud[~dropped] if dropped.any() else cloud), int(dropped.sum())
    if read != promised:
        raise RoofwrightError(
            f"{path} ends after {read:,} of the {promised:,} points that its header promises. Copy or fetch it again."
        )


@contextmanager
def _reader(path: Path) -> Iterator[laspy.LasReader]:
    fields = laspy.DecompressionSelection
    wanted = fields.XY_RETURNS_CHANNEL | fields.Z | fields.CLASSIFICATION | fields.FLAGS
    try:
        with laspy.open(path, laz_backend=laspy.LazBackend.Lazrs, decompression_selection=wanted) as reader:
            yield reader
    except OSError as error:
        raise RoofwrightError(f"{path} cannot be read ({error.strerror or error}). Check that it is there.") from error
    except (KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
        raise
    except BaseException as error:  # lazrs panics on early LAZ, and a panic is no Exception
        raise RoofwrightError(
            f"{path} is cut short, damaged, or not a LAS/LAZ file that can be read here ({error}). "
            "Copy or fetch it again; if it is an early LAZ file, write it anew with LASzip or PDAL."
        ) from None


_reference = cache(reference_of)


@cache
def _height_unit_m(epsg: int) -> float | None:
    with suppress(pyproj.exceptions.CRSError):
        if epsg and (crs := pyproj.CRS.from_epsg(epsg)).is_vertical:
            return crs.axis_info[0].unit_conversion_factor
    return None
