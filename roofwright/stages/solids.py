"""Buildings → solids, with their wireframes, roof faces and measures, and a picture of the tile."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from roofwright.engine.build import Build, CountCheck, Stage
from roofwright.engine.workers import Job
from roofwright.errors import explain
from roofwright.files import fingerprint, replacing
from roofwright.geometry.render import plan_picture, png_bytes
from roofwright.geometry.sketch import Sketched
from roofwright.io.crs import Reference
from roofwright.reconstruct.methods import SKETCHERS, reconstruct
from roofwright.reconstruct.settings import Settings
from roofwright.stages import reuse
from roofwright.stages.buildings import BUILDINGS, TABLE
from roofwright.stages.completions import COMPLETIONS
from roofwright.stages.extrusions import extruded
from roofwright.stages.wireframes import WIREFRAMES, method_of
from roofwright.store import generated_points, results, sketches
from roofwright.store.building_points import Building, read_batch
from roofwright.store.city import City
from roofwright.store.columns import row_count
from roofwright.store.records import Facts

log = logging.getLogger(__name__)

SOURCES = (BUILDINGS, WIREFRAMES, COMPLETIONS)


@dataclass(frozen=True)
class TileSettings:
    """How one tile's buildings are to be built and labelled."""

    tile: str
    settings: Settings
    method: str
    is_traced: bool  # whether outlines come from the points, and may grow with generated ones
    units_m: results.Units
    model_version: str | None
    unsketched: str | None  # the `choice` of a building that the network was not asked about


class Solids(Stage):
    name = "solids"
    tables = (*results.TABLES, "previews", reuse.SOLID_KEYS)

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(WIREFRAMES, tiles)
        build.update(COMPLETIONS, tiles)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        digests = [record.digest for stage in SOURCES if (record := build.done(stage, tile))]
        if len(digests) < len(SOURCES):
            return None
        return digests, _tile_settings(build, tile), build.manifest.reference

    def job(self, build: Build, tile: str) -> Job:
        given = _tile_settings(build, tile)
        parts = [
            partial(reconstruct_batch, build.city, batch, given, fingerprint(self.code, given))
            for batch in range(build.facts(BUILDINGS, tile)["batch_count"])
        ]
        return Job(partial(write_tile, build.city, tile, build.manifest.reference), parts)

    def files(self, city: City, tile: str) -> list[Path]:
        return [city.table(table, tile) for table in self.tables if table != reuse.SOLID_KEYS]

    def count_checks(self, build: Build, tile: str, facts: Facts) -> list[CountCheck]:
        return [
            CountCheck(
                "rows", build.facts(BUILDINGS, tile)["building_count"], row_count(build.city.table("buildings", tile))
            ),
            CountCheck(
                "buildings with a solid", facts["ok_count"] + facts["fallback_count"], facts["with_solid_count"]
            ),
        ]


SOLIDS = Solids()


def _tile_settings(build: Build, tile: str) -> TileSettings:
    version, manifest = build.facts(WIREFRAMES, tile)["model_version"], build.manifest
    method, recipe = method_of(build), manifest.recipe
    unsketched = "network not needed" if method in SKETCHERS else None
    return TileSettings(
        tile, recipe.settings, method, not recipe.footprints, manifest.reference.units_m, version, unsketched
    )


def reconstruct_batch(city: City, batch: int, given: TileSettings, basis: str) -> dict[str, pa.Table]:
    """Those of its buildings that are as they were keep their rows."""
    sketched = sketches.read_sketches(city.table(sketches.TABLE, given.tile), batch)
    generated = generated_points.read_generated(city.table(generated_points.TABLE, given.tile), batch)
    buildings = read_batch(city.table(TABLE, given.tile), batch)
    keys = {each.id: _key(each, basis, sketched.get(each.id), generated.get(each.id)) for each in buildings}
    kept = reuse.kept_results(city, given.tile, list(keys.values()))
    known = set(kept["buildings"]["building_id"].to_pylist() if kept else ())
    outcomes = [
        replace(
            _outcome(each, sketched.get(each.id), generated.get(each.id), given),
            model_version=given.model_version,
            survey=each.survey,
            survey_date=each.survey_date,
        )
        for each in buildings
        if each.id not in known
    ]
    tables = results.result_tables(outcomes, given.units_m)
    if kept:
        tables = {name: reuse.in_order(list(keys), table, kept[name]) for name, table in tables.items()}
    return tables | {reuse.SOLID_KEYS: reuse.keys_table(keys)}


def _key(building: Building, basis: str, sketched: Sketched | None, generated: np.ndarray | None) -> str:
    arrays = [*(vars(sketched.sketch).values() if sketched else ()), *([] if generated is None else [generated])]
    return reuse.key_of(building, basis + (sketched.why if sketched else ""), arrays)


def _outcome(
    building: Building, sketched: Sketched | None, generated: np.ndarray | None, given: TileSettings
) -> results.Result:
    if building.error:
        return results.unbuilt(building.id, given.tile, building.cloud.outline, "failed", building.error)
    cloud = building.cloud
    if building.given_height:
        return results.Result(building.id, given.tile, cloud.given_outline, extruded(building, building.given_height))
    if generated is not None:
        from roofwright.reconstruct.completion.generated import with_generated  # loads SciPy's graphs

        try:
            cloud = with_generated(cloud, generated, given.is_traced)
        except Exception as error:  # one bad building must not take its tile with it
            log.warning("Building %s is built without its generated points: %s", building.id, explain(error))
    built = reconstruct(cloud, given.settings, given.method, sketched)
    built = replace(built, choice=built.choice or given.unsketched)
    return results.Result(building.id, given.tile, cloud.given_outline, built)


def write_tile(city: City, tile: str, reference: Reference, *batches: dict[str, pa.Table]) -> Facts:
    batches = batches or (results.result_tables([], reference.units_m) | {reuse.SOLID_KEYS: reuse.keys_table({})},)
    tables = {name: pa.concat_tables([batch[name] for batch in batches]) for name in results.TABLES}
    results.write_results(city, tile, tables, reference)
    reuse.write_keys(city, tile, pa.concat_tables([batch[reuse.SOLID_KEYS] for batch in batches]))
    solids, keys = results.solids_of(tables["solids"]), tables["solids"].select(["building_id", "lod"]).to_pylist()
    best_lod = {key["building_id"]: key["lod"] for key in keys}  # levels come in rising order
    best = [solid for solid, key in zip(solids, keys, strict=True) if best_lod[key["building_id"]] == key["lod"]]
    with replacing(city.table("previews", tile)) as draft:
        draft.write_bytes(png_bytes(plan_picture(best)))
    statuses = Counter(tables["buildings"]["status"].to_pylist())
    flags = [row for row in tables["buildings"]["flags"].to_pylist() if row]
    rmse_m = tables["buildings"]["rmse_m"].drop_null().to_numpy()
    vertices = np.vstack([solid.vertices for solid in solids]) if solids else None
    return {
        **{f"{status}_count": statuses[status] for status in results.STATUSES},
        **{f"rmse_p{p}_m": round(float(np.percentile(rmse_m, p)), 3) if len(rmse_m) else None for p in (50, 95)},
        "network_roof_count": sum(method in SKETCHERS for method in tables["buildings"]["method"].to_pylist()),
        "flagged_count": len(flags),
        "flag_counts": dict(sorted(Counter(flag for row in flags for flag in row).items())),
        "with_solid_count": len(best_lod),
        "extent": None if vertices is None else [*vertices.min(axis=0).tolist(), *vertices.max(axis=0).tolist()],
    }
