"""Buildings → the edges that the network sees."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from roofwright.stages.build import Build, Stage
from roofwright.stages.buildings import BUILDINGS
from roofwright.stages.workers import Job
from roofwright.store.records import Facts


class Wireframes(Stage):
    name = "wireframes"
    code = ("stages/wireframes.py",)

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(BUILDINGS, tiles)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        buildings = build.done(BUILDINGS, tile)
        return buildings and buildings.digest

    def job(self, build: Build, tile: str) -> Job:
        return Job(dict)


WIREFRAMES = Wireframes()
