"""Points → classes of our own, for the tiles that need them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from roofwright.cloud import BUILDING, GROUND, UNCLASSIFIED
from roofwright.stages.build import Build, Stage
from roofwright.stages.points import POINTS
from roofwright.stages.survey import Survey, around, ingested_survey
from roofwright.stages.workers import Job
from roofwright.store.points import joined, write_classes
from roofwright.store.records import Facts

# In a classified survey, a smaller tile without a single class may be a sliver of hedge. A larger one was left raw.
RAW_TILE_POINTS = 5_000
NEVER_CLASSIFIED = 0
# A class with so few points in the whole survey, by both measures, is a stray label and not a classification.
STRAY_POINTS, STRAY_SHARE = 20, 1e-4


@dataclass(frozen=True)
class Trust:
    """Which of a tile's own classes are used."""

    ground: bool
    buildings: bool


def trust_in(class_counts: Mapping[str, Mapping[int, int]], ignore_classes: bool) -> dict[str, Trust]:
    """Judged over the whole survey: a tile of woods or water that lacks a class is no sign of anything."""
    totals: Counter[int] = Counter()
    for counts in class_counts.values():
        totals.update(counts)
    least = min(STRAY_POINTS, STRAY_SHARE * totals.total())
    usual = Trust(totals[GROUND] > least, totals[BUILDING] > least)

    def is_raw(counts: Mapping[int, int]) -> bool:
        return set(counts) <= {NEVER_CLASSIFIED, UNCLASSIFIED} and sum(counts.values()) >= RAW_TILE_POINTS

    return {tile: Trust(False, False) if ignore_classes or is_raw(c) else usual for tile, c in class_counts.items()}


class Classes(Stage):
    name = "classes"
    tables = ("classes",)
    code = ("segment/*.py", "stages/classes.py", "stages/survey.py")

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(POINTS, build.tiles)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        survey, lacking = build.shared(ingested_survey), build.shared(lacking_classes)
        if not survey or not lacking or tile not in lacking:
            return None
        return lacking[tile], digests(build, POINTS, [tile, *survey.touching(facts.get("window"))])

    def job(self, build: Build, tile: str) -> Job:
        return Job(partial(classify_tile, build.needed(ingested_survey), tile, build.needed(lacking_classes)[tile]))


CLASSES = Classes()


def lacking_classes(build: Build) -> dict[str, Trust] | None:
    if not (survey := build.shared(ingested_survey)):
        return None
    class_counts = {
        tile: {int(code): count for code, count in record.facts["class_counts"].items()}
        for tile in survey.tiles
        if (record := build.done(POINTS, tile))
    }
    trusts = trust_in(class_counts, build.manifest.recipe.ignore_classes)
    return {tile: trust for tile, trust in trusts.items() if not (trust.ground and trust.buildings)}


def classified_survey(build: Build) -> Survey | None:
    """The survey less any tile that could not be classified. None until all that need it were tried."""
    survey, lacking = build.shared(ingested_survey), build.shared(lacking_classes)
    if not survey or lacking is None or not all(build.current(CLASSES, tile) for tile in lacking):
        return None
    kept = [index for index, tile in enumerate(survey.tiles) if tile not in lacking or build.done(CLASSES, tile)]
    tiles = [survey.tiles[index] for index in kept]
    return replace(survey, tiles=tiles, boxes=survey.boxes[kept], reclassified=frozenset(lacking))


def digests(build: Build, stage: Stage, tiles: Iterable[str]) -> dict[str, str]:
    return {tile: record.digest for tile in tiles if (record := build.done(stage, tile))}


def classify_tile(survey: Survey, tile: str, trust: Trust) -> Facts:
    from roofwright.segment.classify import MARGIN_M, classify

    window = around([survey.box(tile)], MARGIN_M)
    own = survey.read_tile(tile, window)
    cloud = joined([own, *(survey.read_tile(other, window) for other in survey.touching(window) if other != tile)])
    classes = classify(cloud, keep_ground=trust.ground)[: len(own)]
    if trust.buildings:
        classes[classes == BUILDING] = UNCLASSIFIED
        classes[own.classes == BUILDING] = BUILDING
    write_classes(survey.city.table("classes", tile), classes)
    counts = np.bincount(classes, minlength=BUILDING + 1).tolist()
    return {"window": window, "ground_count": counts[GROUND], "building_count": counts[BUILDING]}
