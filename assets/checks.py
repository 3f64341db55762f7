"""The checks on a city's assets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dagster as dg

from assets.graph import SPECS
from roofwright.engine.build import Build, Stage
from roofwright.stages.classes import CLASSES
from roofwright.stages.database import DATABASE
from roofwright.stages.outliers import often_flagged, poorly_fitted
from roofwright.stages.solids import SOLIDS
from roofwright.stages.state import tiles_in_state

COUNTS_AGREE, NONE_FAILED, NONE_STALE = "counts_agree", "no_tile_failed", "no_tile_stale"
USUAL_FLAGS, USUAL_FIT = "usual_share_flagged", "usual_fit"
LISTED_PROBLEMS = 20

CHECK_SPECS = [
    dg.AssetCheckSpec(name, asset=SPECS[stage].key, description=text)
    for stage, name, text in (
        *((stage, COUNTS_AGREE, "What was written matches what came in.") for stage in SPECS if stage is not CLASSES),
        (SOLIDS, NONE_FAILED, "No tile of the city has failed."),
        (SOLIDS, USUAL_FLAGS, "No tile has an unusual share of flagged buildings."),
        (SOLIDS, USUAL_FIT, "No tile's solids fit their points unusually badly."),
        (DATABASE, NONE_STALE, "No tile's results are stale."),
    )
]


def counts_result(build: Build, stage: Stage, tiles: Sequence[str]) -> dg.AssetCheckResult:
    totals, mismatches = build.reconcile(stage, tiles)
    return _result(stage, COUNTS_AGREE, mismatches, totals)


def city_results(build: Build, stage: Stage) -> Iterator[dg.AssetCheckResult]:
    """These checks cover the whole city, so that a run on a few tiles hides no problem."""
    if stage is SOLIDS:
        yield _tiles_result(build, stage, NONE_FAILED, tiles_in_state(build, "failed"), dg.AssetCheckSeverity.ERROR)
        yield _tiles_result(build, stage, USUAL_FLAGS, often_flagged(build))
        yield _tiles_result(build, stage, USUAL_FIT, poorly_fitted(build))
    if stage is DATABASE:
        yield _tiles_result(build, stage, NONE_STALE, tiles_in_state(build, "stale"))


def staleness_evaluation(build: Build) -> dg.AssetCheckEvaluation:
    """That check's result outside a run."""
    (result,) = city_results(build, DATABASE)
    key = SPECS[DATABASE].key
    return dg.AssetCheckEvaluation(key, NONE_STALE, result.passed, result.metadata, severity=result.severity)


def listed(problems: Sequence[str]) -> str:
    unlisted = len(problems) - LISTED_PROBLEMS
    return "\n".join([*problems[:LISTED_PROBLEMS], *([f"and {unlisted:,} more"] if unlisted > 0 else [])])


def _tiles_result(
    build: Build,
    stage: Stage,
    name: str,
    reasons: Mapping[str, str],
    severity: dg.AssetCheckSeverity = dg.AssetCheckSeverity.WARN,
) -> dg.AssetCheckResult:
    problems = [f"{tile}: {reason}" for tile, reason in reasons.items()]
    return _result(stage, name, problems, {"tiles": len(build.tiles), "tiles_affected": len(problems)}, severity)


def _result(
    stage: Stage,
    name: str,
    problems: Sequence[str],
    counts: dict[str, Any],
    severity: dg.AssetCheckSeverity = dg.AssetCheckSeverity.ERROR,
) -> dg.AssetCheckResult:
    shown = counts | ({"problems": listed(problems)} if problems else {})
    return dg.AssetCheckResult(
        asset_key=SPECS[stage].key, check_name=name, passed=not problems, severity=severity, metadata=shown
    )
