"""The solids of a tile and of its neighbours → the areas of each building's ground, roofs and walls."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from roofwright.engine.build import Build, Stage
from roofwright.engine.workers import Job
from roofwright.geometry.envelope import PARTY_GAP_M, envelope_areas
from roofwright.reconstruct.roof_type import FLAT_DEG
from roofwright.stages.published import published
from roofwright.store.areas import TABLE, areas_table
from roofwright.store.city import City
from roofwright.store.columns import read_table, write_table
from roofwright.store.manifest import Box
from roofwright.store.points import touches
from roofwright.store.records import Facts
from roofwright.store.results import solids_of
from roofwright.survey.windows import around

log = logging.getLogger(__name__)


class Areas(Stage):
    """It takes the published solids as they are, so a stale tile has areas too, and shares walls with a new one."""

    name = "areas"
    tables = (TABLE,)

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        """The database has settled which tiles are published before it asks for their areas."""

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        if (others := build.needed(_neighbours).get(tile)) is None:
            return None
        return {each: build.needed(published)[each].digest for each in (tile, *others)}

    def job(self, build: Build, tile: str) -> Job:
        return Job(partial(measure_tile, build.city, tile, build.needed(_neighbours)[tile]))


AREAS = Areas()


def update_areas(build: Build) -> None:
    build.update(AREAS, build.tiles)
    for tile in build.made[AREAS.name]:
        if (record := build.current(AREAS, tile)) and record.error:
            log.warning("The buildings of tile %s have no areas: %s", tile, record.error)


def measure_tile(city: City, tile: str, others: Sequence[str]) -> Facts:
    own = _best_solids(city, tile)
    ids = pc.unique(own["building_id"])
    reach = around(_boxes(own), PARTY_GAP_M)
    near = [_best_solids(city, other, reach) for other in others]
    owners = pc.index_in(own["building_id"], ids).to_pylist() + [len(ids)] * sum(map(len, near))
    areas_m2 = envelope_areas(solids_of(pa.concat_tables([own, *near])), np.array(owners), len(ids), FLAT_DEG)
    write_table(city.table(TABLE, tile), areas_table(ids.to_pylist(), areas_m2))
    return {}


def _best_solids(city: City, tile: str, window: Box | None = None) -> pa.Table:
    """The rows of each building's highest level of detail, or those of them that touch a window."""
    solids = read_table(city.table("solids", tile))
    keys = list(zip(solids["building_id"].to_pylist(), solids["lod"].to_pylist(), strict=True))
    best_lod = dict(keys)  # levels come in rising order
    is_best = np.array([best_lod[building_id] == lod for building_id, lod in keys])
    return solids.filter(is_best & touches(_boxes(solids), window) if window else is_best)


def _boxes(solids: pa.Table) -> np.ndarray:
    vertices = solids["vertices"].combine_chunks()
    xy = np.from_dlpack(vertices.values).reshape(-1, 3)[:, :2]
    starts = np.from_dlpack(vertices.offsets)[:-1].astype(np.int64) // 3
    return np.hstack([np.minimum.reduceat(xy, starts), np.maximum.reduceat(xy, starts)])


def _neighbours(build: Build) -> dict[str, list[str]]:
    """For each published tile that has a solid, the others whose solids may touch its own."""
    extents = {tile: extent for tile, record in build.needed(published).items() if (extent := record.facts["extent"])}
    tiles, boxes = list(extents), np.reshape(list(extents.values()), (-1, 6))[:, [0, 1, 3, 4]]
    reaches = shapely.box(*(boxes + np.array([-1, -1, 1, 1]) * PARTY_GAP_M).T)
    found: dict[str, list[str]] = {tile: [] for tile in tiles}
    for own, other in sorted(shapely.STRtree(shapely.box(*boxes.T)).query(reaches).T.tolist()):
        if own != other:
            found[tiles[own]].append(tiles[other])
    return found
