"""Points → classes of our own, for the tiles that need them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from roofwright.engine.build import Build, Stage
from roofwright.engine.workers import Job
from roofwright.geometry.cloud import BUILDING, GROUND, UNCLASSIFIED, Cloud
from roofwright.nets import SEGMENTATION
from roofwright.stages.models import ModelStage, RunModel, load_segmentation
from roofwright.stages.points import POINTS
from roofwright.stages.surveys import OVERLAPS, layered_survey
from roofwright.store.columns import row_count
from roofwright.store.manifest import Box
from roofwright.store.points import write_classes
from roofwright.store.records import Facts
from roofwright.survey.cells import EVERYWHERE
from roofwright.survey.flights import among_themselves
from roofwright.survey.windows import Survey, around

if TYPE_CHECKING:
    from roofwright.segment.terrain import Terrain

# In a classified survey, a smaller tile without a single class may be a sliver of hedge. A larger one was left raw.
RAW_TILE_POINTS = 5_000
NEVER_CLASSIFIED = 0
# A class with so few points in the whole survey, by both measures, is a stray label and not a classification.
STRAY_POINTS, STRAY_SHARE = 20, 1e-4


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


class Classes(ModelStage):
    load = staticmethod(load_segmentation)
    name = "classes"
    tables = ("classes",)

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(OVERLAPS, build.tiles)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        survey, lacking = build.shared(layered_survey), build.shared(lacking_classes)
        if not survey or not lacking or tile not in lacking:
            return None
        return lacking[tile], digests(build, POINTS, [tile, *survey.beside(tile, facts.get("window"))])

    def job(self, build: Build, tile: str) -> Job:
        survey, trust = build.needed(layered_survey), build.needed(lacking_classes)[tile]
        survey = survey.only(survey.beside(tile, EVERYWHERE))
        model = self.model(build)
        assert model is not None
        return Job(partial(classify_tile, survey, tile, trust, model))

    def wanted(self, build: Build) -> tuple[str, str | None] | None:
        return SEGMENTATION, build.manifest.recipe.segmentation_model


CLASSES = Classes()


def lacking_classes(build: Build) -> dict[str, Trust] | None:
    """Surveys that lie over one another are judged apart."""
    if not (survey := build.shared(layered_survey)):
        return None
    return {tile: trust for layer in survey.layers(EVERYWHERE) for tile, trust in _lacking_in(build, layer).items()}


def _lacking_in(build: Build, survey: Survey) -> dict[str, Trust]:
    class_counts = {
        tile: {int(code): count for code, count in record.facts["class_counts"].items()}
        for tile in survey.tiles
        if (record := build.done(POINTS, tile))
    }
    if not build.manifest.recipe.ignore_classes and _holds_only_roofs([build.facts(POINTS, t) for t in survey.tiles]):
        return dict.fromkeys(class_counts, Trust(False, False, only_roofs=True))
    trusts = trust_in(class_counts, build.manifest.recipe.ignore_classes and not build.manifest.recipe.terrain)
    return {tile: trust for tile, trust in trusts.items() if not (trust.ground and trust.buildings)}


def _holds_only_roofs(tiles: Sequence[Facts]) -> bool:
    """Whether no tile has classes, and most of what they cover looks like roofs."""
    covers, roofs = ([facts.get(name) or 0 for facts in tiles] for name in ("raw_cover_m2", "raw_roofs_m2"))
    return all(covers) and sum(roofs) > sum(covers) / 2


def classified_survey(build: Build) -> Survey | None:
    """The survey less any tile that could not be classified. None until all that need it were tried."""
    survey, lacking = build.shared(layered_survey), build.shared(lacking_classes)
    if not survey or lacking is None or not all(build.current(CLASSES, tile) for tile in lacking):
        return None
    kept = [index for index, tile in enumerate(survey.tiles) if tile not in lacking or build.done(CLASSES, tile)]
    tiles = [survey.tiles[index] for index in kept]
    return replace(survey, tiles=tiles, boxes=survey.boxes[kept], reclassified=frozenset(lacking))


def digests(build: Build, stage: Stage, tiles: Iterable[str]) -> dict[str, str]:
    return {tile: record.digest for tile in tiles if (record := build.done(stage, tile))}


def read_in(build: Build, window: Box | None) -> object:
    """All that decides what the classified survey shows in a window."""
    survey = build.needed(classified_survey)
    tiles = survey.touching(window)
    flights = among_themselves({tile: survey.flight(tile) for tile in tiles})
    return digests(build, POINTS, tiles), digests(build, CLASSES, tiles), flights


def classify_tile(survey: Survey, tile: str, trust: Trust, model: RunModel) -> Facts:
    """One patch at a time, so that memory does not grow with the tile, and only where it has points enough."""
    from roofwright.segment.classify import MARGIN_M, PATCH_M, read_patches, unread_classes
    from roofwright.segment.grid import cell_keys

    def trusted(cloud: Cloud, found: Cloud) -> tuple[np.ndarray, np.ndarray]:
        if not trust.buildings:
            return found.classes, found.doubt
        others = np.where(found.classes == BUILDING, UNCLASSIFIED, found.classes)
        return np.where(cloud.classes == BUILDING, BUILDING, others), np.zeros_like(found.doubt)

    points_path = survey.city.table("points", tile)
    classes, doubt = np.zeros((2, row_count(points_path)), np.uint8)
    patches, unread_count = _patches_of(survey, tile), len(classes)
    for cloud, rows in survey.stream_tile(tile, survey.box(tile)):
        classes[rows] = trusted(cloud, replace(cloud, classes=unread_classes(cloud, trust.ground)))[0]
        if trust.only_roofs:
            roofs = rows[np.isin(cell_keys(cloud.xyz, PATCH_M), patches)]
            classes[roofs], unread_count = BUILDING, unread_count - len(roofs)
    if len(patches) and not trust.only_roofs:
        terrain_in = partial(_terrain, survey, keep_ground=trust.ground)
        for patch in read_patches(patches, survey.read, terrain_in, model.load()):
            for cloud, rows in survey.stream_tile(tile, patch.box):
                own = np.flatnonzero(patch.holds(cloud.xyz))
                cloud, rows = cloud[own], rows[own]
                classes[rows], doubt[rows] = trusted(cloud, patch.classified(cloud, trust.ground))
                unread_count -= len(rows)
    write_classes(survey.city.table("classes", tile), classes, doubt, points_path)
    return model.facts | {
        "window": around([survey.box(tile)], MARGIN_M),
        "ground_count": int(np.count_nonzero(classes == GROUND)),
        "building_count": int(np.count_nonzero(classes == BUILDING)),
        "sparse_count": unread_count,
    }


def _patches_of(survey: Survey, tile: str) -> np.ndarray:
    """The patches that hold some of the tile's points and may be dense enough, with those of its neighbours."""
    from roofwright.segment.classify import PATCH_M, dense_patches
    from roofwright.segment.grid import cell_keys

    box = survey.box(tile)
    held = np.concatenate([np.unique(cell_keys(cloud.xyz, PATCH_M)) for cloud, _ in survey.stream_tile(tile, box)])
    return np.intersect1d(held, dense_patches(cloud.xyz for cloud in survey.stream(around([box], PATCH_M))))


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
