"""Points → buildings: each belongs to one tile, and is cut with all its points, whichever tiles hold them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from roofwright.engine.build import Build, CountCheck
from roofwright.engine.workers import Job
from roofwright.errors import explain
from roofwright.geometry.cloud import BuildingCloud, Cloud
from roofwright.nets import SEGMENTATION
from roofwright.segment.isolated_points import without_isolated_points
from roofwright.stages.alignment import ALIGNMENT
from roofwright.stages.classes import CLASSES, classified_survey, digests
from roofwright.stages.footprints import FOOTPRINTS, ownership
from roofwright.stages.models import NO_MODEL, ModelStage, RunModel, load_segmentation
from roofwright.stages.points import POINTS
from roofwright.stages.seams import SEAMS, flagged_at_step, levelled, steps_around
from roofwright.store.building_points import STAGE, TABLE, Building, write_buildings
from roofwright.store.columns import row_count
from roofwright.store.footprints import read_outlines
from roofwright.store.manifest import Box
from roofwright.store.records import WHOLE_CITY, Facts
from roofwright.survey.windows import Survey, around, owners

if TYPE_CHECKING:
    from roofwright.segment.blocks import Block
    from roofwright.segment.outputs import Network

# Most houses on a border end within this of it. For longer blocks the window grows, by twice as much each time.
FIRST_STEP_M = 20.0

Found = tuple[BuildingCloud, str | None]  # with the reason, if its points could not be cut out


class Buildings(ModelStage):
    load = staticmethod(load_segmentation)
    name = STAGE
    tables = (TABLE,)

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        # Any tile may hold a part of these tiles' buildings, and all have a say in whether classes are missing.
        build.update(CLASSES, build.tiles)
        build.update(SEAMS, build.tiles)
        build.update(FOOTPRINTS, [WHOLE_CITY])
        build.update(ALIGNMENT, [WHOLE_CITY])

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        survey, owned, points = build.shared(classified_survey), build.shared(ownership), build.done(POINTS, tile)
        if not survey or not owned or not points or (tile in survey.reclassified and not build.done(CLASSES, tile)):
            return None
        read = survey.touching(facts.get("window"))
        recipe = build.manifest.recipe
        outlines = (owned.digest(tile), recipe.whole_footprints) if recipe.footprints else None
        return (
            points.digest,
            digests(build, POINTS, read),
            digests(build, CLASSES, read),
            outlines,
            steps_around(build, tile),
        )

    def job(self, build: Build, tile: str) -> Job:
        survey, owned = levelled(build.needed(classified_survey), steps_around(build, tile)), build.needed(ownership)
        return Job(
            partial(cut_tile, survey, tile, self.model(build) or owned.of(tile), build.manifest.recipe.whole_footprints)
        )

    def wanted(self, build: Build) -> tuple[str, str | None] | None:
        recipe = build.manifest.recipe
        return None if recipe.footprints else (SEGMENTATION, recipe.segmentation_model)

    def count_checks(self, build: Build, tile: str, facts: Facts) -> list[CountCheck]:
        owned = build.shared(ownership)
        expected = len(owned.of(tile)) if owned and build.manifest.recipe.footprints else facts["building_count"]
        return [CountCheck("buildings", expected, row_count(build.city.table(TABLE, tile)))]


BUILDINGS = Buildings()


def cut_tile(survey: Survey, tile: str, outlines_from: RunModel | np.ndarray, whole: bool) -> Facts:
    """Outlines are traced with the help of a model, or are these rows of the footprints."""
    if isinstance(outlines_from, RunModel):
        buildings, window = _from_blocks(survey, tile, outlines_from.load())
    else:
        buildings, window = _from_footprints(survey, read_outlines(survey.city, outlines_from), whole)
    buildings = [replace(each, cloud=flagged_at_step(survey, each.cloud)) for each in buildings]
    batch_count = write_buildings(survey.city.table(TABLE, tile), buildings)
    counts = [len(building.cloud.points) for building in buildings]
    other_classes = [building.cloud.other_class for building in buildings]
    return {
        "building_count": len(buildings),
        "with_points_count": sum(map(bool, counts)),
        "point_count": sum(counts),
        "batch_count": batch_count,
        "other_class_counts": dict(Counter(str(code) for code in other_classes if code is not None)),
        "window": window,
        **(outlines_from.facts if isinstance(outlines_from, RunModel) else NO_MODEL),
    }


def _cleaned(cloud: Cloud) -> Cloud:
    from roofwright.segment.skirts import without_skirts

    return without_skirts(without_isolated_points(cloud))


def _from_footprints(
    survey: Survey, outlines: dict[str, shapely.Geometry], whole: bool
) -> tuple[list[Building], Box | None]:
    from roofwright.segment.footprints import MARGIN_M

    if not outlines:
        return [], None
    pairs, boxes = list(outlines.items()), shapely.bounds(list(outlines.values()))
    window, buildings = around(boxes, MARGIN_M), []
    is_crowded, groups = survey.crowding(window), [np.arange(len(pairs))]
    while groups:
        group = groups.pop()
        x0, y0, x1, y1 = own_window = around(boxes[group], MARGIN_M)
        if len(group) > 1 and is_crowded(own_window):
            groups += np.array_split(group[np.argsort(boxes[group, int(y1 - y0 > x1 - x0)], kind="stable")], 2)
        else:
            cloud = _cleaned(survey.read(own_window))
            buildings += _cut_along(cloud, [pairs[index] for index in group], whole)
            del cloud
    return sorted(buildings, key=lambda building: building.id), window


def _cut_along(cloud: Cloud, outlines: Sequence[tuple[str, shapely.Geometry]], whole: bool) -> list[Building]:
    from roofwright.segment.footprints import cut_buildings

    try:
        cut = cut_buildings(cloud, [outline for _, outline in outlines], whole)
    except Exception as error:  # halve the list until the footprint to blame stands alone
        if half := len(outlines) // 2:
            return _cut_along(cloud, outlines[:half], whole) + _cut_along(cloud, outlines[half:], whole)
        return [Building(outlines[0][0], _bare(outlines[0][1]), explain(error))]
    return [Building(building_id, building) for (building_id, _), building in zip(outlines, cut, strict=True)]


def _from_blocks(survey: Survey, tile: str, network: Network) -> tuple[list[Building], Box | None]:
    from roofwright.segment.blocks import REACH_M

    if tile not in survey.tiles:
        return [], None
    margin_m = REACH_M + FIRST_STEP_M
    parts = np.array([part for part, _ in survey.parts(survey.box(tile), margin_m, narrowest_m=margin_m)])
    found: list[Found] = []
    windows = []
    for part in range(len(parts)):
        cloud, blocks, window = _whole_blocks(survey, tile, parts, part)
        found += [each for block in blocks for each in _houses(cloud, block, network)]
        windows.append(window)
        del cloud, blocks
    ids = position_ids([building.outline for building, _ in found])
    buildings = [Building(building_id, *each) for building_id, each in zip(ids, found, strict=True)]
    return sorted(buildings, key=lambda building: building.id), around(windows)


def _houses(cloud: Cloud, block: Block, network: Network) -> list[Found]:
    from roofwright.segment.blocks import block_buildings

    try:
        return [(building, None) for building in block_buildings(cloud, block, network)]
    except Exception as error:  # one bad block must not take its tile with it
        return [(_bare(shapely.box(*block.bounds)), explain(error))]


def _whole_blocks(survey: Survey, tile: str, parts: np.ndarray, part: int) -> tuple[Cloud, list[Block], Box]:
    """The blocks anchored in one part of a tile, from a window that grows until none of them can go on beyond it.

    The anchor is a block's westernmost point. So a piece that is anchored elsewhere stays so when it is completed.
    """
    from roofwright.segment.blocks import REACH_M, find_blocks

    step_m = FIRST_STEP_M
    window = around([parts[part]], REACH_M + step_m)
    while True:
        cloud = _cleaned(survey.read(window))
        blocks = find_blocks(cloud)
        anchors = np.reshape([block.anchor for block in blocks], (-1, 2))
        own = owners(survey.boxes, np.tile(anchors, 2), anchors) == survey.tiles.index(tile)
        own &= owners(parts, np.tile(anchors, 2), anchors) == part
        blocks = [block for block, is_own in zip(blocks, own, strict=True) if is_own]
        needs = [around([block.bounds], REACH_M) for block in blocks]
        if not (unmet := [need for need in needs if around([window, need]) != window]):
            return cloud, blocks, window
        del cloud, blocks
        step_m *= 2
        needed = np.array([around([window, *unmet])])
        window = around(needed + step_m * np.sign(needed - window))


def position_ids(outlines: Sequence[shapely.Geometry]) -> list[str]:
    """The x and y of a point inside each outline, in metres to one decimal."""
    ids, uses = [], Counter[str]()
    for point in shapely.point_on_surface(np.array(outlines, dtype=object)):
        place = f"{point.x:z.1f}_{point.y:z.1f}"
        uses[place] += 1
        ids.append(place if uses[place] == 1 else f"{place}~{uses[place]}")
    return ids


def _bare(outline: shapely.Geometry) -> BuildingCloud:
    return BuildingCloud(np.empty((0, 3)), outline, math.nan)
