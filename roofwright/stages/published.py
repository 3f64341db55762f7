"""Which tiles are in the city's database and exports.

A tile's results stay in until new ones replace them, or it fails or is removed. So neither an upgrade nor a run over a
few tiles takes buildings away.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import orjson
import pyarrow.parquet as pq

from roofwright.engine.build import Build, CityStage
from roofwright.segment.flags import NO_FOOTPRINT
from roofwright.stages.buildings import BUILDINGS
from roofwright.stages.footprints import FOOTPRINTS, ownership
from roofwright.stages.solids import SOLIDS
from roofwright.stages.state import kept_results, tile_state
from roofwright.store.columns import read_table
from roofwright.store.footprints import read_outlines
from roofwright.store.records import WHOLE_CITY, Record


class Gathering(CityStage):
    """A stage that joins the results of the published tiles."""

    hashes_files = False

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        """Tiles are taken as they are, so that trying one tile does not build the whole city, unless they clash."""
        if _behind(build):
            build.update(BUILDINGS, [])  # which settles the tile of each footprint
        build.update(FOOTPRINTS, [WHOLE_CITY])
        tried: set[str] = set()
        while misfits := sorted(_misfits(build) - tried):
            build.update(SOLIDS, misfits)
            tried.update(misfits)


def published(build: Build) -> dict[str, Record]:
    """The record of each published tile's solids."""
    return {
        tile: record
        for tile in build.tiles
        if (record := kept_results(build, tile)) and (build.done(SOLIDS, tile) or not _failed(build, tile))
    }


def _failed(build: Build, tile: str) -> bool:
    return tile_state(build, tile).state == "failed"


def _behind(build: Build) -> list[str]:
    """The tiles whose solids were made, or begun, from something else than today's inputs."""
    outrun = [tile for tile in build.tiles if not build.done(SOLIDS, tile)]
    return [tile for tile in outrun if build.city.record(SOLIDS.name, tile).exists() and not _failed(build, tile)]


def _misfits(build: Build) -> set[str]:
    """Those that cannot stand beside the rest: half replaced, in another CRS, or with another tile's buildings."""
    if not (behind := _behind(build)):
        return set()
    misfits = {tile for tile in behind if not kept_results(build, tile) or not _has_city_crs(build, tile)}
    whole = set(behind) - misfits
    if build.manifest.recipe.footprints:
        owned = build.needed(ownership)
        ids = {tile: _ids(build, tile) - _unmapped_ids(build, tile) for tile in whole}
        misfits |= {tile for tile in whole if ids[tile] != set(read_outlines(build.city, owned.of(tile)))}
        if not build.manifest.recipe.build_unmapped:
            return misfits
    uses = Counter(building for tile in build.needed(published) for building in _ids(build, tile))
    return misfits | {tile for tile in whole if any(uses[building] > 1 for building in _ids(build, tile))}


def _ids(build: Build, tile: str) -> set[str]:
    return set(read_table(build.city.table("buildings", tile), ["building_id"])["building_id"].to_pylist())


def _unmapped_ids(build: Build, tile: str) -> set[str]:
    """None once they are no longer asked for, so that a tile which holds some is made again."""
    if not build.manifest.recipe.build_unmapped:
        return set()
    rows = read_table(build.city.table("buildings", tile), ["building_id", "flags"]).to_pylist()
    return {row["building_id"] for row in rows if NO_FOOTPRINT in row.get("flags", ())}


def _has_city_crs(build: Build, tile: str) -> bool:
    geo = orjson.loads(pq.read_schema(build.city.table("buildings", tile)).metadata[b"geo"])
    return geo["columns"]["geometry"]["crs"] == build.manifest.reference.projjson
