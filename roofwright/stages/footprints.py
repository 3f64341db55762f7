"""The footprint file → footprints in the store, and the tile that each belongs to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from roofwright.footprints import NO_FOOTPRINTS
from roofwright.stages.build import Build, CityStage
from roofwright.stages.survey import NO_TILE, ingested_survey, owners
from roofwright.stages.workers import Job
from roofwright.store.city import City
from roofwright.store.files import fingerprint
from roofwright.store.footprints import ATTRIBUTES, OUTLINES, read_places, write_footprints
from roofwright.store.manifest import Manifest
from roofwright.store.records import WHOLE_CITY, Facts

NO_ROWS = np.empty(0, np.int64)


class Footprints(CityStage):
    name = "footprints"
    tables = (OUTLINES, ATTRIBUTES)
    code = ("io/crs.py", "io/footprints.py", "store/footprints.py", "reconstruct/result.py")

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        manifest, path = build.manifest, build.manifest.recipe.footprints
        return path and (build.stamp(path) or manifest.footprints_stamp), manifest.recipe.id_column, manifest.reference

    def job(self, build: Build, tile: str) -> Job:
        return Job(partial(ingest_footprints, build.city, build.manifest))


FOOTPRINTS = Footprints()


@dataclass(frozen=True, eq=False)
class Ownership:
    """The footprints of each tile, as rows of the stored tables. Those that touch no tile are under None."""

    rows: dict[str | None, np.ndarray]
    hashes: np.ndarray

    def of(self, tile: str | None) -> np.ndarray:
        return self.rows.get(tile, NO_ROWS)

    def digest(self, tile: str | None) -> str:
        return fingerprint(np.sort(self.hashes[self.of(tile)]).tolist())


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
    order = np.argsort(owner, kind="stable")
    groups = np.split(order, np.searchsorted(owner[order], np.arange(len(tiles))))
    return Ownership(dict(zip([None, *tiles], groups, strict=True)), hashes)


def ingest_footprints(city: City, manifest: Manifest) -> Facts:
    """A city without footprints has the same tables, empty."""
    footprints = NO_FOOTPRINTS
    if path := manifest.recipe.footprints:
        from roofwright.io.footprints import read_footprints  # GDAL is slow to load

        footprints = read_footprints(Path(path), manifest.recipe.id_column, manifest.reference)
    write_footprints(city, footprints)
    return {"footprint_count": len(footprints.ids)}
