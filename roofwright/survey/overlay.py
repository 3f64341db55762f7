"""The surveys of one window, each as a cloud of its own, and the cloud that each building is cut from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from roofwright.geometry.cloud import UNCLASSIFIED, BuildingCloud, Cloud
from roofwright.io.dates import date_of
from roofwright.segment.blocks import REACH_M, Block, find_blocks
from roofwright.segment.flags import SURVEYS_DISAGREE, in_table_order
from roofwright.segment.grid import PointGrid, cell_keys, key_cells
from roofwright.store.building_points import Building
from roofwright.store.manifest import Box
from roofwright.survey.composite import Composite, Region, compose
from roofwright.survey.flights import GPS
from roofwright.survey.windows import Survey, around, owners

JOIN_CELL_M = 1.0  # the blocks of two surveys are one place if they hold cells this large that touch
VOTE_CELL_M, MAIN_SHARE = 2.0, 0.8  # a building is of the newest survey that gave this share of the most cells


@dataclass(frozen=True, eq=False)
class Scene:
    """A cloud to cut buildings from: that of one layer, or a `composite` whose sources are indices of the `layers`."""

    cloud: Cloud
    grid: PointGrid
    layers: Sequence[Survey]
    composite: Composite | None = None
    doubts: np.ndarray | None = None

    @classmethod
    def of(cls, cloud: Cloud, layer: Survey) -> Scene:
        return cls(cloud, PointGrid(cloud.xyz), [layer])

    def labelled(self, building_id: str, cut: BuildingCloud) -> Building:
        """With its survey and date, at that survey's level, and with a flag if the surveys left it in doubt."""
        outline = cut.given_outline
        if outline.is_empty or not len(rows := self.grid.within(outline.bounds)):
            return Building(building_id, cut)
        if self.doubts is not None and shapely.intersects_xy(outline, *self.doubts.T).any():
            cut = replace(cut, flags=in_table_order([*cut.flags, SURVEYS_DISAGREE]))
        source = 0
        if self.composite:
            inside = rows[shapely.intersects_xy(outline, *self.cloud.xyz[rows, :2].T)]
            source = self._main_source(self.composite.sources, inside if len(inside) else rows)
            rows = rows[self.composite.sources[rows] == source]
            if lift_m := self.composite.lifts_m[source]:
                cut = replace(cut, points=cut.points - (0, 0, lift_m), ground_z=cut.ground_z - lift_m)
        flight, days = self.layers[source].flight_at(outline.bounds), self.cloud.day[rows]
        day = int(np.median(days[days > 0])) if flight.source == GPS and days.any() else flight.day
        return Building(building_id, cut, survey=flight.survey, survey_date=date_of(day) if day else None)

    def _main_source(self, sources: np.ndarray, rows: np.ndarray) -> int:
        keys = cell_keys(self.cloud.xyz[rows], VOTE_CELL_M)
        counts = np.array([len(np.unique(keys[sources[rows] == source])) for source in range(len(self.layers))])
        return int(np.argmax(counts >= MAIN_SHARE * counts.max()))


@dataclass(frozen=True, eq=False)
class Place:
    """The blocks that stand on one another in any of the surveys, each with the index of its layer."""

    blocks: list[tuple[int, Block]]

    @property
    def anchor(self) -> tuple[float, float]:
        return min(block.anchor for _, block in self.blocks)

    @property
    def bounds(self) -> Box:
        return around([block.bounds for _, block in self.blocks])


Finder = Callable[[Cloud, Box], list[Block]]  # from a cloud and its window
Cleaner = Callable[[Cloud], Cloud]
Result = TypeVar("Result")


class Overlay:
    """`scenes` has one for each layer that holds points in the window, the newest first, or an empty one."""

    def __init__(self, survey: Survey, window: Box, clean: Cleaner) -> None:
        scenes = [Scene.of(clean(layer.read(window)), layer) for layer in survey.layers(window)]
        self.window, self.scenes = window, [scene for scene in scenes if len(scene.cloud)] or scenes[:1]

    def scene_of(self, outline: shapely.Geometry, margin_m: float) -> Scene:
        """For a footprint."""
        if len(self.scenes) == 1 or outline.is_empty:
            return self.scenes[0]

        def region(middles: np.ndarray, cell_m: float) -> np.ndarray:
            inside = shapely.contains_xy(outline, *middles.T)
            return inside if inside.any() else shapely.contains_xy(outline.buffer(cell_m), *middles.T)

        return self._scene(outline.bounds, margin_m, region, is_footprint=True)

    def places(self, find: Finder) -> list[Place]:
        """Ordered by anchor."""
        found = [(layer, each) for layer, scene in enumerate(self.scenes) for each in find(scene.cloud, self.window)]
        if len(self.scenes) == 1 or not found:
            return [Place([each]) for each in found]
        keys = [np.unique(cell_keys(block.grid.xyz[block.indices], JOIN_CELL_M)) for _, block in found]
        owner = np.repeat(np.arange(len(found)), list(map(len, keys)))
        pairs = owner[KDTree(key_cells(np.concatenate(keys))).query_pairs(1, np.inf, output_type="ndarray")]
        layers = np.array([layer for layer, _ in found])
        first, second = pairs[layers[pairs[:, 0]] != layers[pairs[:, 1]]].T
        links = coo_array((np.ones(len(first), bool), (first, second)), shape=(len(found), len(found)))
        count, labels = connected_components(links, directed=False)
        places = [Place([found[index] for index in np.flatnonzero(labels == label)]) for label in range(count)]
        return sorted(places, key=lambda place: place.anchor)

    def blocks_of(self, place: Place) -> tuple[Scene, list[Block]]:
        """What stands there in the best survey, which may be nothing."""
        if len(self.scenes) == 1:
            return self.scenes[0], [block for _, block in place.blocks]
        xy = np.vstack([block.grid.xyz[block.indices, :2] for _, block in place.blocks])

        def region(middles: np.ndarray, cell_m: float) -> np.ndarray:
            return np.isin(cell_keys(middles, cell_m), cell_keys(xy, cell_m))

        scene = self._scene(place.bounds, REACH_M, region, is_footprint=False)
        if not scene.composite:
            return scene, [block for layer, block in place.blocks if self.scenes[layer].cloud is scene.cloud]
        is_member = np.isin(scene.cloud.xyz[:, :2] @ (1, 1j), xy @ (1, 1j))
        return scene, blocks_among(scene.cloud, is_member)

    def _scene(self, bounds: Box, margin_m: float, region: Region, is_footprint: bool) -> Scene:
        rows = {layer: scene.grid.within(bounds, margin_m) for layer, scene in enumerate(self.scenes)}
        near = [layer for layer in rows if len(rows[layer])]
        if len(near) < 2:
            return self.scenes[near[0] if near else 0]
        layers = [scene.layers[0] for scene in self.scenes]
        surveys = [Composite.of(self.scenes[n].cloud[rows[n]], n, layers[n].flight_at(bounds)) for n in near]
        composite = compose(surveys, region, is_footprint)
        if len(composite.lifts_m) > 1:
            return Scene(composite.cloud, PointGrid(composite.cloud.xyz), layers, composite, composite.doubts)
        whole = self.scenes[next(iter(composite.lifts_m))]
        return replace(whole, doubts=composite.doubts) if len(composite.doubts) else whole


def blocks_among(cloud: Cloud, which: np.ndarray) -> list[Block]:
    """Of only some of the building points."""
    return find_blocks(replace(cloud, classes=np.where(which, cloud.classes, UNCLASSIFIED)))


@dataclass(frozen=True, eq=False)
class BlockSearch:
    """A search for the blocks that a tile owns. `step_m` is how far beyond the tile it expects them to end."""

    survey: Survey
    tile: str
    find: Finder
    clean: Cleaner
    step_m: float

    def run(self, work: Callable[[Scene, Block], Iterable[Result]]) -> tuple[list[Result], Box]:
        """All that the work gives for each block, and the window that was read."""
        margin_m = REACH_M + self.step_m
        parts = np.array([box for box, _ in self.survey.parts(self.survey.box(self.tile), margin_m, margin_m)])
        results, windows = [], []
        for part in range(len(parts)):
            overlay, places = self._whole_places(parts, part)
            found = map(overlay.blocks_of, places)
            results += [each for scene, blocks in found for block in blocks for each in work(scene, block)]
            windows.append(overlay.window)
            del overlay, places, found
        return results, around(windows)

    def _whole_places(self, parts: np.ndarray, part: int) -> tuple[Overlay, list[Place]]:
        """Those anchored in one part of the tile, from a window that grows until none of them can go on beyond it.

        The anchor is the westernmost point. So a piece that is anchored elsewhere stays so when it is completed.
        """
        survey, step_m = self.survey, self.step_m
        window = around([parts[part]], REACH_M + step_m)
        while True:
            overlay = Overlay(survey, window, self.clean)
            places = overlay.places(self.find)
            anchors = np.reshape([place.anchor for place in places], (-1, 2))
            own = owners(survey.boxes, np.tile(anchors, 2), anchors) == survey.tiles.index(self.tile)
            own &= owners(parts, np.tile(anchors, 2), anchors) == part
            places = [place for place, is_own in zip(places, own, strict=True) if is_own]
            needs = [around([place.bounds], REACH_M) for place in places]
            if not (unmet := [need for need in needs if around([window, need]) != window]):
                return overlay, places
            del overlay, places
            step_m *= 2
            needed = np.array([around([window, *unmet])])
            window = around(needed + step_m * np.sign(needed - window))
