"""The city that the assets work on, and its settings in the Launchpad."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dagster as dg

from assets.config import choice, optional_fields, refuse_other_settings
from assets.history import kept_engines, quick_commits
from assets.liveness import mark_alive
from assets.partitions import tiles_in_range
from roofwright.demo.city import DEMO_CITY, demo_recipe
from roofwright.engine.build import Build, open_build
from roofwright.errors import RoofwrightError
from roofwright.nets import DEVICES
from roofwright.orchestration import CITY_VARIABLE, SCHEDULER_VARIABLE, WORKERS_VARIABLE
from roofwright.reconstruct.methods import METHODS
from roofwright.reconstruct.settings import LODS
from roofwright.stages.arrivals import read_arrival
from roofwright.stages.revision import with_replaced_files, with_settings
from roofwright.stages.scope import check_reachable, unattended
from roofwright.store.city import City
from roofwright.store.manifest import Manifest
from roofwright.survey.inputs import plan_city

BACKFILL_TAG = "dagster/backfill"
# On the runs that the sensors start: the arrival that is built, or "none" for a run that only shows a failure.
ARRIVAL_TAG, NO_ARRIVAL = "roofwright/arrival", "none"

SETTINGS = {
    "method": (choice("Method", METHODS), "How roofs are reconstructed. `auto` chooses for each."),
    "lod": ([float], f"The levels of detail to build, any of {', '.join(LODS)}."),
    "detail": (float, "From 0, plain roofs, to 1, every small face."),
    "complete": (bool, "Whether hidden parts are first filled with generated points."),
    "device": (choice("Device", DEVICES), "Where the networks run. `auto` takes a GPU if one works."),
}


@dataclass(frozen=True)
class CityRun:
    """An open city, and the tiles that one run covers besides those in its range of partitions."""

    build: Build
    asked: Collection[str] = ()  # reported like those in the range, and the run fails if one of them does
    scope: Collection[str] | None = None  # only made if need be; by default, the stale neighbours of the others
    closes_arrival: bool = False
    is_last_batch: bool = True  # only the last one gathers and checks the whole city


def current_city() -> City:
    """The city that ROOFWRIGHT_CITY names. Without one, the demo town, which is laid out on first use."""
    if named := os.environ.get(CITY_VARIABLE):
        return City(Path(named).resolve())
    city = City(DEMO_CITY.resolve())
    if not city.exists():
        with open_build(city, plan_city(demo_recipe()), wait=True):
            pass
    return city


@dg.resource(config_schema=dg.Permissive())
def _city_run(context: dg.InitResourceContext) -> Iterator[CityRun]:
    city, run, instance = current_city(), context.run, context.instance
    assert run
    assert instance
    mark_alive(city, run.run_id)
    refuse_other_settings(run, "build")
    # A sensor's run that someone executes again is a run that was asked for.
    arrival_id = None if run.parent_run_id else run.tags.get(ARRIVAL_TAG)

    def revise(manifest: Manifest) -> Manifest:
        manifest = replace(manifest, recipe=with_settings(manifest.recipe, context.resource_config))
        return manifest if arrival_id else with_replaced_files(manifest, tiles_in_range(instance, run.tags))

    workers, scheduler = int(os.environ.get(WORKERS_VARIABLE) or 0), os.environ.get(SCHEDULER_VARIABLE) or None
    with (
        quick_commits(Path(instance.root_directory)),
        kept_engines(instance),
        open_build(city, workers=workers, wait=True, scheduler=scheduler, revise=revise) as build,
    ):
        if arrival_id:
            city_run = _unattended_run(build, arrival_id)
        else:
            city_run = CityRun(build, is_last_batch=not _has_batches_waiting(instance, run))
        check_reachable(build)
        yield city_run


@dg.configured(
    _city_run,
    optional_fields(SETTINGS),
    description="The city's settings. They are stored, as on the command line. One that is left out stays as it was.",
)
def city_build(config: Mapping[str, Any]) -> dict[str, Any]:
    """Dagster calls this before it creates a run, so a refusal marks no tile as failed."""
    asked = {name: list(map(str, value)) if name == "lod" else value for name, value in config.items()}
    try:
        if asked:
            with_settings(current_city().read_manifest().recipe, asked)
    except RoofwrightError as error:  # which the UI would show only below a page of traceback
        raise dg.DagsterInvalidConfigError(str(error), [], config) from None
    return asked


def _unattended_run(build: Build, arrival_id: str) -> CityRun:
    build.refresh = build.looks_at_inputs = False
    if arrival_id == NO_ARRIVAL:
        return CityRun(build, scope=())
    arrived = set(arrival.tiles if (arrival := read_arrival(build.city)) else ()) & set(build.tiles)
    return CityRun(build, arrived, unattended(build, arrived), closes_arrival=True)


def _has_batches_waiting(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    """Whether the run's backfill has further runs in the queue that make the same assets."""
    if not (backfill := run.tags.get(BACKFILL_TAG)):
        return False
    queued = dg.RunsFilter(statuses=[dg.DagsterRunStatus.QUEUED], tags={BACKFILL_TAG: backfill})
    return any(each.dagster_run.asset_selection == run.asset_selection for each in instance.get_run_records(queued))
