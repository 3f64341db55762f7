"""The city that the assets work on."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

import dagster as dg

from roofwright.orchestration import CITY_VARIABLE, WORKERS_VARIABLE
from roofwright.stages.build import Build, open_build
from roofwright.stages.demo import DEMO_CITY, demo_recipe
from roofwright.stages.inputs import plan_city
from roofwright.store.city import City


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
def city_build() -> Iterator[Build]:
    with open_build(current_city(), workers=int(os.environ.get(WORKERS_VARIABLE, 0)), wait=True) as build:
        yield build
