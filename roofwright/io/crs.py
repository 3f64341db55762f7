"""Coordinate reference systems and their units."""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pyproj

from roofwright.errors import RoofwrightError

log = logging.getLogger(__name__)

# The two feet differ by two parts in a million, which is metres at the far end of a state plane.
UNIT_TOLERANCE = 1e-8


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
    def epsg(self) -> int | None:
        """The code of the whole CRS, or failing that of its plan part."""
        return (_parse(self.wkt).to_epsg() or plan_part(_parse(self.wkt)).to_epsg()) if self.wkt else None

    @property
    def projjson(self) -> dict[str, Any] | None:
        return _projjson(self.wkt) if self.wkt else None

    @property
    def name(self) -> str:
        return f"EPSG:{self.epsg}" if self.epsg else _parse(self.wkt).name if self.wkt else "no CRS"


def reference_of(
    crs: pyproj.CRS | None, plan_unit_m: float | None = None, height_unit_m: float | None = None
) -> Reference:
    """Units that a file states beside its CRS win over those of the CRS, as GeoTIFF keys prescribe."""
    if crs is None:
        return Reference(None, plan_unit_m or 1.0, height_unit_m)
    plan = plan_part(crs)
    if not (plan.is_projected or plan.is_engineering):
        raise RoofwrightError(
            f"its CRS, {crs.name}, is not a map projection. Project the points first, "
            "or pass --crs if they are in another CRS than the file says"
        )
    if plan_unit_m and not _same_unit(plan_unit_m, plan.axis_info[0].unit_conversion_factor):
        crs = plan = _in_unit(plan, plan_unit_m)
    vertical = [axis.unit_conversion_factor for axis in crs.axis_info if axis.direction == "up"]
    height_unit_m = height_unit_m or next(iter(vertical), None)
    return Reference(crs.to_wkt(), plan.axis_info[0].unit_conversion_factor, height_unit_m)


def parse_reference(text: str) -> Reference:
    try:
        return reference_of(pyproj.CRS.from_user_input(text))
    except pyproj.exceptions.CRSError:
        raise RoofwrightError(f"--crs {text!r} is no CRS that PROJ knows. Give a code such as EPSG:7415.") from None
    except RoofwrightError:
        raise RoofwrightError(f"--crs {text} is not a map projection. Give the projected CRS of the points.") from None


def survey_reference(stated: Mapping[Path, Reference], given: Reference | None) -> Reference:
    """The one reference of a survey, from what each file states and what the user gave, which wins."""
    files_of = defaultdict(list)
    for path, reference in stated.items():
        files_of[reference].append(path.name)
    # Those that say the most come first: a compound CRS before its plan part, and either before none.
    ranked = sorted(files_of, key=lambda r: (r.wkt is None, r.stated_height_unit_m is None, r.wkt or ""))
    if given:
        if overruled := [name for each in ranked if not _agree(given, each) for name in files_of[each]]:
            log.warning("--crs overrules another CRS in %s.", _some(overruled))
        agreed = [each.stated_height_unit_m for each in ranked if _agree(given, each)]
        return Reference(given.wkt, given.plan_unit_m, given.stated_height_unit_m or next(filter(None, agreed), None))
    chosen = ranked[0]
    if not all(_agree(chosen, each) for each in ranked):
        listing = "; ".join(f"{each.name}, {_units(each)}: {_some(files_of[each])}" for each in ranked)
        raise RoofwrightError(
            f"The tiles are in different coordinate systems ({listing}). "
            "Run each group as a city of its own, or pass --crs if the files are wrong about it."
        )
    if silent := [name for each in ranked if not each.wkt for name in files_of[each]]:
        guess = f"{chosen.name}, like the other tiles" if chosen.wkt else _units(chosen)
        log.warning("No readable CRS in %s: assuming %s. Pass --crs to say which it is.", _some(silent), guess)
    return chosen


@cache
def plan_part(crs: pyproj.CRS) -> pyproj.CRS:
    """The horizontal CRS, without its heights and without any transformation bound to it."""
    if crs.is_bound and crs.source_crs:
        return plan_part(crs.source_crs)
    return plan_part(crs.sub_crs_list[0]) if crs.is_compound else crs.to_2d()


def same_plan(first: pyproj.CRS, second: pyproj.CRS) -> bool:
    """Programs word one CRS in many ways, so two that PROJ identifies alike count as the same."""
    first, second = plan_part(first), plan_part(second)
    return first.equals(second, ignore_axis_order=True) or (first.to_epsg() or -1) == second.to_epsg()


def _agree(chosen: Reference, other: Reference) -> bool:
    heights = chosen.stated_height_unit_m, other.stated_height_unit_m
    if heights[0] and heights[1] and not _same_unit(heights[0], heights[1]):
        return False
    if chosen.crs and other.crs:
        return same_plan(chosen.crs, other.crs)
    return other.plan_unit_m == 1 or _same_unit(chosen.plan_unit_m, other.plan_unit_m)


def _same_unit(first_m: float, second_m: float) -> bool:
    return math.isclose(first_m, second_m, rel_tol=UNIT_TOLERANCE)


def _in_unit(crs: pyproj.CRS, unit_m: float) -> pyproj.CRS:
    definition = crs.to_json_dict()
    definition.pop("id", None)
    definition["name"] += f" ({_unit_name(unit_m)})"
    for axis in definition["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": _unit_name(unit_m), "conversion_factor": unit_m}
    return pyproj.CRS.from_json_dict(definition)


def _unit_name(unit_m: float) -> str:
    units = pyproj.database.get_units_map("EPSG", "linear").values()
    return next((unit.name for unit in units if _same_unit(unit.conv_factor, unit_m)), f"{unit_m} m")


def _units(reference: Reference) -> str:
    plan, _, height = map(_unit_name, reference.units_m)
    return f"the {plan} as unit" + (f", and the {height} for heights" if height != plan else "")


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


@cache
def _parse(wkt: str) -> pyproj.CRS:
    return pyproj.CRS.from_wkt(wkt)


@cache
def _projjson(wkt: str) -> dict[str, Any]:
    return _parse(wkt).to_json_dict()
