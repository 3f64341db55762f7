"""The city that the assets work on."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

import dagster as dg

from assets.liveness import mark_alive
from roofwright.demo.city import DEMO_CITY, demo_recipe
from roofwright.engine.build import Build, open_build
from roofwright.orchestration import CITY_VARIABLE, SCHEDULER_VARIABLE, WORKERS_VARIABLE
from roofwright.stages.arrivals import read_arrival
from roofwright.stages.scope import check_reachable, unattended
from roofwright.store.city import City
from roofwright.survey.inputs import plan_city

ARRIVAL_TAG = "roofwright/arrival"  # on the runs that the sensor starts


def current_city() -> City:
    """The city that ROOFWRIGHT_CITY names. Without one, the demo town, which is laid out on first use."""
    if named := os.environ.get(CITY_VARIABLE):
        return City(Path(named).resolve())
    city = City(DEMO_CITY.resolve())
    if not city.exists():
        with open_build(city, plan_city(demo_recipe()), wait=True):
            pass
    return city


@dg.resource(description="The city folder, locked for the length of the run, and the workers that build it.")
def city_build(context: dg.InitResourceContext) -> Iterator[Build]:
    city, run = current_city(), context.run
    if run:
        mark_alive(city, run.run_id)
    workers, scheduler = int(os.environ.get(WORKERS_VARIABLE) or 0), os.environ.get(SCHEDULER_VARIABLE) or None
    with open_build(city, workers=workers, wait=True, scheduler=scheduler) as build:
        if run and ARRIVAL_TAG in run.tags:
            build.refresh = build.looks_at_inputs = False
            build.unreported = set(arrival.tiles if (arrival := read_arrival(city)) else ()) & set(build.tiles)
            build.scope = unattended(build, build.unreported)
        check_reachable(build)
        yield build
