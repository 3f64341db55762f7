"""The CRS that a LAS file states: as WKT, or in the GeoTIFF keys that LAS used before 1.4."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cache

import laspy
import pyproj
from laspy.vlrs.known import GeoKeyDirectoryVlr, WktCoordinateSystemVlr
from pyproj.exceptions import CRSError

from roofwright.io.crs_codes import compound, heights_code, unbound
from roofwright.io.units import UNITS_M

MODEL_KEY, PLAN_CRS_KEY, PLAN_UNIT_KEY = 1024, 3072, 3076
HEIGHT_CRS_KEY, HEIGHT_DATUM_KEY, HEIGHT_UNIT_KEY = 4096, 4098, 4099
PROJECTED_MODEL = 1
KEY_UNITS_M = {9001: UNITS_M["m"], 9002: UNITS_M["ft"], 9003: UNITS_M["us-ft"]}


def stated_crs(header: laspy.LasHeader) -> tuple[str | None, float | None, float | None]:
    """Its WKT, and the units of the plan and of the heights if GeoTIFF keys state them."""
    crs = _parsed(header, WktCoordinateSystemVlr)
    if crs and header.global_encoding.wkt:
        return crs.to_wkt(), None, None  # any keys are left over from an older version of the file
    keys = {
        key.id: key.value_offset
        for directory in header.vlrs.get("GeoKeyDirectoryVlr")
        for key in directory.geo_keys
        if key.tiff_tag_location == 0
    }
    crs = crs or _parsed(header, GeoKeyDirectoryVlr)
    if crs and crs.is_geographic and keys.get(MODEL_KEY) == PROJECTED_MODEL and PLAN_CRS_KEY in keys:
        crs = None  # of a projection without a code, laspy gives the CRS that it starts from
    plan_unit_m = KEY_UNITS_M.get(keys.get(PLAN_UNIT_KEY, 0))
    heights, height_unit_m = _heights(keys)
    if crs and heights and len(unbound(crs).axis_info) == 2:
        if not height_unit_m and crs.is_projected:  # a datum has no unit, so the heights share the plan's
            height_unit_m = plan_unit_m or crs.axis_info[0].unit_conversion_factor
        with suppress(CRSError):
            crs = compound(crs, heights)
    return crs.to_wkt() if crs else None, plan_unit_m, height_unit_m


def _parsed(header: laspy.LasHeader, kind: type) -> pyproj.CRS | None:
    """The last readable record of a kind, so that a broken one hides no other."""
    for record in reversed([*header.vlrs, *(header.evlrs or ())]):
        with suppress(CRSError, ValueError):
            if isinstance(record, kind) and (crs := record.parse_crs()):  # type: ignore[attr-defined]
                return crs
    return None


def _heights(keys: Mapping[int, int]) -> tuple[pyproj.CRS | None, float | None]:
    """The vertical CRS, and the unit if one is stated. GeoTIFF 1.0 put a datum's code where a CRS's belongs."""
    code, unit_m = keys.get(HEIGHT_CRS_KEY, 0), KEY_UNITS_M.get(keys.get(HEIGHT_UNIT_KEY, 0))
    if heights := _vertical_crs(code):
        return heights, unit_m or heights.axis_info[0].unit_conversion_factor
    return _heights_above(code) or _heights_above(keys.get(HEIGHT_DATUM_KEY, 0)), unit_m


@cache
def _vertical_crs(code: int) -> pyproj.CRS | None:
    with suppress(CRSError):
        if code and (crs := pyproj.CRS.from_epsg(code)).is_vertical and not crs.is_compound:
            return crs
    return None


@cache
def _heights_above(datum_code: int) -> pyproj.CRS | None:
    with suppress(CRSError):
        return _vertical_crs(heights_code(pyproj.crs.Datum.from_epsg(datum_code), 1.0) or 0) if datum_code else None
    return None
