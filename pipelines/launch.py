"""Running the city's job in this process, against the city's own Dagster instance."""

from __future__ import annotations

import dagster as dg

from assets.partitions import register_tiles
from pipelines.city import build_city, definitions
from pipelines.event_log import PooledEventLog, making_schemas
from roofwright.orchestration import prepare_home
from roofwright.stages.build import Build
from roofwright.store.city import City

LAUNCHED_HERE = {"roofwright/launcher": "command line"}


def open_instance(city: City) -> dg.DagsterInstance:
    home = prepare_home(city)
    event_log = {"base_dir": str(home / "history" / "runs")}
    overrides = {
        "event_log_storage": {
            "module": PooledEventLog.__module__,
            "class": PooledEventLog.__name__,
            "config": event_log,
        },
        # Capturing the output would take the terminal from the progress bar, and four processes for each step.
        "compute_logs": {"module": "dagster._core.storage.noop_compute_log_manager", "class": "NoOpComputeLogManager"},
    }
    with making_schemas(home / "history"):
        return dg.DagsterInstance.local_temp(str(home), overrides)


def register(build: Build) -> None:
    with open_instance(build.city) as instance:
        register_tiles(instance, build.tiles)


def materialize(build: Build) -> None:
    """One run over the range of all tiles."""
    with open_instance(build.city) as instance:
        tiles = register_tiles(instance, build.tiles)
        _close_killed_runs(instance)
        span = {"dagster/asset_partition_range_start": tiles[0], "dagster/asset_partition_range_end": tiles[-1]}
        try:
            definitions.resolve_job_def(build_city.name).execute_in_process(
                instance=instance,
                resources={"build": build},
                tags=LAUNCHED_HERE | span,
                run_config={"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
            )
        except dg.DagsterExecutionInterruptedError:
            raise KeyboardInterrupt from None


def _close_killed_runs(instance: dg.DagsterInstance) -> None:
    """This run holds the city's lock, so any other from the command line that seems to be going on is dead."""
    unfinished = [dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED]
    for run in instance.get_runs(dg.RunsFilter(statuses=unfinished, tags=LAUNCHED_HERE)):
        instance.report_run_failed(run, "Its process was killed. What it had finished is kept.")
