"""Steps in height between neighbouring tiles, as two height datums make, and cutting buildings across them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from roofwright.engine.build import Build, Stage
from roofwright.engine.workers import Job
from roofwright.geometry.cloud import BuildingCloud, Cloud
from roofwright.segment.flags import UNCERTAIN_FLOOR, in_table_order
from roofwright.stages.classes import CLASSES, classified_survey, digests
from roofwright.stages.points import POINTS
from roofwright.store.manifest import Box
from roofwright.store.points import joined
from roofwright.store.records import Facts
from roofwright.survey.windows import Survey, around

MARGIN_M = 5.0  # of each tile, along the border
STRETCH_M, MOST_STRETCHES = 50.0, 6  # a longer border is sampled
BESIDE_M = 2.5  # a building this near another tile takes its floor from there too
LISTED_SEAMS = 5


class Seams(Stage):
    """Its facts are the steps to the later tiles by name, so that each border is measured once."""

    name = "seams"

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(CLASSES, build.tiles)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        if not (others := _later_neighbours(build, tile)):
            return None
        return digests(build, POINTS, [tile, *others]), digests(build, CLASSES, [tile, *others])

    def job(self, build: Build, tile: str) -> Job:
        return Job(partial(measure_seams, build.needed(classified_survey), tile, _later_neighbours(build, tile)))


SEAMS = Seams()


@dataclass(frozen=True, eq=False)
class LevelledSurvey(Survey):
    """The survey at one tile's level. `steps_m` holds how much higher the files of other tiles have it."""

    steps_m: Mapping[str, float] = field(default_factory=dict)

    def stream_tile(self, tile: str, window: Box) -> Iterator[tuple[Cloud, np.ndarray]]:
        for cloud, rows in super().stream_tile(tile, window):
            yield replace(cloud, xyz=cloud.xyz - (0, 0, self.steps_m.get(tile, 0))), rows


def levelled(survey: Survey, steps_m: Mapping[str, float]) -> Survey:
    return LevelledSurvey(**survey.__getstate__(), steps_m=steps_m) if steps_m else survey


def flagged_at_step(survey: Survey, building: BuildingCloud) -> BuildingCloud:
    """With a flag, if it was cut from a tile that had to be raised or lowered."""
    if not isinstance(survey, LevelledSurvey) or building.given_outline.is_empty:
        return building
    if survey.steps_m.keys().isdisjoint(survey.touching(around([building.given_outline.bounds], BESIDE_M))):
        return building
    return replace(building, flags=in_table_order([*building.flags, UNCERTAIN_FLOOR]))


def steps_around(build: Build, tile: str) -> dict[str, float]:
    """How much higher than this tile its neighbours lie, if at all. One at a corner is reached through another."""
    seams, survey = build.needed(_seams), build.shared(classified_survey)
    if not survey or tile not in seams:
        return {}
    beyond = {far: step_m + more_m for near, step_m in seams[tile].items() for far, more_m in seams[near].items()}
    steps_m, neighbours = beyond | seams[tile], survey.touching(around([survey.box(tile)], MARGIN_M))
    least_m = min((abs(step_m) for near in seams[tile] for step_m in seams[near].values() if step_m), default=0) / 2
    return {other: steps_m[other] for other in neighbours if other != tile and abs(steps_m.get(other, 0)) > least_m}


def seam_notices(build: Build) -> Iterator[str]:
    sources = build.manifest.tiles
    steps_m = {
        (sources[high].path, sources[low].path): step_m
        for low, others in build.needed(_seams).items()
        for high, step_m in others.items()
        if step_m > 0
    }
    for (high, low), step_m in sorted(steps_m.items())[:LISTED_SEAMS]:
        yield (
            f"The ground of {high} lies {step_m:.1f} m higher than that of {low} all along their border, as it does "
            "with two height datums. Each building keeps the elevations of its own tile, and those on the border are "
            f"flagged {UNCERTAIN_FLOOR}. Bring the files to one datum."
        )
    if len(steps_m) > LISTED_SEAMS:
        yield f"The ground also steps between {len(steps_m) - LISTED_SEAMS:,} more pairs of files."


def measure_seams(survey: Survey, tile: str, others: Iterable[str]) -> Facts:
    from roofwright.segment.seams import height_step

    def read(name: str, window: Box) -> Cloud:
        return joined([cloud for cloud, _ in survey.stream_tile(name, window)])

    steps_m = {
        other: height_step((read(tile, window), read(other, window)) for window in _stretches(survey, tile, other))
        for other in others
    }
    return {"steps_m": {other: step_m for other, step_m in steps_m.items() if step_m is not None}}


def _later_neighbours(build: Build, tile: str) -> list[str]:
    """The cells of one file share its datum. Surveys that lie over one another are levelled as they are cut."""
    survey, sources = build.shared(classified_survey), build.manifest.tiles
    if not survey or tile not in survey.numbers:
        return []
    near = survey.beside(tile, around([survey.box(tile)], MARGIN_M))
    return [
        other
        for other in near
        if other > tile and sources[other].path != sources[tile].path and _share_a_border(survey, tile, other)
    ]


def _share_a_border(survey: Survey, tile: str, other: str) -> bool:
    """Tiles that meet at a corner do not."""
    a, b = survey.box(tile), survey.box(other)
    return max(min(a[axis + 2], b[axis + 2]) - max(a[axis], b[axis]) for axis in (0, 1)) >= 2 * MARGIN_M


def _stretches(survey: Survey, tile: str, other: str) -> list[Box]:
    """Windows along the border, or along the middle of the overlap."""
    boxes = np.array([survey.box(tile), survey.box(other)])
    low, high = boxes[:, :2].max(axis=0), boxes[:, 2:].min(axis=0)
    axis = int(np.argmax(high - low))
    length_m = (high - low)[axis]
    count = min(math.ceil(length_m / STRETCH_M), MOST_STRETCHES)
    middles, halves_m = np.tile((low + high) / 2, (count, 1)), np.full(2, MARGIN_M)
    middles[:, axis] = low[axis] + (np.arange(count) + 0.5) * length_m / count
    halves_m[axis] = min(length_m / count, STRETCH_M) / 2
    return list(map(tuple, np.hstack([middles - halves_m, middles + halves_m]).tolist()))


def _seams(build: Build) -> dict[str, dict[str, float]]:
    """For each tile, the step up to each neighbour whose border with it could be measured."""
    seams: dict[str, dict[str, float]] = {}
    for tile in build.tiles:
        for other, step_m in build.facts(SEAMS, tile).get("steps_m", {}).items():
            seams.setdefault(tile, {})[other], seams.setdefault(other, {})[tile] = step_m, -step_m
    return seams
