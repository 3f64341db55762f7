"""Points and footprints → the roofs that have no footprint."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from roofwright.engine.build import Build, Stage
from roofwright.engine.workers import Job
from roofwright.io.crs import Reference
from roofwright.stages.buildings import named_by_position
from roofwright.stages.classes import classified_survey, read_in
from roofwright.stages.footprints import ownership
from roofwright.stages.published import published
from roofwright.stages.seams import levelled, steps_around
from roofwright.store.columns import write_table
from roofwright.store.footprints import FootprintIndex
from roofwright.store.records import Facts, Record
from roofwright.survey.windows import Survey

log = logging.getLogger(__name__)

TABLE = "unmapped_roofs"
SCHEMA = pa.schema(
    {
        **dict.fromkeys(("roof_id", "tile"), pa.string()),
        **dict.fromkeys(("area_m2", "height_m", "ground_z"), pa.float64()),
        "attached_to": pa.string(),
        "flags": pa.list_(pa.string()),
        "survey": pa.string(),
        "survey_date": pa.date32(),
        "geometry": pa.binary(),
    }
)


class Unmapped(Stage):
    """No building depends on it, so a tile that reads further for it becomes stale no more often."""

    name = "unmapped"
    tables = (TABLE,)

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        """It takes the points and the footprints as they are, like the database that asks for it."""

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        if not _can_search(build) or tile not in build.needed(published):
            return None
        window, survey = facts.get("window"), build.needed(classified_survey)
        own = survey.box(tile) if tile in survey.numbers else None
        footprints = build.needed(ownership).digest_in(window)
        return own, read_in(build, window), footprints, steps_around(build, tile), build.manifest.reference

    def job(self, build: Build, tile: str) -> Job:
        survey = levelled(build.needed(classified_survey), steps_around(build, tile))
        return Job(partial(list_roofs, survey, tile, build.needed(ownership).index, build.manifest.reference))


UNMAPPED = Unmapped()


def update_unmapped(build: Build) -> None:
    """While some tiles are not read, the roofs stay as they were last found."""
    if _can_search(build) or not build.manifest.recipe.footprints:
        build.update(UNMAPPED, build.tiles)
    for tile in build.made.get(UNMAPPED.name, ()):
        if (record := build.current(UNMAPPED, tile)) and record.error:
            log.warning("Tile %s was not searched for roofs without a footprint: %s", tile, record.error)


def searched_tiles(build: Build) -> dict[str, Record]:
    """The published tiles whose unmapped roofs are known."""
    records = {tile: build.stored(UNMAPPED, tile) for tile in build.needed(published)}
    return {
        tile: each for tile, each in records.items() if each and not each.error and build.manifest.recipe.footprints
    }


def list_roofs(survey: Survey, tile: str, footprints: FootprintIndex, reference: Reference) -> Facts:
    """A raster's sloping walls are left as they are: to sharpen them costs more than the whole search."""
    from roofwright.segment.unmapped import Register
    from roofwright.survey.unmapped import UnmappedSearch

    found, window = UnmappedSearch(footprints).run(survey, tile, lambda cloud: cloud)
    register = Register(footprints.read(window) if window and found else {})
    rows = [
        {
            "roof_id": roof.id,
            "tile": tile,
            "area_m2": round(roof.cloud.outline.area, 2),
            "height_m": round(register.height_of(roof.cloud), 2),
            "ground_z": round(roof.cloud.ground_z, 2),
            "attached_to": register.attached_to(roof.cloud.outline),
            "flags": roof.cloud.flags,
            "survey": roof.survey,
            "survey_date": roof.survey_date,
            "geometry": shapely.transform(roof.cloud.outline, lambda xy: np.divide(xy, reference.plan_unit_m)).wkb,
        }
        for roof in named_by_position(found)
    ]
    write_table(survey.city.table(TABLE, tile), pa.Table.from_pylist(rows, SCHEMA), reference)
    return {"roof_count": len(rows), "area_m2": sum(row["area_m2"] for row in rows), "window": window}


def _can_search(build: Build) -> bool:
    return bool(build.manifest.recipe.footprints and build.shared(classified_survey) and build.shared(ownership))
