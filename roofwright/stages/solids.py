"""Buildings → solids, with their wireframes, roof faces and measures, and a picture of the tile."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from roofwright.io.crs import Reference
from roofwright.reconstruct.settings import Settings
from roofwright.render import plan_picture, png_bytes
from roofwright.stages.build import Build, Stage, Tally
from roofwright.stages.buildings import BUILDINGS, TABLE
from roofwright.stages.workers import Job
from roofwright.store import results
from roofwright.store.building_points import read_batch
from roofwright.store.city import City
from roofwright.store.columns import row_count
from roofwright.store.files import replacing
from roofwright.store.records import Facts


class Solids(Stage):
    name = "solids"
    tables = (*results.TABLES, "previews")
    code = ("*.py", "reconstruct/**/*.py", "stages/solids.py", "store/results.py")

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(BUILDINGS, tiles)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        # The method is left out while `auto` has only `planes` to choose from.
        buildings = build.done(BUILDINGS, tile)
        return buildings and (buildings.digest, build.manifest.recipe.settings, build.manifest.reference)

    def job(self, build: Build, tile: str) -> Job:
        source, reference = build.city.table(TABLE, tile), build.manifest.reference
        parts = [
            partial(reconstruct_batch, source, batch, tile, build.manifest.recipe.settings, reference.units_m)
            for batch in range(build.facts(BUILDINGS, tile)["batch_count"])
        ]
        return Job(partial(write_tile, build.city, tile, reference), parts)

    def tallies(self, build: Build, tile: str, facts: Facts) -> list[Tally]:
        return [
            Tally(
                "rows", build.facts(BUILDINGS, tile)["building_count"], row_count(build.city.table("buildings", tile))
            ),
            Tally("buildings with a solid", facts["ok_count"] + facts["fallback_count"], facts["with_solid_count"]),
        ]


SOLIDS = Solids()


def reconstruct_batch(
    source: Path, batch: int, tile: str, settings: Settings, units_m: results.Units
) -> dict[str, pa.Table]:
    from roofwright.reconstruct.building import reconstruct_building

    outcomes = [
        results.unbuilt(building.id, tile, building.cloud.outline, "failed", building.error)
        if building.error
        else results.Result(building.id, tile, building.cloud.outline, reconstruct_building(building.cloud, settings))
        for building in read_batch(source, batch)
    ]
    return results.result_tables(outcomes, units_m)


def write_tile(city: City, tile: str, reference: Reference, *batches: dict[str, pa.Table]) -> Facts:
    batches = batches or (results.result_tables([], reference.units_m),)
    tables = {name: pa.concat_tables([batch[name] for batch in batches]) for name in results.TABLES}
    results.write_results(city, tile, tables, reference)
    solids, keys = results.solids_of(tables["solids"]), tables["solids"].select(["building_id", "lod"]).to_pylist()
    best_lod = {key["building_id"]: key["lod"] for key in keys}  # levels come in rising order
    best = [solid for solid, key in zip(solids, keys, strict=True) if best_lod[key["building_id"]] == key["lod"]]
    with replacing(city.table("previews", tile)) as draft:
        draft.write_bytes(png_bytes(plan_picture(best)))
    statuses = Counter(tables["buildings"]["status"].to_pylist())
    rmse_m = tables["buildings"]["rmse_m"].drop_null().to_numpy()
    vertices = np.vstack([solid.vertices for solid in solids]) if solids else None
    return {
        **{f"{status}_count": statuses[status] for status in results.STATUSES},
        **{f"rmse_p{p}_m": round(float(np.percentile(rmse_m, p)), 3) if len(rmse_m) else None for p in (50, 95)},
        "with_solid_count": len(best_lod),
        "extent": None if vertices is None else [*vertices.min(axis=0).tolist(), *vertices.max(axis=0).tolist()],
    }
