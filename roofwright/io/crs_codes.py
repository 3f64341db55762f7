"""Recognising a CRS however it is worded: in either order of axes, in Esri's names, or with a TOWGS84 bound to it."""

from __future__ import annotations

from contextlib import suppress
from functools import cache

import numpy as np
import pyproj
from pyproj.exceptions import CRSError, ProjError

from roofwright.io.units import same_unit

# Two wordings are one projection if they agree this well. Parameters are often rounded, but by less.
SAME_PLACE_M = 0.002
SIMILAR_NAME = 25  # PROJ's confidence in a match that its definitions do not bear out
UNKNOWN = "unknown"


@cache
def unbound(crs: pyproj.CRS) -> pyproj.CRS:
    return crs.source_crs if crs.is_bound and crs.source_crs else crs


@cache
def plan_part(crs: pyproj.CRS) -> pyproj.CRS:
    """The horizontal CRS, without its heights and without any transformation bound to it."""
    crs = unbound(crs)
    return plan_part(crs.sub_crs_list[0]) if crs.is_compound else crs.to_2d()


def height_part(crs: pyproj.CRS) -> pyproj.CRS | None:
    crs = unbound(crs)
    return unbound(crs.sub_crs_list[1]) if crs.is_compound and crs.sub_crs_list[1].is_vertical else None


def compound(plan: pyproj.CRS, heights: pyproj.CRS) -> pyproj.CRS:
    parts = [plan.to_json_dict(), heights.to_json_dict()]
    name = f"{plan.name} + {heights.name}"
    return pyproj.CRS.from_json_dict({"type": "CompoundCRS", "name": name, "components": parts})


def same_plan(first: pyproj.CRS, second: pyproj.CRS) -> bool:
    first, second = plan_part(first), plan_part(second)
    if first.equals(second, ignore_axis_order=True) or (epsg_of(first) or -1) == epsg_of(second):
        return True
    return bool((turned := _other_order(first)) and turned.equals(second, ignore_axis_order=True))


@cache
def epsg_of(crs: pyproj.CRS) -> int | None:
    """The code of the whole CRS. One that it cites for itself counts only if its definition bears that out."""
    crs = unbound(crs)
    if crs.is_compound:
        plan, heights = plan_part(crs), height_part(crs)
        codes = epsg_of(plan), heights and epsg_of(heights)
        return pyproj.CRS("EPSG:{}+{}".format(*codes)).to_epsg() if all(codes) else None
    if crs.is_vertical and crs.datum and crs.axis_info[0].direction == "up":
        return crs.to_epsg() or heights_code(crs.datum, crs.axis_info[0].unit_conversion_factor)
    cited = _cited_code(crs)
    if (code := crs.to_epsg()) and cited in (None, code):
        return code
    if cited and _projects_alike(crs, cited):
        return cited
    if code := code or (turned.to_epsg() if (turned := _other_order(crs)) else None):
        return code
    similar = [int(match.code) for match in crs.list_authority("EPSG", SIMILAR_NAME)] if crs.is_projected else []
    return next((code for code in similar if _has_datum_of(crs, code) and _projects_alike(crs, code)), None)


@cache
def registered(crs: pyproj.CRS) -> pyproj.CRS:
    """In EPSG's own words, as far as it has codes. One that already cites them rightly stays as it is."""
    if code := epsg_of(crs):
        return crs if _cited_code(crs) == code == crs.to_epsg() else pyproj.CRS.from_epsg(code)
    if not (heights := height_part(crs)) or not epsg_of(plan_part(crs)):
        return crs
    parts = [registered(plan_part(crs)), registered(heights)]
    if not epsg_of(heights) and heights.datum and heights.datum.name.lower().startswith(UNKNOWN):
        return parts[0]  # such heights say no more than their unit, and would cost the plan its code
    is_unchanged = [part.to_wkt() for part in parts] == [part.to_wkt() for part in crs.sub_crs_list]
    return crs if is_unchanged else compound(*parts)


def heights_code(datum: pyproj.crs.Datum, unit_m: float) -> int | None:
    """Of the vertical CRS that counts from a datum in a unit. PROJ finds those only by their own names."""
    found = _heights_by_datum().get(datum.name, [])
    return next((code for code, own_unit_m in found if same_unit(own_unit_m, unit_m)), None)


@cache
def _heights_by_datum() -> dict[str, list[tuple[int, float]]]:
    found: dict[str, list[tuple[int, float]]] = {}
    for code in sorted(map(int, pyproj.get_codes("EPSG", "VERTICAL_CRS"))):
        if (crs := pyproj.CRS.from_epsg(code)).datum and (axis := crs.axis_info[0]).direction == "up":
            found.setdefault(crs.datum.name, []).append((code, axis.unit_conversion_factor))
    return found


def _cited_code(crs: pyproj.CRS) -> int | None:
    cited = crs.to_json_dict().get("id", {})
    return cited["code"] if cited.get("authority") == "EPSG" and isinstance(cited["code"], int) else None


def _other_order(crs: pyproj.CRS) -> pyproj.CRS | None:
    """Files hold the easting first whatever their CRS says, so its order of axes means nothing here."""
    if not crs.is_projected or {axis.direction for axis in crs.axis_info} != {"east", "north"}:
        return None
    definition = crs.to_json_dict()
    definition.pop("id", None)
    definition["coordinate_system"].pop("id", None)
    definition["coordinate_system"]["axis"].reverse()
    return pyproj.CRS.from_json_dict(definition)


def _has_datum_of(crs: pyproj.CRS, code: int) -> bool:
    own, other = crs.geodetic_crs, pyproj.CRS.from_epsg(code).geodetic_crs
    return bool(own and other and (own.datum == other.datum or (epsg_of(own) or -1) == other.to_epsg()))


def _projects_alike(crs: pyproj.CRS, code: int) -> bool:
    """Whether it gives the same coordinates as the CRS of that code, at the corners of the latter's area."""
    with suppress(CRSError, ProjError):
        other = pyproj.CRS.from_epsg(code)
        if crs.is_projected and other.is_projected and len(crs.axis_info) == 2 and (area := other.area_of_use):
            corners = [area.west, area.east], [area.south, area.north]
            own, wanted = (pyproj.Proj(each)(*corners, errcheck=True) for each in (crs, other))
            return np.allclose(own, wanted, rtol=0, atol=SAME_PLACE_M / other.axis_info[0].unit_conversion_factor)
    return False
