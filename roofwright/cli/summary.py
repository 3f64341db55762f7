"""What a run says when it begins and when it ends."""

from __future__ import annotations

import shlex
import subprocess
import sys
from pathlib import Path

from roofwright.cli import DONE, PARTLY_FAILED
from roofwright.cli.wording import counted, grouped, named, plural
from roofwright.engine.build import Build
from roofwright.stages.buildings import BUILDINGS
from roofwright.stages.classes import lacking_classes
from roofwright.stages.completions import COMPLETIONS
from roofwright.stages.database import DATABASE
from roofwright.stages.notices import notices
from roofwright.stages.solids import SOLIDS
from roofwright.stages.state import TILE_STAGES, tile_state
from roofwright.stages.surveys import described_surveys
from roofwright.stages.unmapped import searched_tiles
from roofwright.stages.wireframes import WIREFRAMES
from roofwright.store.records import WHOLE_CITY, Facts
from roofwright.store.results import STATUSES

LISTED_PROBLEMS = 10


def announce(build: Build) -> None:
    """Say why tiles that have results are made again."""
    states = ((tile, tile_state(build, tile)) for tile in build.tiles)
    groups = grouped((tile, state.reason or "") for tile, state in states if state.state == "stale")
    for reason, tiles in groups[:LISTED_PROBLEMS]:
        print(f"Redoing {named(tiles)}: {reason}.", file=sys.stderr)
    if unlisted := sum(len(tiles) for _, tiles in groups[LISTED_PROBLEMS:]):
        print(f"Redoing {unlisted:,} more tiles for other reasons.", file=sys.stderr)


def summarise(build: Build, out: Path, seconds: float) -> int:
    """Print the outcome, and return the exit code."""
    failures = {tile: state.reason for tile in build.tiles if (state := tile_state(build, tile)).state == "failed"}
    problems = [f"Tile {tile} failed: {reason}" for tile, reason in failures.items()]
    problems += [f"Counts disagree in {mismatch}." for mismatch in build.mismatches]
    for problem in problems[:LISTED_PROBLEMS]:
        print(f"roofwright: {problem}", file=sys.stderr)
    if len(problems) > LISTED_PROBLEMS:
        print(f"roofwright: {len(problems) - LISTED_PROBLEMS} more; see `roofwright status`.", file=sys.stderr)

    made = {tile for stage in TILE_STAGES for tile in build.made.get(stage.name, ())} - set(failures)
    tiles = {
        "built": len(made),
        "unchanged": len(build.tiles) - len(made) - len(failures),
        "failed": len(failures),
        "removed": len(build.removed_tiles),
    }
    totals = build.facts(DATABASE, WHOLE_CITY)
    statuses = {status: totals[f"{status}_count"] for status in STATUSES}
    fit = "" if totals["rmse_p50_m"] is None else f"; median RMSE {totals['rmse_p50_m']:.2f} m"
    print(f"Tiles      {counted(tiles)}, in {seconds:.1f} s")
    if surveys := described_surveys(build):
        print(f"Surveys    {named(surveys)}")
    if reclassified := build.shared(lacking_classes):
        print(f"Classes    ground or buildings found by Roofwright in {len(reclassified):,} of the tiles")
    if network := _network(build):
        print(f"Network    {network}")
    if build.manifest.recipe.complete:
        completed = [build.facts(COMPLETIONS, tile) for tile in build.tiles]
        points, count = (
            sum(facts.get(f"{name}_count", 0) for facts in completed) for name in ("generated", "completed")
        )
        print(f"Completion {points:,} points generated for {count:,} buildings")
    print(f"Buildings  {counted(statuses)}{fit}")
    if extruded := sum(build.facts(BUILDINGS, tile).get("extruded_count", 0) for tile in build.tiles):
        print(f"Extruded   {plural(extruded, 'footprint')} without points, by the height or storeys given")
    print(f"Flagged    {_flagged(totals)}")
    if build.manifest.recipe.footprints:
        print(f"Unmapped   {_unmapped(build)}")
    print(f"CityJSON   {out / build.city.export.relative_to(build.city.root)}")
    print(f"Database   {out / build.city.database.name}")
    print(f"Report     {out / build.city.report.relative_to(build.city.root)}")
    print(f"Try        roofwright view {_as_typed(out)}")
    print(f"           roofwright sql {_as_typed(out)} buildings_to_review")
    for notice in notices(build):
        print(f"warning: {notice}", file=sys.stderr)
    if build.manifest.recipe.footprints and statuses["no_points"] == totals["building_count"] and not failures:
        print(
            "warning: No footprint has a building on it. Check that both cover one place, and the CRS.", file=sys.stderr
        )
    return PARTLY_FAILED if problems else DONE


def _flagged(totals: Facts) -> str:
    if not totals["flagged_count"]:
        return "none"
    commonest_first = dict(sorted(totals["flag_counts"].items(), key=lambda item: (-item[1], item[0])))
    return f"{totals['flagged_count']:,} of {totals['building_count']:,}: {counted(commonest_first)}"


def _unmapped(build: Build) -> str:
    found = [record.facts for record in searched_tiles(build).values()]
    count, area_m2 = (sum(facts[name] for facts in found) for name in ("roof_count", "area_m2"))
    if not count:
        return "none"
    then = "built" if build.manifest.recipe.build_unmapped else "built only with --build-unmapped"
    return f"{plural(count, 'roof')} with no footprint ({area_m2:,.0f} m²), listed in unmapped_roofs and {then}"


def _as_typed(path: Path) -> str:
    return subprocess.list2cmdline([path]) if sys.platform == "win32" else shlex.quote(str(path))


def _network(build: Build) -> str | None:
    sketched = [build.facts(WIREFRAMES, tile) for tile in build.tiles]
    if not (versions := sorted({version for facts in sketched if (version := facts.get("model_version"))})):
        return None
    asked = sum(facts.get("sketch_count", 0) for facts in sketched)
    kept = sum(build.facts(SOLIDS, tile).get("network_roof_count", 0) for tile in build.tiles)
    return f"model {', '.join(versions)}: asked about {asked:,} roofs, and its roof kept for {kept:,}"
