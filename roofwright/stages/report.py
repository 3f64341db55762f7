"""The city's database → its quality report."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from roofwright.engine.build import Build, CityStage
from roofwright.engine.workers import Job
from roofwright.files import replacing
from roofwright.stages.database import DATABASE
from roofwright.store.city import City
from roofwright.store.records import WHOLE_CITY, Facts


class Report(CityStage):
    name = "report"

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(DATABASE, [WHOLE_CITY])

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        database = build.done(DATABASE, WHOLE_CITY)
        return database and (database.digest, ascii(build.city.root.name))

    def job(self, build: Build, tile: str) -> Job:
        return Job(partial(_write, build.city))

    def files(self, city: City, tile: str) -> list[Path]:
        return [city.report]


REPORT = Report()


def _write(city: City) -> Facts:
    from roofwright.report.page import report_page
    from roofwright.store.snapshot import open_snapshot

    with open_snapshot(city) as snapshot, replacing(city.report) as draft:
        draft.write_text(report_page(snapshot), encoding="utf-8")
    return {}
