"""The footprint file → footprints in the store, and the tile that each belongs to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from roofwright.engine.build import Build, CityStage
from roofwright.engine.workers import Job
from roofwright.files import fingerprint
from roofwright.io.footprint_table import NO_FOOTPRINTS
from roofwright.stages.points import POINTS, ingested_survey
from roofwright.store.city import City
from roofwright.store.footprints import (
    ATTRIBUTES,
    OUTLINES,
    FootprintIndex,
    add_footprints,
    have_heights,
    read_places,
    write_footprints,
)
from roofwright.store.manifest import Box, Manifest
from roofwright.store.parts import read_parts, write_parts
from roofwright.store.points import touches
from roofwright.store.records import WHOLE_CITY, Facts
from roofwright.survey.footprint_check import footprint_file
from roofwright.survey.windows import NO_TILE, nearest_tiles, owners

NO_ROWS = np.empty(0, np.int64)
SURROUNDINGS_M = 100.0


class Footprints(CityStage):
    name = "footprints"
    tables = (OUTLINES, ATTRIBUTES)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        manifest, file = build.manifest, footprint_file(build.manifest.recipe)
        stamp = file and (build.stamp(file.location) or manifest.footprints_stamp)
        choices = file and replace(file, location="")
        return stamp, choices, manifest.reference, build.shared(_surroundings) if facts.get("is_partial") else None

    def job(self, build: Build, tile: str) -> Job:
        basis = fingerprint(self.code, self.inputs(build, tile, {}))
        return Job(partial(ingest_footprints, build.city, build.manifest, build.needed(_surroundings), basis))


FOOTPRINTS = Footprints()


@dataclass(frozen=True, eq=False)
class Ownership:
    """The footprints of each tile, as rows of the stored tables. Those that touch no tile are under None.

    If such a footprint has a height it is built all the same, by the nearest tile. `is_outside` marks both kinds.
    """

    rows: dict[str | None, np.ndarray]
    hashes: np.ndarray
    boxes: np.ndarray
    index: FootprintIndex
    is_outside: np.ndarray

    def of(self, tile: str | None) -> np.ndarray:
        return self.rows.get(tile, NO_ROWS)

    def digest(self, tile: str | None) -> str:
        return fingerprint(np.sort(self.hashes[self.of(tile)]).tolist())

    def digest_in(self, window: Box | None) -> str | None:
        """Of the footprints that touch it, whichever tile owns them."""
        if not window:
            return None
        rows = self.index.rows_near(window)
        return fingerprint(np.sort(self.hashes[rows[touches(self.boxes[rows], window)]]).tolist())


def ownership(build: Build) -> Ownership | None:
    survey = build.shared(ingested_survey)
    if not survey or not build.done(FOOTPRINTS, WHOLE_CITY):
        return None
    boxes, anchors, hashes = read_places(build.city)
    owner = owners(survey.boxes, boxes, anchors)
    tiles: list[str | None] = list(survey.tiles)
    # What lies on a tile that could not be read is not off the survey, and its row should say so.
    sources, strays = build.manifest.tiles, np.flatnonzero(owner == NO_TILE)
    if unread := [tile for tile in sorted(set(sources) - set(tiles)) if sources[tile].bounds]:
        found = owners(np.array([sources[tile].bounds for tile in unread]), boxes[strays], anchors[strays])
        owner[strays] = np.where(found == NO_TILE, NO_TILE, found + len(tiles))
        tiles += unread
    is_outside, recipe = owner == NO_TILE, build.manifest.recipe
    if (recipe.height_column or recipe.storeys_column) and len(survey.tiles):
        extruded = np.flatnonzero(is_outside & np.isfinite(anchors[:, 0]) & have_heights(build.city))
        owner[extruded] = nearest_tiles(survey.boxes, anchors[extruded])
    order = np.argsort(owner, kind="stable")
    groups = np.split(order, np.searchsorted(owner[order], np.arange(len(tiles))))
    index = FootprintIndex.of(build.city, boxes)
    return Ownership(dict(zip([None, *tiles], groups, strict=True)), hashes, boxes, index, is_outside)


def ingest_footprints(city: City, manifest: Manifest, surroundings: Sequence[Box], basis: str) -> Facts:
    """Where a city only grows, a large file is read for the new tiles alone. Without a file, the tables are empty."""
    if not (file := footprint_file(manifest.recipe)):
        write_footprints(city, NO_FOOTPRINTS)
        return {"footprint_count": 0, "is_partial": False}
    from roofwright.io.footprints import read_footprints  # GDAL is slow to load

    path, count, is_partial = city.table(OUTLINES, WHOLE_CITY), None, True
    boxes = {repr(box): box for box in surroundings}
    if (last := read_parts(city, path, basis)) and last.keys.keys() <= boxes.keys():
        added = [box for key, box in boxes.items() if key not in last.keys]
        count = add_footprints(city, read_footprints(file, manifest.reference, added)[0]) if added else None
    if count is None:
        footprints, is_partial = read_footprints(file, manifest.reference, surroundings)
        write_footprints(city, footprints)
        count = len(footprints.ids)
    if is_partial:
        write_parts(city, path, basis, dict.fromkeys(boxes, ""), {})
    return {"footprint_count": count, "is_partial": is_partial}


def _surroundings(build: Build) -> list[Box]:
    """The tiles' boxes, rounded outwards so that it seldom matters whether they are a header's or the points' own."""
    boxes = [build.facts(POINTS, tile).get("bounds") or build.manifest.tiles[tile].bounds for tile in build.tiles]
    steps = np.reshape([box for box in boxes if box], (-1, 4)) / SURROUNDINGS_M
    rounded = np.hstack([np.floor(steps[:, :2] - 0.25), np.ceil(steps[:, 2:] + 0.25)]) * SURROUNDINGS_M
    return np.unique(rounded, axis=0).tolist()
