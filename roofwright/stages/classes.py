"""Points → classes of our own, for the tiles that need them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from roofwright.engine.build import Build, Stage
from roofwright.engine.workers import Job
from roofwright.geometry.cloud import BUILDING, GROUND, UNCLASSIFIED, Cloud
from roofwright.io.header import bounds_of
from roofwright.stages.points import POINTS, ingested_survey
from roofwright.store.columns import row_count
from roofwright.store.manifest import Box
from roofwright.store.points import inside, joined, write_classes
from roofwright.store.records import Facts
from roofwright.survey.repeats import without_repeats
from roofwright.survey.windows import Survey, around, halved, width_of

if TYPE_CHECKING:
    from roofwright.segment.terrain import Terrain

# In a classified survey, a smaller tile without a single class may be a sliver of hedge. A larger one was left raw.
RAW_TILE_POINTS = 5_000
NEVER_CLASSIFIED = 0
# A class with so few points in the whole survey, by both measures, is a stray label and not a classification.
STRAY_POINTS, STRAY_SHARE = 20, 1e-4
WIDEST_DISTRICT_M = 1200.0  # a wider tile gets its terrain in parts, so that the rasters stay small
NARROWEST_M = 4.0  # a part this wide, with its margin, is crowded only at thousands of points a square metre


@dataclass(frozen=True)
class Trust:
    """Which of a tile's own classes are used. With `only_roofs`, all its points are taken for buildings."""

    ground: bool
    buildings: bool
    only_roofs: bool = False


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
    if not build.manifest.recipe.ignore_classes and _holds_only_roofs([build.facts(POINTS, t) for t in survey.tiles]):
        return dict.fromkeys(class_counts, Trust(False, False, only_roofs=True))
    trusts = trust_in(class_counts, build.manifest.recipe.ignore_classes)
    return {tile: trust for tile, trust in trusts.items() if not (trust.ground and trust.buildings)}


def _holds_only_roofs(tiles: Sequence[Facts]) -> bool:
    """Whether no tile has classes, and most of what they cover looks like roofs."""
    covers, roofs = ([facts.get(name) or 0 for facts in tiles] for name in ("raw_cover_m2", "raw_roofs_m2"))
    return all(covers) and sum(roofs) > sum(covers) / 2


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
    """The terrain needs a wide margin but only its lowest points, and the roofs all points of a narrow one."""
    from roofwright.segment.classify import MARGIN_M, ROOFS_MARGIN_M, classify_on

    points_path = survey.city.table("points", tile)
    classes = np.full(row_count(points_path), BUILDING if trust.only_roofs else UNCLASSIFIED, np.uint8)
    for district in () if trust.only_roofs else _districts(survey, tile, survey.box(tile)):
        terrain = _terrain(survey, around([district], MARGIN_M), trust.ground)
        for part, window in survey.parts(district, ROOFS_MARGIN_M, NARROWEST_M):
            cloud, rows = _own_first(survey, tile, window)
            x, y, _ = cloud.xyz[: len(rows)].T
            if not len(own := np.flatnonzero(inside(x, y, part))):
                continue
            found = classify_on(terrain, cloud, keep_ground=trust.ground)[own]
            if trust.buildings:
                found[found == BUILDING] = UNCLASSIFIED
                found[cloud.classes[own] == BUILDING] = BUILDING
            classes[rows[own]] = found
    write_classes(survey.city.table("classes", tile), classes, points_path)
    return {
        "window": around([survey.box(tile)], MARGIN_M),
        "ground_count": int(np.count_nonzero(classes == GROUND)),
        "building_count": int(np.count_nonzero(classes == BUILDING)),
    }


def _districts(survey: Survey, tile: str, box: Box) -> Iterator[Box]:
    """Boxes that hold all of a tile's points within a box, and none of the emptiness around a stray far away."""
    if width_of(box) <= WIDEST_DISTRICT_M:
        yield box
        return
    for half in halved(box):
        if boxes := [bounds_of(cloud.xyz) for cloud, _ in survey.stream_tile(tile, half) if len(cloud)]:
            yield from _districts(survey, tile, around(boxes))


def _terrain(survey: Survey, window: Box, keep_ground: bool) -> Terrain:
    """From one point for each cell of its raster, at the height of the lowest, and one for the lowest ground."""
    from roofwright.segment.terrain import CELL_M, find_terrain

    first = np.floor(np.divide(window[:2], CELL_M))
    columns, rows = (np.floor(np.divide(window[2:], CELL_M)) - first + 1).astype(int)
    lowest, lowest_ground = np.full((2, columns * rows), np.inf)
    for cloud in survey.stream(window):
        column, row = (np.floor(cloud.xyz[:, axis] / CELL_M) - first[axis] for axis in (0, 1))
        cells, is_ground = (column * rows + row).astype(np.int64), (cloud.classes == GROUND) & keep_ground
        np.minimum.at(lowest, cells, cloud.xyz[:, 2])
        np.minimum.at(lowest_ground, cells[is_ground], cloud.xyz[is_ground, 2])
    grounds, others = np.flatnonzero(lowest_ground < np.inf), np.flatnonzero(lowest < lowest_ground)
    centres = (np.column_stack(np.divmod(np.append(grounds, others), rows)) + first + 0.5) * CELL_M
    xyz = np.column_stack([centres, np.append(lowest_ground[grounds], lowest[others])])
    return find_terrain(xyz, np.arange(len(xyz)) < len(grounds) if keep_ground else None)


def _own_first(survey: Survey, tile: str, window: Box) -> tuple[Cloud, np.ndarray]:
    """The points in a window, beginning with the tile's own, and the row numbers of those."""
    own = list(survey.stream_tile(tile, window))
    rows = np.concatenate([np.empty(0, np.int64), *(numbers for _, numbers in own)])
    cloud = joined([*(cloud for cloud, _ in own), *survey.stream(window, without=tile)])
    return (without_repeats(cloud, len(rows)) if survey.overlaps_in(window) else cloud), rows
