"""Buildings → generated points for what the scan could not see. They are kept apart from the measured ones."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from roofwright import nets
from roofwright.engine.build import Build, CountCheck
from roofwright.engine.workers import Job
from roofwright.geometry.cloud import BUILDING, GROUND, WATER, BuildingCloud
from roofwright.stages.buildings import BUILDINGS, TABLE
from roofwright.stages.classes import classified_survey
from roofwright.stages.networks import NetworkStage
from roofwright.store import generated_points
from roofwright.store.building_points import read_batch
from roofwright.store.city import City
from roofwright.store.columns import row_count, write_table
from roofwright.store.records import Facts
from roofwright.survey.windows import Survey, around

AROUND_M = 3.0  # beyond the generated points, so that each has its neighbours on all sides
OWN_M = 0.5  # building points this near the outline are its eaves and walls


class Completions(NetworkStage):
    name = "completions"
    tables = (generated_points.TABLE,)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        buildings, is_asked = build.done(BUILDINGS, tile), build.manifest.recipe.complete
        # The ground around the buildings is read too, and lies within the window that they were cut from.
        return buildings and (buildings.digest, is_asked and BUILDINGS.inputs(build, tile, buildings.facts))

    def wanted(self, build: Build) -> tuple[str, str | None] | None:
        recipe = build.manifest.recipe
        return (nets.COMPLETION, recipe.completion_model) if recipe.complete else None

    def outdated(self, build: Build, tile: str, facts: Facts) -> str | None:
        reason = super().outdated(build, tile, facts)
        return reason and f"its generated points were {reason}"

    def job(self, build: Build, tile: str) -> Job:
        job, survey = super().job(build, tile), build.needed(classified_survey)
        return Job(job.finish, [partial(part, survey=survey) for part in job.parts])  # type: ignore[call-arg]

    def read(
        self, city: City, tile: str, batch: int, name: str, network: partial[Any], survey: Survey | None = None
    ) -> pa.Table:
        from roofwright.reconstruct.size_limits import has_roof

        complete, made = nets.predictor(name).complete, {}
        for each in read_batch(city.table(TABLE, tile), batch):
            if not each.error and has_roof(each.cloud):
                points = complete(network(), each.cloud.points, each.cloud.outline)
                made[each.id] = _where_unseen(points, each.cloud, survey) if survey and len(points) else points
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


def _where_unseen(generated: np.ndarray, building: BuildingCloud, survey: Survey) -> np.ndarray:
    """Without those where the survey saw the ground, water or another building."""
    from roofwright.reconstruct.completion.room import clear_of

    cloud = survey.read(around(np.tile(generated[:, :2], 2), AROUND_M))
    is_own = shapely.intersects_xy(building.outline.buffer(OWN_M), *cloud.xyz[:, :2].T)
    is_other = np.isin(cloud.classes, (GROUND, WATER)) | (cloud.classes == BUILDING) & ~is_own
    return clear_of(generated, cloud.xyz[is_other])
