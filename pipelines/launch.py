"""Running the city's job in this process, against the city's own Dagster instance."""

from __future__ import annotations

import uuid
from contextlib import suppress

import dagster as dg

from assets.city import TilesFailed
from assets.liveness import close_killed_runs, mark_alive
from assets.partitions import batches, range_tags, ranges, register_tiles, stretch_tags
from assets.resources import CityRun
from assets.states import likely_failures, show_champions, unreported, unshown_failures
from pipelines.city import build_city, definitions
from pipelines.instance import SILENT, open_instance
from roofwright.engine.build import Build
from roofwright.stages.state import tile_state

LAUNCHED_HERE = {"roofwright/launcher": "command line"}


def register(build: Build) -> None:
    with open_instance(build.city) as instance:
        register_tiles(instance, build.tiles)
        show_champions(build.city, instance)  # or the first launch would warn of missing parents


def materialize(build: Build) -> None:
    """Cover all tiles, in one run for each batch. Those that are up to date, and shown so, get no events."""
    with open_instance(build.city) as instance:
        order = register_tiles(instance, build.tiles)
        close_killed_runs(instance, build.city)
        missing = unreported(instance, order)
        due = [tile for tile in order if tile in missing or tile_state(build, tile).state != "done"]
        failing = likely_failures(build, due)
        *earlier, last = batches(due) or [[]]
        for batch in earlier:
            _execute(instance, CityRun(build, batch, (), is_last_batch=False), range_tags(order, batch, failing))
        _execute(instance, CityRun(build, last, build.tiles), range_tags(order, last, failing))
        for failed in ranges(order, unshown_failures(build, instance)):
            _execute(instance, CityRun(build, failed, ()), stretch_tags(failed))


def _execute(instance: dg.DagsterInstance, run: CityRun, tags: dict[str, str]) -> None:
    """A failed tile is no exception to the caller, who finds it in the city's records."""
    run_id = str(uuid.uuid4())
    alive = mark_alive(run.build.city, run_id)
    try:
        with suppress(TilesFailed):
            definitions.resolve_job_def(build_city.name).execute_in_process(
                instance=instance,
                run_id=run_id,
                resources={"build": run},
                tags=LAUNCHED_HERE | tags,
                run_config=SILENT,
            )
    except dg.DagsterExecutionInterruptedError:
        raise KeyboardInterrupt from None
    finally:
        alive.release()
