"""Running the city's job in this process, against the city's own Dagster instance."""

from __future__ import annotations

import uuid

import dagster as dg

from assets.liveness import UNFINISHED, close_killed_runs, mark_alive
from assets.partitions import TILES, range_tags, register_tiles
from pipelines.city import TILE_ASSETS, build_city, definitions
from pipelines.instance import open_instance
from roofwright.engine.build import Build
from roofwright.stages.state import tile_state

LAUNCHED_HERE = {"roofwright/launcher": "command line"}


def register(build: Build) -> None:
    with open_instance(build.city) as instance:
        register_tiles(instance, build.tiles)


def materialize(build: Build) -> None:
    """One run that covers all tiles. Those which are up to date, and known to Dagster as such, get no events."""
    with open_instance(build.city) as instance:
        order = register_tiles(instance, build.tiles)
        close_killed_runs(instance, build.city)
        # This run holds the city's lock, so any other from the command line that seems to be going on is dead.
        for run in instance.get_runs(dg.RunsFilter(statuses=UNFINISHED, tags=LAUNCHED_HERE)):
            instance.report_run_failed(run, "Its process was killed. What it had finished is kept.")
        build.scope, build.unreported = build.tiles, _unreported(instance, order)
        due = build.unreported | {tile for tile in order if tile_state(build, tile).state != "done"}
        run_id = str(uuid.uuid4())
        alive = mark_alive(build.city, run_id)
        try:
            definitions.resolve_job_def(build_city.name).execute_in_process(
                instance=instance,
                run_id=run_id,
                resources={"build": build},
                tags=LAUNCHED_HERE | range_tags(order, due),
                run_config={"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
            )
        except dg.DagsterExecutionInterruptedError:
            raise KeyboardInterrupt from None
        finally:
            alive.release()


def _unreported(instance: dg.DagsterInstance, tiles: list[str]) -> set[str]:
    """The tiles that Dagster shows as missing or failed, as after a kill, or when its history was deleted."""
    statuses = (instance.get_status_by_partition(asset.key, tiles, TILES) or {} for asset in TILE_ASSETS)
    return {tile for status in statuses for tile in tiles if getattr(status.get(tile), "name", "") != "MATERIALIZED"}
