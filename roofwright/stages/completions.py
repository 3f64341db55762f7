"""Buildings → generated points for what the scan could not see. They are kept apart from the measured ones."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from roofwright import nets
from roofwright.engine.build import Build, CountCheck
from roofwright.stages.buildings import BUILDINGS, TABLE
from roofwright.stages.networks import NetworkStage
from roofwright.store import generated_points
from roofwright.store.building_points import read_batch
from roofwright.store.city import City
from roofwright.store.columns import row_count, write_table
from roofwright.store.records import Facts


class Completions(NetworkStage):
    name = "completions"
    tables = (generated_points.TABLE,)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        buildings = build.done(BUILDINGS, tile)
        return buildings and (buildings.digest, build.manifest.recipe.complete)

    def wanted(self, build: Build) -> tuple[str, str | None] | None:
        recipe = build.manifest.recipe
        return (nets.COMPLETION, recipe.completion_model) if recipe.complete else None

    def outdated(self, build: Build, tile: str, facts: Facts) -> str | None:
        reason = super().outdated(build, tile, facts)
        return reason and f"its generated points were {reason}"

    def read(self, city: City, tile: str, batch: int, name: str, network: partial[Any]) -> pa.Table:
        from roofwright.reconstruct.size_limits import has_roof

        complete = nets.predictor(name).complete
        buildings = [each for each in read_batch(city.table(TABLE, tile), batch) if not each.error]
        made = {each.id: complete(network(), each.cloud.points) for each in buildings if has_roof(each.cloud)}
        return generated_points.generated_table({name: points for name, points in made.items() if len(points)}, batch)

    def write(self, target: Path, batches: Sequence[pa.Table]) -> Facts:
        table = pa.concat_tables(batches or [generated_points.generated_table({}, 0)])
        write_table(target, table)
        count = (pc.sum(pc.list_value_length(table["xyz"])).as_py() or 0) // 3
        return {"completed_count": len(table), "generated_count": count}

    def count_checks(self, build: Build, tile: str, facts: Facts) -> list[CountCheck]:
        found = row_count(build.city.table(generated_points.TABLE, tile))
        return [CountCheck("completed buildings", facts["completed_count"], found)]


COMPLETIONS = Completions()
