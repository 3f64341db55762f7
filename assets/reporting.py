"""A stage's records as Dagster metadata and checks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import dagster as dg

from roofwright.engine.build import Build, Stage
from roofwright.geometry.render import markdown_image
from roofwright.stages.state import tile_state

COUNTS_AGREE, NONE_FAILED, NONE_STALE = "counts_agree", "no_tile_failed", "no_tile_stale"
LISTED_PROBLEMS = 20


def counts_spec(asset: str) -> dg.AssetCheckSpec:
    return dg.AssetCheckSpec(COUNTS_AGREE, asset=asset, description="What was written matches what came in.")


def failures_spec(asset: str) -> dg.AssetCheckSpec:
    return dg.AssetCheckSpec(NONE_FAILED, asset=asset, description="Every tile came through this stage.")


def staleness_spec(asset: str) -> dg.AssetCheckSpec:
    return dg.AssetCheckSpec(NONE_STALE, asset=asset, description="No tile's results are outdated.")


def metadata(build: Build, stage: Stage, tile: str) -> dict[str, Any]:
    if not (record := build.done(stage, tile)):
        return {"state": "failed", "reason": tile_state(build, tile).reason or ""}
    shown: dict[str, Any] = {"state": "done"}
    if reason := build.outdated(stage, tile):
        shown = {"state": "stale", "reason": reason}
    if "previews" in stage.tables:
        shown["preview"] = dg.MetadataValue.md(markdown_image(build.city.table("previews", tile).read_bytes()))
    for name, value in record.facts.items():
        if value is not None:
            shown[name] = ", ".join(f"{each:.1f}" for each in value) if isinstance(value, list | tuple) else value
    return shown | {"reused": tile not in build.made[stage.name], "processor_seconds": record.seconds}


def counts_check(build: Build, stage: Stage, tiles: Sequence[str]) -> dg.AssetCheckResult:
    totals, mismatches = build.reconcile(stage, tiles)
    return dg.AssetCheckResult(check_name=COUNTS_AGREE, passed=not mismatches, metadata=totals | _listed(mismatches))


def failures_check(build: Build, stage: Stage, tiles: Sequence[str]) -> dg.AssetCheckResult:
    failures = [f"{tile}: {tile_state(build, tile).reason}" for tile in tiles if not build.done(stage, tile)]
    counts = {"tiles": len(tiles), "failed": len(failures)}
    return dg.AssetCheckResult(check_name=NONE_FAILED, passed=not failures, metadata=counts | _listed(failures))


def staleness_check(build: Build) -> dg.AssetCheckResult:
    stale = [f"{tile}: {state.reason}" for tile in build.tiles if (state := tile_state(build, tile)).state == "stale"]
    shown = {"tiles": len(build.tiles), "stale": len(stale)} | _listed(stale)
    return dg.AssetCheckResult(
        check_name=NONE_STALE, passed=not stale, severity=dg.AssetCheckSeverity.WARN, metadata=shown
    )


def _listed(problems: Sequence[str]) -> dict[str, Any]:
    return {"problems": "\n".join(problems[:LISTED_PROBLEMS])} if problems else {}
