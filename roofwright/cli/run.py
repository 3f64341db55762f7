"""Reconstruct the buildings in point cloud tiles. Run it again and only what changed is redone."""

from __future__ import annotations

import argparse
import atexit
import gc
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from roofwright.cli import PARTLY_FAILED
from roofwright.cli.city_options import add_recipe_options, add_workers_option, recipe_from
from roofwright.cli.settings_file import add_settings_option, with_settings
from roofwright.engine.memory import load_arrow
from roofwright.errors import RoofwrightError, explain

if TYPE_CHECKING:
    from roofwright.store.manifest import Recipe

GC_ALLOCATIONS = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="point clouds or rasters, folders of them, or URLs")
    parser.add_argument("--out", required=True, type=Path, metavar="CITY", help="the folder for the results")
    add_recipe_options(parser)
    add_workers_option(parser)
    add_settings_option(parser)


def run(arguments: argparse.Namespace) -> int:
    arguments = with_settings(arguments)
    return build_city(recipe_from(arguments), arguments.out, arguments.workers, scheduler_from(arguments))


def scheduler_from(arguments: argparse.Namespace) -> str | None:
    if arguments.scheduler and arguments.workers:
        raise RoofwrightError("--workers starts local processes, and --scheduler uses a cluster's. Give one of them.")
    return arguments.scheduler


def build_city(recipe: Recipe, out: Path, workers: int | None, scheduler: str | None = None) -> int:
    started = time.monotonic()
    # The libraries' millions of objects live to the end. Sweeping them while they load, and at exit, takes a second.
    gc.set_threshold(GC_ALLOCATIONS)
    atexit.register(gc.freeze)
    load_arrow()
    from roofwright import orchestration
    from roofwright.cli.summary import announce, summarise
    from roofwright.engine.build import open_build
    from roofwright.stages.state import tile_state
    from roofwright.store.city import City
    from roofwright.survey.inputs import plan_city

    city = City(out.resolve())
    manifest = plan_city(recipe, city.check_writable())
    with ExitStack() as held:
        try:
            build = held.enter_context(open_build(city, manifest, workers, progress=True, scheduler=scheduler))
        except OSError as error:
            return _stopped(error)
        if any(tile_state(build, tile).state != "done" for tile in build.tiles):
            build.workers.prepare()
        announce(build)
        try:
            orchestration.materialize(build)
        except (RoofwrightError, OSError) as error:
            return _stopped(error)
        return summarise(build, out, time.monotonic() - started)


def _stopped(error: Exception) -> int:
    from roofwright.files import as_stop

    print(f"roofwright: {explain(as_stop(error) or error)}", file=sys.stderr)
    print("What was finished is kept, and the same command goes on from there.", file=sys.stderr)
    return PARTLY_FAILED
