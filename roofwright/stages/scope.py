"""Which tiles a run covers, besides those that it was asked for."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path

from roofwright.engine.build import Build
from roofwright.errors import RoofwrightError
from roofwright.io.streams import Missing
from roofwright.stages.points import POINTS
from roofwright.stages.state import Cause, kept_results, readers, tile_state
from roofwright.survey.discovery import list_files


def with_neighbours(build: Build, tiles: Sequence[str]) -> list[str]:
    """A backfill also covers the stale tiles whose buildings reach into those selected."""
    reached = readers(build, [build.manifest.tiles[tile].bounds for tile in tiles])
    return sorted({*tiles, *(tile for tile in reached if tile_state(build, tile).cause is Cause.DATA)})


def unattended(build: Build, touched: Collection[str]) -> list[str]:
    """A run that nobody asked for redoes another version's work only in the tiles that new files have `touched`."""
    return [tile for tile in build.tiles if tile in touched or tile_state(build, tile).cause is not Cause.CODE]


def check_reachable(build: Build) -> None:
    """Refuse a run that would have to read files which are gone, and would lose their tiles' results by failing."""
    recipe = build.manifest.recipe
    unread = [tile for tile in build.tiles if kept_results(build, tile) and not build.current(POINTS, tile)]
    if not unread:
        return
    present: Collection[str] = ()
    cure = "Put the files back, or name their new place to `roofwright run`."
    try:
        present = list_files(recipe)
    except Missing:
        pass
    except RoofwrightError as error:
        cure = str(error)
    paths = {build.manifest.tiles[tile].path for tile in unread}
    if gone := sorted(path for path in paths if path not in present and not Path(path).exists()):
        others = f" and {len(gone) - 1:,} more files" if len(gone) > 1 else ""
        raise RoofwrightError(
            f"{gone[0]}{others} must be read again, and cannot be found. The results in {build.city.root} are kept. "
            f"{cure}"
        )
