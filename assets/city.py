"""The assets that gather all finished tiles."""

from pathlib import Path

import dagster as dg

from assets import reporting
from assets.tiles import solids
from roofwright.engine.build import Build, Stage
from roofwright.stages.database import DATABASE
from roofwright.stages.exports import EXPORTS
from roofwright.store.records import WHOLE_CITY


@dg.asset(
    deps=[solids],
    group_name="city",
    kinds={"duckdb"},
    code_version=DATABASE.code,
    check_specs=[reporting.counts_spec("city_database"), reporting.staleness_spec("city_database")],
)
def city_database(build: dg.ResourceParam[Build]) -> dg.MaterializeResult:
    """The DuckDB file, with the views `buildings`, `roof_faces`, `wireframe_edges` and `tiles`."""
    build.update(DATABASE, [WHOLE_CITY])
    return _result(build, DATABASE, {"path": build.city.database}, reporting.staleness_check(build))


@dg.asset(
    deps=[solids, city_database],
    group_name="city",
    kinds={"json"},
    code_version=EXPORTS.code,
    check_specs=[reporting.counts_spec("city_exports")],
)
def city_exports(build: dg.ResourceParam[Build]) -> dg.MaterializeResult:
    """Every building as CityJSONSeq 2.0, as an outline if it has no solid, and the quality report."""
    build.update(EXPORTS, [WHOLE_CITY])
    return _result(build, EXPORTS, {"path": build.city.export, "report": build.city.report})


def _result(build: Build, stage: Stage, paths: dict[str, Path], *checks: dg.AssetCheckResult) -> dg.MaterializeResult:
    shown = {name: dg.MetadataValue.path(path) for name, path in paths.items()}
    return dg.MaterializeResult(
        metadata=reporting.metadata(build, stage, WHOLE_CITY) | shown,
        check_results=[reporting.counts_check(build, stage, [WHOLE_CITY]), *checks],
    )
