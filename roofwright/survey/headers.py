"""A first look at each input file: its header, or why it cannot be used, or that it is no tile at all."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Collection
from dataclasses import dataclass, field

from roofwright.errors import RoofwrightError
from roofwright.files import RunStopped
from roofwright.io import las, ply, raster, xyz
from roofwright.io.clouds import DOUBTFUL_SUFFIXES, READERS, reader_of
from roofwright.io.header import Header
from roofwright.io.locations import is_url, suffix_of
from roofwright.io.streams import OutOfReach
from roofwright.store.manifest import Manifest
from roofwright.survey.crs_agreement import some
from roofwright.survey.discovery import Stamps
from roofwright.survey.rasters import other_models
from roofwright.survey.removals import KEPT

log = logging.getLogger(__name__)

FEWEST_TEXT_POINTS = 100  # fewer rows of numbers in a folder's .txt or .csv are control points, or an index


@dataclass
class Sighting:
    """A file may have both a header and an error."""

    headers: dict[str, Header] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    strays: Stamps = field(default_factory=dict)


def read_headers(stamps: Stamps, named: Collection[str], previous: Manifest | None) -> Sighting:
    """A file that is `named` is always a tile. One that has not changed since the `previous` plan is not opened.

    An outage is raised, and so is whatever keeps us from a file that the city already has as a good tile.
    """
    look = _Look(stamps, named, previous)
    look.at_points()
    look.at_rasters()
    return look.seen


class _Look:
    def __init__(self, stamps: Stamps, named: Collection[str], previous: Manifest | None) -> None:
        self.seen, self._stamps, self._named = Sighting(), stamps, named
        self._known = {source.path: source for source in previous.tiles.values()} if previous else {}
        self._strays = previous.strays if previous else {}
        self._rasters: list[str] = []

    def at_points(self) -> None:
        seen, passed_over = self.seen, []
        has_las = any(suffix_of(location) in las.SUFFIXES for location in self._stamps)
        for location, stamp in self._stamps.items():
            is_found = location not in self._named
            is_doubtful = is_found and suffix_of(location) in DOUBTFUL_SUFFIXES
            if is_found and stamp and self._strays.get(location) == stamp:
                seen.strays[location] = stamp
                continue
            try:
                if raster.is_raster(location):
                    self._rasters.append(location)
                    continue
                header = self._header(location)
                is_mesh = is_found and suffix_of(location) in ply.SUFFIXES and ply.is_mesh(location)
            except RoofwrightError as error:
                self._stop_for(location, error)
                if not is_doubtful or _holds_points(location, has_las):
                    seen.errors[location] = str(error)
                else:
                    seen.strays[location] = stamp
                continue
            if is_doubtful and header.point_count < FEWEST_TEXT_POINTS and has_las:
                seen.strays[location] = stamp
            elif is_mesh or (is_doubtful and (has_las or header.point_count < FEWEST_TEXT_POINTS)):
                passed_over.append(location)
            else:
                seen.headers[location] = header
                seen.errors |= {location: header.fault} if header.fault else {}
        _report(passed_over, "meshes, or as tables that lie beside the tiles")

    def at_rasters(self) -> None:
        """Those that lie beside point clouds were made from them, and are not opened."""
        seen, headers, pictures = self.seen, dict[str, Header](), dict[str, str]()
        if seen.headers or any(suffix_of(location) in READERS for location in seen.errors):
            beside = [location for location in self._rasters if location not in self._named]
            seen.strays |= {location: self._stamps[location] for location in beside}
            _report(
                [each for each in beside if raster.named_kind(each) != raster.TERRAIN],
                "rasters that lie beside point clouds",
            )
            rasters = [location for location in self._rasters if location in self._named]
        else:
            rasters = self._rasters + [location for location in seen.strays if raster.is_raster(location)]
            seen.strays = {location: stamp for location, stamp in seen.strays.items() if location not in rasters}
        for location in rasters:
            try:
                headers[location] = self._header(location)
            except RoofwrightError as error:
                self._stop_for(location, error)
                is_stray = isinstance(error, raster.Picture) and location not in self._named
                (pictures if is_stray else seen.errors)[location] = str(error)
        if not headers:
            seen.errors |= pictures
            return
        others = other_models(headers, self._named)
        seen.headers |= {location: header for location, header in headers.items() if location not in others}
        seen.strays |= {location: self._stamps[location] for location in (*pictures, *others)}
        if pictures:
            log.warning("Left out as pictures, not height models: %s.", some(pictures))
        if others:
            log.warning(
                "Left out as other models of the same place: %s. Give a terrain model with --terrain.", some(others)
            )

    def _header(self, location: str) -> Header:
        source, stamp = self._known.get(location), self._stamps[location]
        return (source.header if source and stamp and source.stamp == stamp else None) or _header(location)

    def _stop_for(self, location: str, error: RoofwrightError) -> None:
        if isinstance(error, RunStopped):
            raise error
        if isinstance(error, OutOfReach) and (source := self._known.get(location)) and not source.error:
            raise OutOfReach(f"{error} {KEPT}") from None


def _report(left_out: list[str], kind: str) -> None:
    if left_out:
        log.warning("Left out as %s: %s. Name any that is a tile as an input.", kind, some(left_out))


def _header(location: str) -> Header:
    if re.search(r"\\x[89a-f][0-9a-f]", location) and not is_url(location) and _is_escaped(location):
        raise RoofwrightError(f"{location} has a name that is not UTF-8. Rename it.")
    return reader_of(location).read_header(location)


def _is_escaped(path: str) -> bool:
    """Windows has only names in Unicode, and a backslash in every path."""
    return os.name != "nt" and not os.path.lexists(path)


def _holds_points(location: str, has_las: bool) -> bool:
    """Whether unreadable text is a broken tile. Prose and rasters are not, and beside LAS files no text is."""
    try:
        return not has_las and xyz.is_mostly_numbers(location, FEWEST_TEXT_POINTS)
    except RunStopped:
        raise
    except RoofwrightError:  # it is out of reach, so who knows
        return True
