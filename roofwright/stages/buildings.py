"""Points → buildings: each belongs to one tile, and is cut with all its points, whichever tiles hold them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from roofwright.engine.build import Build, CountCheck
from roofwright.engine.workers import Job
from roofwright.errors import explain
from roofwright.geometry.cloud import BuildingCloud, Cloud
from roofwright.nets import SEGMENTATION
from roofwright.segment.flags import SURVEYS_DISAGREE
from roofwright.segment.isolated_points import without_isolated_points
from roofwright.stages.alignment import ALIGNMENT
from roofwright.stages.classes import CLASSES, classified_survey, read_in
from roofwright.stages.extrusions import height_facts, with_given_heights
from roofwright.stages.footprints import FOOTPRINTS, ownership
from roofwright.stages.models import NO_MODEL, ModelStage, RunModel, load_segmentation
from roofwright.stages.points import POINTS
from roofwright.stages.seams import SEAMS, flagged_at_step, levelled, steps_around
from roofwright.store.building_points import STAGE, TABLE, Building, write_buildings
from roofwright.store.columns import row_count
from roofwright.store.footprints import FootprintIndex, read_heights, read_outlines
from roofwright.store.manifest import Box
from roofwright.store.records import WHOLE_CITY, Facts
from roofwright.survey.windows import Survey, around

if TYPE_CHECKING:
    from roofwright.segment.blocks import Block
    from roofwright.segment.outputs import Network
    from roofwright.survey.overlay import Overlay, Scene

# Most houses on a border end within this of it. For longer blocks the window grows, by twice as much each time.
FIRST_STEP_M = 20.0


@dataclass(frozen=True, eq=False)
class Given:
    """A tile's rows of the footprints. Those that lie `outside` the survey have only a height.

    With `all_footprints`, the roofs that none of them covers are buildings too.
    """

    rows: np.ndarray
    outside: np.ndarray
    whole: bool
    all_footprints: FootprintIndex | None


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
        recipe = build.manifest.recipe
        outlines = (owned.digest(tile), recipe.whole_footprints) if recipe.footprints else None
        others = [owned.digest_in(facts.get("window"))] if recipe.build_unmapped else None
        return points.digest, read_in(build, facts.get("window")), outlines, others, steps_around(build, tile)

    def job(self, build: Build, tile: str) -> Job:
        survey, owned = levelled(build.needed(classified_survey), steps_around(build, tile)), build.needed(ownership)
        recipe, rows = build.manifest.recipe, owned.of(tile)
        is_outside = owned.is_outside[rows]
        given = Given(
            rows[~is_outside], rows[is_outside], recipe.whole_footprints, owned.index if recipe.build_unmapped else None
        )
        return Job(partial(cut_tile, survey, tile, given if recipe.footprints else None, self.model(build)))

    def wanted(self, build: Build) -> tuple[str, str | None] | None:
        recipe = build.manifest.recipe
        return (SEGMENTATION, recipe.segmentation_model) if recipe.build_unmapped or not recipe.footprints else None

    def count_checks(self, build: Build, tile: str, facts: Facts) -> list[CountCheck]:
        owned = build.shared(ownership)
        expected = (len(owned.of(tile)) if owned else 0) + facts["traced_count"]
        return [CountCheck("buildings", expected, row_count(build.city.table(TABLE, tile)))]


BUILDINGS = Buildings()


def cut_tile(survey: Survey, tile: str, given: Given | None, model: RunModel | None) -> Facts:
    """Along the given footprints, and along the outlines that are traced with the help of a model."""
    mapped, windows, facts = _mapped(survey, given) if given else ([], [], {})
    footprints = given.all_footprints if given else None
    traced, searched = _traced(survey, tile, footprints, model.load()) if model else ([], None)
    buildings = [replace(each, cloud=flagged_at_step(survey, each.cloud)) for each in (*mapped, *traced)]
    windows += [searched] if searched else []
    batch_count = write_buildings(survey.city.table(TABLE, tile), buildings)
    counts = [len(building.cloud.points) for building in buildings]
    other_classes = [building.cloud.other_class for building in buildings]
    return {
        "building_count": len(buildings),
        "traced_count": len(traced),
        **facts,
        "point_count": sum(counts),
        "disputed_count": sum(SURVEYS_DISAGREE in building.cloud.flags for building in buildings),
        "batch_count": batch_count,
        "other_class_counts": dict(Counter(str(code) for code in other_classes if code is not None)),
        "window": around(windows) if windows else None,
        **(model.facts if model else NO_MODEL),
    }


def _mapped(survey: Survey, given: Given) -> tuple[list[Building], list[Box], Facts]:
    """One for each footprint, with the windows that were read."""
    city = survey.city
    found, window = _from_footprints(survey, read_outlines(city, given.rows), given.whole)
    facts = {"footprint_count": len(found), "with_points_count": sum(len(each.cloud.points) > 0 for each in found)}
    found += [Building(name, _bare(outline)) for name, outline in read_outlines(city, given.outside).items()]
    heights = read_heights(city, np.append(given.rows, given.outside))
    found, searched = with_given_heights(survey, found, heights)
    return found, [each for each in (window, searched) if each], facts | height_facts(found, heights)


def _cleaned(cloud: Cloud) -> Cloud:
    from roofwright.segment.skirts import without_skirts

    return without_skirts(without_isolated_points(cloud))


def _from_footprints(
    survey: Survey, outlines: dict[str, shapely.Geometry], whole: bool
) -> tuple[list[Building], Box | None]:
    from roofwright.segment.footprints import MARGIN_M
    from roofwright.survey.overlay import Overlay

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
            overlay, own = Overlay(survey, own_window, _cleaned), [pairs[index] for index in group]
            if len(overlay.scenes) == 1:
                buildings += _cut_along(overlay, own, whole)
            else:
                buildings += [building for pair in own for building in _cut_along(overlay, [pair], whole)]
            del overlay
    return sorted(buildings, key=lambda building: building.id), window


def _cut_along(overlay: Overlay, outlines: Sequence[tuple[str, shapely.Geometry]], whole: bool) -> list[Building]:
    """Footprints that are all cut from the same survey."""
    from roofwright.segment.footprints import MARGIN_M, cut_buildings

    try:
        scene = overlay.scene_of(outlines[0][1], MARGIN_M)
        cut = cut_buildings(scene.cloud, [outline for _, outline in outlines], whole, scene.grid)
        return [scene.labelled(building_id, each) for (building_id, _), each in zip(outlines, cut, strict=True)]
    except Exception as error:  # halve the list until the footprint to blame stands alone
        if half := len(outlines) // 2:
            return _cut_along(overlay, outlines[:half], whole) + _cut_along(overlay, outlines[half:], whole)
        return [Building(outlines[0][0], _bare(outlines[0][1]), explain(error))]


def _traced(
    survey: Survey, tile: str, footprints: FootprintIndex | None, network: Network
) -> tuple[list[Building], Box | None]:
    """Every roof, or those outside the footprints."""
    from roofwright.survey.unmapped import UnmappedSearch

    if not footprints:
        return _from_blocks(survey, tile, network)
    found, window = UnmappedSearch(footprints, network).run(survey, tile, _cleaned)
    return named_by_position(found), window


def _from_blocks(survey: Survey, tile: str, network: Network) -> tuple[list[Building], Box | None]:
    from roofwright.segment.blocks import find_blocks
    from roofwright.survey.overlay import BlockSearch

    if tile not in survey.tiles:
        return [], None
    search = BlockSearch(survey, tile, lambda cloud, _: find_blocks(cloud), _cleaned, FIRST_STEP_M)
    found, window = search.run(partial(_houses, network))
    return named_by_position(found), window


def _houses(network: Network, scene: Scene, block: Block) -> list[Building]:
    from roofwright.segment.blocks import block_buildings

    try:
        return [scene.labelled("", building) for building in block_buildings(scene.cloud, block, network)]
    except Exception as error:  # one bad block must not take its tile with it
        return [Building("", _bare(shapely.box(*block.bounds)), explain(error))]


def named_by_position(buildings: Sequence[Building]) -> list[Building]:
    """In the order of their ids."""
    ids = position_ids([building.cloud.outline for building in buildings])
    return sorted((replace(each, id=name) for each, name in zip(buildings, ids, strict=True)), key=lambda each: each.id)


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
