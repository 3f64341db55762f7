"""Checking the footprints before a run starts: that they can be read, and that they lie where the points do."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.files import fingerprint, stamp
from roofwright.io.clouds import reader_of
from roofwright.io.crs import in_metres
from roofwright.io.footprint_file import FootprintFile, side_urls
from roofwright.io.header import bounds_of
from roofwright.io.locations import is_url, remote_version
from roofwright.store.manifest import Box, Manifest, Recipe

SAMPLED_FILES, SAMPLES = 20, 64


def footprint_file(recipe: Recipe) -> FootprintFile | None:
    choices = recipe.layer, recipe.id_column, recipe.footprints_encoding, recipe.footprints_shift_m
    return FootprintFile(recipe.footprints, *choices) if recipe.footprints else None


def checked_footprints(manifest: Manifest, previous: Manifest | None) -> str | None:
    """The stamp of the footprints, if there are any."""
    recipe = manifest.recipe
    if not (file := footprint_file(recipe)):
        options = {
            "--id-column": recipe.id_column,
            "--layer": recipe.layer,
            "--footprints-encoding": recipe.footprints_encoding,
            "--footprints-shift": recipe.footprints_shift_m,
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
