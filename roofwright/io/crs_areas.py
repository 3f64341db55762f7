"""Whether coordinates lie where their CRS is meant to be used, and which CRS they are more likely in."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np
import pyproj
from pyproj.aoi import AreaOfInterest
from pyproj.exceptions import CRSError, ProjError

from roofwright.io.crs_codes import epsg_of, plan_part

Area = tuple[float, float, float, float]  # west, south, east and north, in degrees. West may be the greater

DEGREE_M = 111_200.0
FAR_OUTSIDE_M = 600_000.0  # Norway uses one UTM zone up to 500 km beyond its edge
JUST_OUTSIDE_M = 100_000.0  # surveys often run on past the edge of their zone
MODERN_RADIUS_M = 6_378_137.0  # of the ellipsoids GRS 80 and WGS 84, which nearly all new surveys use
LISTED_CODES = 3


def in_degrees(crs: pyproj.CRS, xy: np.ndarray) -> np.ndarray:
    """(n, 2) longitudes and latitudes on the CRS's own datum. Infinite where a projection has no such place."""
    if (plan := plan_part(crs)).is_geographic:
        return np.where(np.abs(xy[:, 1:]) <= 90, xy, np.inf)
    with suppress(CRSError, ProjError):
        return np.column_stack(_projection(plan)(xy[:, 0], xy[:, 1], inverse=True))
    return np.full(xy.shape, np.nan)


def area_of(crs: pyproj.CRS) -> Area | None:
    code = epsg_of(plan := plan_part(crs))
    area = (pyproj.CRS.from_epsg(code) if code else plan).area_of_use
    return area.bounds if area else None


def outside_m(crs: pyproj.CRS, xy: np.ndarray) -> np.ndarray:
    """How far each of (n, 2) coordinates is from the CRS's area, roughly. 0 where that is unknown."""
    places = in_degrees(crs, xy)
    gaps_m = _gaps_m(places, area_of(crs) or (-180, -90, 180, 90))
    return np.where(np.isnan(places).any(axis=1), 0, gaps_m)


def likely_codes(xy: Sequence[float], area: Area, within_m: float, like: pyproj.CRS | None) -> list[int]:
    """The projected CRSs in which x and y are a place near an area. Those that are most `like` another come first."""
    found = {}
    for code, own_area in _projected_in(area):
        with suppress(CRSError, ProjError):
            place = np.array([pyproj.Proj(f"EPSG:{code}")(xy[0], xy[1], inverse=True)])
            if _gaps_m(place, area)[0] <= within_m and _gaps_m(place, own_area)[0] <= JUST_OUTSIDE_M:
                found[code] = _unlikeness(pyproj.CRS.from_epsg(code), like)
    return sorted(found, key=lambda code: (found[code], code))


def is_relative(code: int, crs: pyproj.CRS) -> bool:
    """Whether it is the same projection of the same datum, with another unit or another false origin."""
    return _unlikeness(pyproj.CRS.from_epsg(code), crs)[:2] == (False, False)


def listed(codes: Sequence[int]) -> str:
    return " or ".join(f"EPSG:{code} ({pyproj.CRS.from_epsg(code).name})" for code in codes[:LISTED_CODES])


def _gaps_m(places: np.ndarray, area: Area) -> np.ndarray:
    west, south, east, north = area
    is_placed = np.isfinite(places).all(axis=1)
    longitude, latitude = np.where(is_placed[:, None], places, 0).T
    past_west, width = (longitude - west) % 360, east - west + 360 * (east < west)
    across = np.clip(np.minimum(past_west - width, 360 - past_west), 0, None) * np.cos(np.radians(latitude))
    along = latitude - np.clip(latitude, south, north)
    return np.where(is_placed, np.hypot(across, along) * DEGREE_M, np.inf)


@cache
def _projection(crs: pyproj.CRS) -> pyproj.Proj:
    return pyproj.Proj(crs)


@cache
def _projected_in(area: Area) -> list[tuple[int, Area]]:
    found = pyproj.database.query_crs_info("EPSG", pyproj.enums.PJType.PROJECTED_CRS, AreaOfInterest(*area))
    return [(int(each.code), each.area_of_use.bounds) for each in found if each.area_of_use]


def _unlikeness(crs: pyproj.CRS, like: pyproj.CRS | None) -> tuple[bool, bool, bool, bool, float]:
    """In projection, datum and order of axes. Then modern datums go first, and those of wider use."""
    like = like and plan_part(like)
    west, south, east, north = area_of(crs) or (0, 0, 0, 0)
    return (
        not like or _angles(crs) != _angles(like),
        not like or not crs.datum or not like.datum or crs.datum.name != like.datum.name,
        not crs.ellipsoid or crs.ellipsoid.semi_major_metre != MODERN_RADIUS_M,
        crs.axis_info[0].direction != (like.axis_info[0].direction if like and like.is_projected else "east"),
        -(east - west) % -360 * (north - south),
    )


def _angles(crs: pyproj.CRS) -> list[float]:
    """The meridians and parallels that define a projection."""
    parameters = crs.coordinate_operation.params if crs.coordinate_operation else []
    angles = [float(each.value) * each.unit_conversion_factor for each in parameters if each.unit_category == "angular"]
    return sorted(round(angle, 8) for angle in angles)
