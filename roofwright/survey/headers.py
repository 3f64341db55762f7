"""A first look at each input file: its header, or why it cannot be used, or that it is no tile at all."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Collection
from dataclasses import dataclass, field

from roofwright.errors import RoofwrightError
from roofwright.files import RunStopped
from roofwright.io import las, ply, xyz
from roofwright.io.clouds import DOUBTFUL_SUFFIXES, reader_of
from roofwright.io.header import Header
from roofwright.io.locations import is_url, suffix_of
from roofwright.io.streams import OutOfReach
from roofwright.store.manifest import Manifest
from roofwright.survey.crs_agreement import some
from roofwright.survey.discovery import Stamps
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
    known = {source.path: source for source in previous.tiles.values()} if previous else {}
    strays = previous.strays if previous else {}
    has_las = any(suffix_of(location) in las.SUFFIXES for location in stamps)
    seen, passed_over = Sighting(), []
    for location, stamp in stamps.items():
        is_found = location not in named
        is_doubtful = is_found and suffix_of(location) in DOUBTFUL_SUFFIXES
        if is_found and stamp and strays.get(location) == stamp:
            seen.strays[location] = stamp
            continue
        source = known.get(location)
        try:
            header = (source.header if source and stamp and source.stamp == stamp else None) or _header(location)
            is_mesh = is_found and suffix_of(location) in ply.SUFFIXES and ply.is_mesh(location)
        except RunStopped:
            raise
        except RoofwrightError as error:
            if isinstance(error, OutOfReach) and source and not source.error:
                raise OutOfReach(f"{error} {KEPT}") from None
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
    if passed_over:
        log.warning(
            "Left out as meshes, or as tables that lie beside the tiles: %s. Name any that is a tile as an input.",
            some(passed_over),
        )
    return seen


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
