"""Coordinate reference systems and their units."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pyproj

from roofwright.errors import RoofwrightError
from roofwright.io.crs_codes import compound, epsg_of, height_part, heights_code, plan_part, registered, same_plan
from roofwright.io.units import same_unit

# Files with other scales and offsets give the same point with other rounding errors. Rounding to 0.1 mm ends that.
DECIMALS = 4


@dataclass(frozen=True)
class Reference:
    """A CRS as WKT, if one is known, and the length of its units. Heights of no stated unit share the plan's."""

    wkt: str | None = None
    plan_unit_m: float = 1.0
    stated_height_unit_m: float | None = None

    @property
    def units_m(self) -> tuple[float, float, float]:
        return self.plan_unit_m, self.plan_unit_m, self.stated_height_unit_m or self.plan_unit_m

    @property
    def crs(self) -> pyproj.CRS | None:
        return _parse(self.wkt) if self.wkt else None

    @property
    def plan_crs(self) -> pyproj.CRS | None:
        return plan_part(_parse(self.wkt)) if self.wkt else None

    @property
    def in_degrees(self) -> bool:
        return bool(self.plan_crs and self.plan_crs.is_geographic)

    @property
    def epsg(self) -> int | None:
        """The code of the whole CRS, or failing that of its plan part."""
        return (epsg_of(_parse(self.wkt)) or epsg_of(plan_part(_parse(self.wkt)))) if self.wkt else None

    @property
    def with_codes(self) -> Reference:
        """The same, worded so that a file which holds its WKT also holds its codes. A stored one may not be."""
        return replace(self, wkt=registered(_parse(self.wkt)).to_wkt()) if self.wkt else self

    @property
    def projjson(self) -> dict[str, Any] | None:
        return _projjson(self.wkt) if self.wkt else None

    @property
    def name(self) -> str:
        return f"EPSG:{self.epsg}" if self.epsg else _parse(self.wkt).name if self.wkt else "no CRS"


def reference_of(
    crs: pyproj.CRS | None, plan_unit_m: float | None = None, height_unit_m: float | None = None, degrees: bool = False
) -> Reference:
    """Units that are stated beside a CRS win over its own, as GeoTIFF keys prescribe.

    With `degrees`, the CRS may be geographic. That serves for a file, and never for a city.
    """
    if crs is None:
        return Reference(None, plan_unit_m or 1.0, height_unit_m)
    plan = plan_part(crs)
    if not (plan.is_projected or plan.is_engineering or (degrees and plan.is_geographic)):
        raise RoofwrightError(
            f"its CRS, {crs.name}, is not a map projection. Project the points first, "
            "or pass --crs if they are in another CRS than the file says"
        )
    vertical = next((axis.unit_conversion_factor for axis in crs.axis_info if axis.direction == "up"), None)
    heights = height_part(crs)
    if height_unit_m and vertical and not same_unit(height_unit_m, vertical):
        heights = heights and _heights_in_unit(heights, height_unit_m)
        crs = _placed_plan(crs)
    if plan.is_geographic:
        plan_unit_m = 1.0
    elif plan_unit_m and not same_unit(plan_unit_m, plan.axis_info[0].unit_conversion_factor):
        crs = _in_unit(plan, plan_unit_m)
    else:
        plan_unit_m = plan.axis_info[0].unit_conversion_factor
    crs = compound(crs, heights) if heights and not height_part(crs) else crs
    return Reference(registered(crs).to_wkt(), plan_unit_m, height_unit_m or vertical)


def _heights_in_unit(heights: pyproj.CRS, unit_m: float) -> pyproj.CRS | None:
    code = heights.datum and heights_code(heights.datum, unit_m)
    return pyproj.CRS.from_epsg(code) if code else None


@cache
def stated_reference(
    wkt: str | None, plan_unit_m: float | None, height_unit_m: float | None, degrees: bool = False
) -> Reference:
    """The same from WKT, once for all the files that state the same. WKT that PROJ cannot read states nothing."""
    crs = None
    with suppress(pyproj.exceptions.CRSError):
        crs = _parse(wkt) if wkt else None
    return reference_of(crs, plan_unit_m, height_unit_m, degrees)


def parse_reference(text: str, option: str = "--crs", degrees: bool = False) -> Reference:
    try:
        return reference_of(pyproj.CRS.from_user_input(text), degrees=degrees)
    except pyproj.exceptions.CRSError:
        raise RoofwrightError(f"{option} {text!r} is no CRS that PROJ knows. Give a code such as EPSG:7415.") from None
    except RoofwrightError:
        raise RoofwrightError(f"{option} {text} is not a map projection. Give a projected CRS.") from None


def in_metres(xyz: np.ndarray, source: Reference, city: Reference) -> np.ndarray:
    """(n, 3) points of a file, in the city's CRS and in metres. Heights keep their datum."""
    units_m = source.units_m
    if source.crs and city.crs and (transformer := projection(source.crs, city.crs)):
        xyz = np.column_stack([*transformer.transform(xyz[:, 0], xyz[:, 1]), xyz[:, 2]])
        units_m = (city.plan_unit_m, city.plan_unit_m, units_m[2])
    return np.round(xyz * units_m, DECIMALS)


def unit_name(unit_m: float) -> str:
    units = pyproj.database.get_units_map("EPSG", "linear").values()
    return next((unit.name for unit in units if same_unit(unit.conv_factor, unit_m)), f"{unit_m} m")


@cache
def projection(source: pyproj.CRS, target: pyproj.CRS) -> pyproj.Transformer | None:
    """For x and y. None if the two are one CRS."""
    if same_plan(source, target):
        return None
    try:
        return pyproj.Transformer.from_crs(_placed_plan(source), _placed_plan(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise RoofwrightError(
            f"PROJ knows no way from {source.name} to {target.name}. Bring the files into one CRS first."
        ) from None


def _placed_plan(crs: pyproj.CRS) -> pyproj.CRS:
    """The horizontal CRS. One that EPSG lacks keeps its TOWGS84, which is all that places its datum."""
    plan = crs.sub_crs_list[0] if crs.is_compound else crs
    return plan if plan.is_bound and not epsg_of(plan_part(crs)) else registered(plan_part(crs))


def _in_unit(crs: pyproj.CRS, unit_m: float) -> pyproj.CRS:
    definition = crs.to_json_dict()
    definition.pop("id", None)
    definition["name"] += f" ({unit_name(unit_m)})"
    for axis in definition["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": unit_name(unit_m), "conversion_factor": unit_m}
    return pyproj.CRS.from_json_dict(definition)


@cache
def _parse(wkt: str) -> pyproj.CRS:
    return pyproj.CRS.from_wkt(wkt)


@cache
def _projjson(wkt: str) -> dict[str, Any]:
    return _parse(wkt).to_json_dict()
