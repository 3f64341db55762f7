"""From what the user asked for to a manifest. Nothing is written here, so a refusal leaves no trace."""

from __future__ import annotations

import json
import logging
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.io import pdal
from roofwright.io.clouds import KINDS, reader_of
from roofwright.io.crs import Reference, in_metres, parse_reference
from roofwright.io.header import Header, bounds_of
from roofwright.store.manifest import FORMAT_VERSION, Box, Cell, Manifest, Recipe, Source
from roofwright.survey import cells
from roofwright.survey.crs_agreement import CrsOptions, settle
from roofwright.survey.discovery import list_files, name_tiles
from roofwright.survey.footprint_check import borrowed_reference, checked_footprints
from roofwright.survey.given_dates import given_dates
from roofwright.survey.headers import read_headers
from roofwright.survey.removals import checked_listing
from roofwright.survey.terrain_model import with_terrain

__all__ = ["list_files", "plan_city"]

log = logging.getLogger(__name__)

LISTED_ERRORS = 5

Tiles = dict[str, Source]


def plan_city(recipe: Recipe, previous: Manifest | None = None, unsettled: Collection[str] = ()) -> Manifest:
    """Find the tiles, read their headers, and settle the CRS. A file that cannot be used is kept, with the reason.

    The city's `previous` manifest keeps the tiles' names stable, and saves opening files again. `unsettled` files are
    still being copied: they stay as that manifest has them, or are left out.
    """
    filters = _pdal_filters(recipe)
    options, filtered = _options(recipe, filters)
    before: dict[str, Tiles] = defaultdict(dict)
    for tile, source in previous.tiles.items() if previous else ():
        before[source.path][tile] = source
    listing = checked_listing(recipe, previous)
    stamps = {path: stamp for path, stamp in listing.stamps.items() if path not in unsettled or path in before}
    stamps |= {path: _first(before[path]).stamp for path in stamps if path in unsettled}
    seen = read_headers(stamps, listing.named, previous and _trusted(previous, unsettled))
    headers = {path: each for path, each in seen.headers.items() if not each.fault}
    settled = settle(headers, replace(options, crs=options.crs or borrowed_reference(recipe, headers, previous)))
    errors = seen.errors | settled.errors
    paths = [path for path in stamps if path in seen.headers or path in errors]
    _refuse_unusable(recipe, paths, errors)
    known = {path: cell.of if (cell := _first(tiles).cell) else next(iter(tiles)) for path, tiles in before.items()}
    city, tiles, dates = settled.city, Tiles(), given_dates(recipe, paths, previous)
    for path, name in name_tiles(paths, known).items():
        header, own = seen.headers.get(path), settled.own.get(path, city)
        source = Source(path, stamps[path], _bounds(header, own, city), errors.get(path), date=dates.get(path))
        if header and not source.error:
            read_as = Reference(filtered.wkt, filtered.plan_unit_m, own.units_m[2]) if filtered else own
            source = replace(source, header=header, reference=None if read_as == city else read_as)
        if previous and previous.reference == city and _is_cut_alike(source, before.get(path)):
            tiles |= before[path]
        elif _was_whole(source, before.get(path)):
            tiles[name] = source
        else:
            tiles |= _cut(name, source, own, city)
    manifest = Manifest(recipe, city, dict(sorted(tiles.items())), strays=seen.strays)
    manifest = with_terrain(manifest, previous)
    stamp = checked_footprints(manifest, previous)
    return replace(manifest, footprints_stamp=stamp, pdal_filters=json.dumps(filters) if filters else None)


def _trusted(previous: Manifest, unsettled: Collection[str]) -> Manifest:
    """Less the headers that an earlier release read, which may have missed some of a CRS."""
    if previous.format_version == FORMAT_VERSION:
        return previous
    return replace(previous, tiles={tile: each for tile, each in previous.tiles.items() if each.path in unsettled})


def _pdal_filters(recipe: Recipe) -> list[pdal.Stage]:
    if not recipe.pdal_pipeline:
        return []
    filters, has_others = pdal.read_pipeline(Path(recipe.pdal_pipeline))
    if has_others:
        log.warning("Of %s only the filters are used: each tile takes the reader's place.", recipe.pdal_pipeline)
    return filters


def _options(recipe: Recipe, filters: Sequence[pdal.Stage]) -> tuple[CrsOptions, Reference | None]:
    """With the CRS that the filters leave the points in, if they reproject them."""
    filters_from, filters_to = pdal.reprojection(filters)
    filtered = parse_reference(filters_to, "The pipeline's out_srs") if filters_to else None
    crs = parse_reference(text, degrees=True) if (text := recipe.crs or filters_from) else None
    target = parse_reference(recipe.target_crs, "--target-crs") if recipe.target_crs else filtered
    return CrsOptions(crs, recipe.units_m, target), filtered


def _refuse_unusable(recipe: Recipe, paths: Sequence[str], errors: dict[str, str]) -> None:
    if not paths:
        raise RoofwrightError(f"No whole {KINDS} file is in {', '.join(recipe.inputs)}. Name the tiles.")
    if len(errors) == len(paths):
        lines = [errors[path] for path in paths[:LISTED_ERRORS]]
        others = [f"None of the {len(paths) - len(lines):,} other files can be used either."]
        raise RoofwrightError("\n".join(lines + others * (len(paths) > len(lines))))


def _bounds(header: Header | None, own: Reference, city: Reference) -> Box | None:
    if not header or not header.point_count:
        return None
    x0, y0, x1, y1 = header.bounds
    corners = in_metres(np.array([(x0, y0, 0), (x1, y0, 0), (x0, y1, 0), (x1, y1, 0)]), own, city)
    return bounds_of(corners) if np.isfinite(corners).all() else None


def _is_cut_alike(source: Source, before: Tiles | None) -> bool:
    first = before and _first(before)
    return bool(first and first.cell and replace(first, cell=None, bounds=source.bounds) == source)


def _was_whole(source: Source, before: Tiles | None) -> bool:
    """A large file that a city has as one tile, from before there were cells, stays so until it changes."""
    first = before and _first(before)
    return bool(first and not first.cell and not first.error and first.stamp == source.stamp)


def _cut(name: str, source: Source, own: Reference, city: Reference) -> Tiles:
    """The file as one tile, or as the cells of a large one."""
    if not (source.header and source.bounds) or (count := cells.cell_count(source.header.point_count)) == 1:
        return {name: source}
    try:
        places = reader_of(source.path).sample_places(source.path, cells.SAMPLES_A_CELL * count)
    except RoofwrightError as error:
        return {name: replace(source, error=str(error), header=None)}
    places = in_metres(np.pad(places, ((0, 0), (0, 1))), own, city)[:, :2]
    boxes = cells.cut_cells(places[np.isfinite(places).all(axis=1)], source.bounds, count)
    low, high = source.bounds[:2], source.bounds[2:]
    return {
        # No file's tile has a ~ in its name.
        f"{name}~{number:0{len(str(len(boxes)))}}": replace(
            source, bounds=bounds_of(np.clip(np.reshape(box, (2, 2)), low, high)), cell=Cell(name, box)
        )
        for number, box in enumerate(boxes, start=1)
    }


def _first(tiles: Tiles) -> Source:
    return next(iter(tiles.values()))
