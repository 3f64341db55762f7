"""The finished tiles → the city's database."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from roofwright.engine.build import Build, CountCheck
from roofwright.engine.workers import Job
from roofwright.files import content_digest, fingerprint
from roofwright.paths import WORKSPACE
from roofwright.segment.flags import NO_FOOTPRINT
from roofwright.stages import unmapped
from roofwright.stages.areas import AREAS, update_areas
from roofwright.stages.classes import digests
from roofwright.stages.footprints import FOOTPRINTS, ownership
from roofwright.stages.published import Gathering, published
from roofwright.stages.state import tile_state, tiles_table
from roofwright.store import areas, results
from roofwright.store.city import City
from roofwright.store.columns import write_table
from roofwright.store.footprints import ATTRIBUTES, read_outlines
from roofwright.store.parts import read_parts, write_parts
from roofwright.store.records import WHOLE_CITY, Facts

VIEWS = WORKSPACE / "sql" / "views"
COPIED_TABLES = ("buildings", "roof_faces", "wireframe_edges", "solids")


class Database(Gathering):
    name = "database"

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        super().prepare(build, tiles)
        update_areas(build)
        unmapped.update_unmapped(build)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        if not (footprints := build.done(FOOTPRINTS, WHOLE_CITY)):
            return None
        return footprints.digest, _keys(build), tiles_table(build).to_pylist(), build.manifest.reference

    def job(self, build: Build, tile: str) -> Job:
        return Job(partial(_write, build, self.code))

    def files(self, city: City, tile: str) -> list[Path]:
        return [city.database]

    def count_checks(self, build: Build, tile: str, facts: Facts) -> list[CountCheck]:
        records = build.needed(published).values()
        stored = sum(record.facts[f"{status}_count"] for record in records for status in results.STATUSES)
        count_checks = [
            CountCheck("rows", stored + facts["unbuilt_count"], facts["building_count"]),
            CountCheck("distinct ids", facts["building_count"], facts["id_count"]),
        ]
        if build.manifest.recipe.footprints and all(tile_state(build, each).state != "pending" for each in build.tiles):
            mapped_count = facts["building_count"] - facts["flag_counts"].get(NO_FOOTPRINT, 0)
            count_checks.append(
                CountCheck("footprints", build.facts(FOOTPRINTS, tile)["footprint_count"], mapped_count)
            )
        return count_checks


DATABASE = Database()


def _write(build: Build, code: str) -> Facts:
    from roofwright.store.database import CannotKeep, Kept, write_database

    city, unbuilt, reference = build.city, _unbuilt(build), build.manifest.reference
    results.write_results(city, WHOLE_CITY, results.result_tables(unbuilt, reference.units_m), reference)
    write_table(city.table(unmapped.TABLE, WHOLE_CITY), unmapped.SCHEMA.empty_table(), reference)  # for its columns
    keys, basis, totals, replaced = _keys(build), fingerprint(code, reference), None, 0
    if parts := read_parts(city, city.database, basis):
        same = parts.same(keys)
        replaced = parts.notes["replaced_count"] + len(parts.keys) - len(same)
        if replaced < len(same):  # deleted rows may leave holes, so now and then the file is written whole
            kept = Kept(parts.stamp, same, (*COPIED_TABLES, areas.TABLE, unmapped.TABLE))
            with suppress(CannotKeep):
                totals = write_database(city.database, _tables(build, sorted(keys.keys() - same)), VIEWS, kept)
    if not totals:
        totals, replaced = write_database(city.database, _tables(build, list(keys)), VIEWS), 0
    if totals["id_count"] == totals["building_count"]:  # since rows are deleted by their ids
        write_parts(city, city.database, basis, keys, {"replaced_count": replaced})
    unbuilt_digest = content_digest([city.table("buildings", WHOLE_CITY)])
    return totals | {"unbuilt_count": len(unbuilt), "unbuilt_digest": unbuilt_digest}


def _keys(build: Build) -> dict[str, str]:
    """For each published tile, a hash of all its rows."""
    solids = build.needed(published)
    measured = digests(build, AREAS, solids)
    roofs = {tile: record.digest for tile, record in unmapped.searched_tiles(build).items()}
    return {tile: fingerprint(record.digest, measured.get(tile), roofs.get(tile)) for tile, record in solids.items()}


def _tables(build: Build, tiles: Sequence[str]) -> dict[str, Sequence[Path] | pa.Table]:
    """The rows of these tiles, and all that belongs to none."""
    city, reference, searched = build.city, build.manifest.reference, unmapped.searched_tiles(build)
    plan_unit_m, _, height_unit_m = reference.units_m
    wkt = pa.array([reference.wkt], pa.string())
    return {
        **{name: [city.table(name, tile) for tile in (*tiles, WHOLE_CITY)] for name in COPIED_TABLES},
        ATTRIBUTES: [city.table(ATTRIBUTES, WHOLE_CITY)],
        "tiles": tiles_table(build),
        areas.TABLE: [city.table(areas.TABLE, tile) for tile in digests(build, AREAS, tiles)] or areas.NO_AREAS,
        unmapped.TABLE: [city.table(unmapped.TABLE, tile) for tile in (*filter(searched.get, tiles), WHOLE_CITY)],
        "reference": pa.table({"wkt": wkt, "plan_unit_m": [plan_unit_m], "height_unit_m": [height_unit_m]}),
    }


def _unbuilt(build: Build) -> list[results.Result]:
    """A row for each footprint that no tile will ever give one."""
    if not (owned := build.shared(ownership)):
        return []
    rows = [
        results.unbuilt(building_id, None, outline, "no_points", _why_outside(outline.is_empty))
        for building_id, outline in read_outlines(build.city, owned.of(None)).items()
    ]
    for tile in build.tiles:
        if (state := tile_state(build, tile)).state == "failed" and tile not in build.needed(published):
            outlines = read_outlines(build.city, owned.of(tile)).items()
            rows += [
                results.unbuilt(i, tile, outline, "failed", f"its tile failed: {state.reason}")
                for i, outline in outlines
            ]
    return rows


def _why_outside(is_empty: bool) -> str:
    return "the footprint has no area" if is_empty else "the footprint lies outside the survey"
