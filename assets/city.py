"""The assets that gather all finished tiles."""

from pathlib import Path

import dagster as dg

from assets import reporting
from assets.tiles import solids
from roofwright.stages.build import Build, Stage, code_version
from roofwright.stages.database import DATABASE
from roofwright.stages.exports import EXPORTS
from roofwright.store.records import WHOLE_CITY


@dg.asset(
    deps=[solids],
    group_name="city",
    kinds={"duckdb"},
    code_version=code_version(DATABASE.code),
    check_specs=[reporting.counts_spec("city_database")],
)
def city_database(build: dg.ResourceParam[Build]) -> dg.MaterializeResult:
    """The DuckDB file, with the views `buildings`, `roof_faces`, `wireframe_edges` and `tiles`."""
    return _gather(build, DATABASE, build.city.database)


@dg.asset(
    deps=[solids],
    group_name="city",
    kinds={"json"},
    code_version=code_version(EXPORTS.code),
    check_specs=[reporting.counts_spec("city_exports")],
)
def city_exports(build: dg.ResourceParam[Build]) -> dg.MaterializeResult:
    """Every building that has a solid, as CityJSONSeq 2.0."""
    return _gather(build, EXPORTS, build.city.export)


def _gather(build: Build, stage: Stage, path: Path) -> dg.MaterializeResult:
    build.update(stage, [WHOLE_CITY])
    return dg.MaterializeResult(
        metadata=reporting.metadata(build, stage, WHOLE_CITY) | {"path": dg.MetadataValue.path(path)},
        check_results=[reporting.counts_check(build, stage, [WHOLE_CITY])],
    )
