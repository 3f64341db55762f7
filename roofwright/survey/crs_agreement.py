"""Settling the one CRS of a city, from what its files state and what the user gave. Every guess is logged."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pyproj

from roofwright.errors import RoofwrightError
from roofwright.io.crs import Reference, reference_of, stated_reference, unit_name
from roofwright.io.crs_codes import same_plan
from roofwright.io.header import Header
from roofwright.io.locations import path_of
from roofwright.io.units import same_unit
from roofwright.survey.crs_check import misplaced, report_distortion, utm_code

log = logging.getLogger(__name__)

COARSEST_DEGREES = 5e-6  # half a metre
LISTED_FILES = 3


@dataclass(frozen=True)
class CrsOptions:
    """The CRS that the points are in, the lengths of their units of plan and height, and the CRS to bring them to."""

    crs: Reference | None = None
    units_m: tuple[float, float] | None = None
    target: Reference | None = None


@dataclass(frozen=True)
class Settlement:
    """`own` has the files that are not in the city's reference, and `errors` those that cannot be brought into it."""

    city: Reference = field(default_factory=Reference)
    own: dict[str, Reference] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)


def settle(headers: Mapping[str, Header], options: CrsOptions) -> Settlement:
    given = options.crs and _in_units(options.crs, options.units_m)
    stated, errors = {}, {}
    for location, header in headers.items():
        try:
            stated[location] = _stated(header, given, options.units_m)
        except RoofwrightError as error:
            errors[location] = f"{location} cannot be used: {error}."
    filled = {location: each for location, each in stated.items() if headers[location].point_count} or stated
    if not filled:
        return Settlement(errors=errors)
    own = {location: each for location, each in filled.items() if _in_degrees(each)}
    flat = {location: each for location, each in filled.items() if location not in own}
    given = None if given and given.in_degrees else given
    if options.target:
        city = options.target
        own |= _each_own(flat, given, options.units_m)
    elif flat or given:
        city = _common(flat, given, options.units_m)
    else:
        city = _utm_zone([headers[location] for location in own])
    for location in [location for location, each in own.items() if not (each.wkt and city.wkt)]:
        cause = "it states no CRS" if city.wkt else "it is in degrees, and the other tiles state no CRS"
        errors[location] = f"{location} cannot be used: {cause}. Pass --crs, or write the CRS into the files."
        del own[location]
    _report_projected(own, city, options)
    _report_heights([*filled.values(), city])
    if unsure := [
        name for name in flat if (each := own.get(name, city)).plan_unit_m != 1 and not each.stated_height_unit_m
    ]:
        log.warning(
            "No unit for heights in %s: assuming that of the plan. Pass --units to say which it is.", some(unsure)
        )
    _report_places(headers, {each: own.get(each, city) for each in [*own, *flat] if each not in errors}, city)
    return Settlement(city, {location: each for location, each in own.items() if each != city}, errors)


def _stated(header: Header, given: Reference | None, units_m: tuple[float, float] | None) -> Reference:
    (x0, y0, x1, y1), fits_degrees = header.bounds, header.fits_degrees
    try:
        reference = stated_reference(header.wkt, header.plan_unit_m, header.height_unit_m, fits_degrees)
    except RoofwrightError:
        if header.point_count and not given:
            raise
        reference = Reference()
    if not header.point_count:
        return Reference() if _in_degrees(reference) else reference
    if given and _in_degrees(given):
        if not fits_degrees:
            raise RoofwrightError(
                f"--crs {given.name} is not a map projection, but the points are at {x0:.0f}, {y0:.0f}, which are no "
                "degrees. Give the projected CRS that they are in"
            )
        reference = Reference(given.wkt, 1.0, given.stated_height_unit_m or reference.stated_height_unit_m)
    if _in_degrees(reference) and header.step > COARSEST_DEGREES:
        raise RoofwrightError(
            f"its coordinates are rounded to {header.step:.1g} degrees, which is coarser than a roof's details. "
            "Export it again with 7 decimals or more"
        )
    if not _in_degrees(reference) and fits_degrees and 0 < max(x1 - x0, y1 - y0) < 1:
        raise RoofwrightError(
            f"it states {reference.name}, {'but' if reference.wkt else 'and'} its points, near {x0:.4f}, {y0:.4f}, "
            "seem to be in degrees. "
            "Pass --crs EPSG:4326, or whichever geographic CRS they are in, and --target-crs to choose a projection"
        )
    return _in_units(reference, units_m)


@cache
def _in_degrees(reference: Reference) -> bool:
    return reference.in_degrees


def _in_units(reference: Reference, units_m: tuple[float, float] | None) -> Reference:
    return stated_reference(reference.wkt, *units_m, True) if units_m else reference


def _common(stated: Mapping[str, Reference], given: Reference | None, units_m: object) -> Reference:
    """The one reference that all these files are in. What the user gave wins."""
    files_of = _grouped(stated)
    ranked = list(files_of)
    if given:
        if overruled := [name for each in ranked if not _agree(given, each) for name in files_of[each]]:
            log.warning("--crs overrules another CRS in %s.", some(overruled))
        agreed = [each.stated_height_unit_m for each in ranked if _agree(given, each)]
        return Reference(given.wkt, given.plan_unit_m, given.stated_height_unit_m or next(filter(None, agreed), None))
    chosen = ranked[0]
    if not all(_agree(chosen, each) for each in ranked):
        listing = "; ".join(f"{each.name}, {_units(each)}: {some(files_of[each])}" for each in ranked)
        raise RoofwrightError(
            f"The tiles are in different coordinate systems ({listing}). Pass --target-crs to bring them into one, "
            "or --crs if the files are wrong about it."
        )
    silent = [name for each in ranked if not each.wkt for name in files_of[each]]
    if silent and chosen.wkt:
        log.warning(
            "No readable CRS in %s: assuming %s, like the other tiles. Pass --crs to say which it is.",
            *(some(silent), chosen.name),
        )
    elif silent and not units_m:
        log.warning(
            "No readable CRS in %s: assuming %s. Pass --crs to say which it is, or --units for the unit alone.",
            *(some(silent), _units(chosen)),
        )
    return chosen


def _each_own(stated: Mapping[str, Reference], given: Reference | None, units_m: object) -> dict[str, Reference]:
    """As `_common`, but files that disagree each keep what they state."""
    with suppress(RoofwrightError):
        if given or any(each.wkt for each in stated.values()):
            return dict.fromkeys(stated, _common(stated, given, units_m))
    return dict(stated)


def _grouped(references: Mapping[str, Reference]) -> dict[Reference, list[str]]:
    """Those that say the most come first: a compound CRS before its plan part, and either before none."""
    files_of = defaultdict(list)
    for location, reference in references.items():
        files_of[reference].append(location)
    ranked = sorted(files_of, key=lambda r: (r.wkt is None, r.stated_height_unit_m is None, r.wkt or ""))
    return {reference: files_of[reference] for reference in ranked}


def _agree(chosen: Reference, other: Reference) -> bool:
    heights = chosen.stated_height_unit_m, other.stated_height_unit_m
    if heights[0] and heights[1] and not same_unit(heights[0], heights[1]):
        return False
    if chosen.crs and other.crs:
        return same_plan(chosen.crs, other.crs)
    return other.plan_unit_m == 1 or same_unit(chosen.plan_unit_m, other.plan_unit_m)


def _utm_zone(headers: Iterable[Header]) -> Reference:
    longitude, latitude = np.quantile([header.bounds[:2] for header in headers], 0.5, axis=0, method="lower")
    return reference_of(pyproj.CRS.from_epsg(utm_code(longitude, latitude)))


def _report_projected(own: Mapping[str, Reference], city: Reference, options: CrsOptions) -> None:
    if not options.target and own:
        log.warning(
            "The points of %s are in degrees, and are projected to %s. Pass --target-crs to choose another CRS.",
            *(some(own), city.name),
        )
    if unknown := [name for name, each in own.items() if _in_degrees(each) and not each.stated_height_unit_m]:
        log.warning("No unit for heights in %s: assuming the metre. Pass --units to say which it is.", some(unknown))


def _report_heights(references: Iterable[Reference]) -> None:
    crss = [crs for each in set(references) if (crs := each.crs) and crs.is_compound]
    datums = {datum.name for crs in crss if (datum := crs.sub_crs_list[-1].datum)}
    if len(datums) > 1:
        log.warning(
            "Heights count from different datums (%s), and are not converted. If the levels differ, convert the tiles.",
            ", ".join(sorted(datums)),
        )


def _report_places(headers: Mapping[str, Header], references: Mapping[str, Reference], city: Reference) -> None:
    is_placed = True
    for reference, locations in _grouped(references).items():
        if found := misplaced({location: headers[location] for location in locations}, reference):
            log.warning("The points of %s are %s", some(found[0]), found[1])
            is_placed = False
    if is_placed and (first := next(iter(references), None)):
        report_distortion(headers[first], references[first], city)


def _units(reference: Reference) -> str:
    plan, _, height = map(unit_name, reference.units_m)
    return f"the {plan} as unit" + (f", and the {height} for heights" if height != plan else "")


def some(locations: Iterable[str]) -> str:
    """The names of the first few files."""
    names = [path_of(location).name for location in locations]
    more = len(names) - LISTED_FILES
    return ", ".join(names[:LISTED_FILES]) + (f" and {more:,} more" if more > 0 else "")
