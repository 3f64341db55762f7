"""The footprints before a run starts: whether they can be read and lie on the points, and the CRS they can lend."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.files import fingerprint, stamp
from roofwright.io.clouds import reader_of
from roofwright.io.crs import Reference, in_metres
from roofwright.io.footprint_file import FootprintFile, side_urls
from roofwright.io.footprint_heights import STOREY_M, HeightColumns
from roofwright.io.header import Header, bounds_of
from roofwright.io.locations import is_url, path_of, remote_version
from roofwright.store.manifest import Box, Manifest, Recipe
from roofwright.survey.crs_agreement import some

log = logging.getLogger(__name__)

SAMPLED_FILES, SAMPLES = 20, 64


def footprint_file(recipe: Recipe) -> FootprintFile | None:
    choices = recipe.layer, recipe.id_column, recipe.footprints_encoding, recipe.footprints_shift_m
    columns = recipe.height_column, recipe.storeys_column
    heights = (
        HeightColumns(*columns, recipe.height_unit_m or 1.0, recipe.storey_m or STOREY_M) if any(columns) else None
    )
    return FootprintFile(recipe.footprints, *choices, heights) if recipe.footprints else None


def borrowed_reference(recipe: Recipe, headers: Mapping[str, Header], previous: Manifest | None) -> Reference | None:
    """The footprints' CRS, if no tile states one and the two overlap in it."""
    filled = {location: header for location, header in headers.items() if header.point_count}
    units_m = {recipe.units_m[0] if recipe.units_m else header.plan_unit_m for header in filled.values()}
    if not (file := footprint_file(recipe)) or len(units_m) != 1 or any(header.wkt for header in filled.values()):
        return None
    if not (file_stamp := footprints_stamp(file.location)):
        return None
    if not (reference := _borrowed_before(recipe, file_stamp, filled, previous)):
        from roofwright.io.footprints import footprints_reference  # GDAL is slow to load

        reference = footprints_reference(file, [header.bounds for header in filled.values()], *units_m)
    if reference:
        log.warning(
            "No readable CRS in %s: assuming %s, like the footprints of %s that lie there. "
            "Pass --crs to say which it is.",
            *(some(filled), reference.name, path_of(file.location).name),
        )
    return reference


def _borrowed_before(
    recipe: Recipe, file_stamp: str, headers: Mapping[str, Header], previous: Manifest | None
) -> Reference | None:
    """This saves opening the footprints again while they and the tiles that they lay on are the same."""
    if not previous or previous.recipe != recipe or previous.footprints_stamp != file_stamp or recipe.pdal_pipeline:
        return None
    sources = [source for source in previous.tiles.values() if source.header and source.header.point_count]
    if not sources or any(headers.get(source.path) != source.header for source in sources):
        return None
    wkt = (reference := sources[0].reference or previous.reference).wkt
    return Reference(wkt, reference.plan_unit_m) if wkt else None


def checked_footprints(manifest: Manifest, previous: Manifest | None) -> str | None:
    """The stamp of the footprints, if there are any."""
    recipe = manifest.recipe
    if not (file := footprint_file(recipe)):
        options = {
            "--id-column": recipe.id_column,
            "--layer": recipe.layer,
            "--footprints-encoding": recipe.footprints_encoding,
            "--footprints-shift": recipe.footprints_shift_m,
            "--whole-footprints": recipe.whole_footprints,
            "--build-unmapped": recipe.build_unmapped,
            "--height-column": recipe.height_column,
            "--storeys-column": recipe.storeys_column,
        }
        if given := [option for option, value in options.items() if value]:
            raise RoofwrightError(f"{given[0]} is about the footprints. Give those with --footprints.")
        return None
    if not (file_stamp := footprints_stamp(file.location)):
        raise RoofwrightError(f"{file.location} does not exist. Give --footprints a file of building polygons.")
    boxes = {source.bounds for source in manifest.tiles.values() if source.bounds}
    if previous and (footprint_file(previous.recipe), previous.footprints_stamp) == (file, file_stamp):
        checked = {source.bounds for source in previous.tiles.values() if source.bounds}
        if previous.reference == manifest.reference and checked and checked <= boxes:
            return file_stamp
    from roofwright.io.footprints import check_footprints  # GDAL is slow to load

    check_footprints(file, manifest.reference, sorted(boxes), _sampled_boxes(manifest))
    return file_stamp


def footprints_stamp(location: str) -> str | None:
    """None if there is no such file."""
    if not is_url(location):
        return stamp(Path(location))
    version = remote_version(location)
    return fingerprint(version, [remote_version(url) for url in side_urls(location)]) if version else None


def _sampled_boxes(manifest: Manifest) -> Iterator[Box]:
    """Where some of the files' points really are, in case their headers are wrong."""
    sources = {source.path: source for source in manifest.tiles.values() if source.bounds and not source.error}
    for source in list(sources.values())[:SAMPLED_FILES]:
        with suppress(RoofwrightError):
            places = np.pad(reader_of(source.path).sample_places(source.path, SAMPLES), ((0, 0), (0, 1)))
            if len(places) and not manifest.recipe.pdal_pipeline:
                yield bounds_of(in_metres(places, source.reference or manifest.reference, manifest.reference))
