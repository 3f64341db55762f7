"""One of the two cities: its outlines and its points, in metres in the CRS of the comparison."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import shapely

from roofwright.compare.surface import Grid
from roofwright.compare.unbuilt import UNBUILT_ROOFS
from roofwright.errors import RoofwrightError, explain
from roofwright.export.outlines import FARTHEST_M
from roofwright.geometry.cloud import Cloud
from roofwright.io.crs import Reference, projection
from roofwright.segment.flags import UNCERTAIN_BUILDING
from roofwright.store.manifest import Box
from roofwright.store.points import inside, joined, touches
from roofwright.store.snapshot import Snapshot
from roofwright.survey.windows import Survey

BUILDINGS = """
    SELECT building_id AS id, {survey} AS survey, ST_AsWKB(geometry) AS outline, false AS is_unmapped
    FROM store.buildings
"""
# A roof that may be no building is left out: on a building site, it is a heap or a hut.
AND_UNMAPPED_ROOFS = f"""
    UNION ALL SELECT roof_id, survey, ST_AsWKB(geometry), true {UNBUILT_ROOFS} AND '{UNCERTAIN_BUILDING}' NOT IN flags
"""


class Epoch:
    """A city that lacks a CRS, or is compared with one that does, is taken to lie in the other's."""

    def __init__(self, snapshot: Snapshot, reference: Reference) -> None:
        self._snapshot, self._unit_m, self._own_unit_m = snapshot, reference.plan_unit_m, snapshot.reference.plan_unit_m
        own_crs, crs = snapshot.reference.crs, reference.crs
        self._projection = projection(own_crs, crs) if own_crs and crs else None
        self.has_footprints = bool(snapshot.city.read_manifest().recipe.footprints)
        tiles = snapshot.rows("FROM tiles WHERE min_x IS NOT NULL AND state <> 'failed' ORDER BY tile")
        tiles.sort(key=lambda row: str(row.get("survey_date") or ""), reverse=True)
        self._tiles, self._surveys = [row["tile"] for row in tiles], [row.get("survey") for row in tiles]
        self._reclassified = frozenset(row["tile"] for row in tiles if row["reclassified"])
        sides = [[row[name] for name in ("min_x", "min_y", "max_x", "max_y")] for row in tiles]
        self._own_boxes = np.reshape(sides, (-1, 4)) * self._own_unit_m
        self.boxes = self._projected_boxes(self._own_boxes, "FORWARD")

    def outlines(self) -> Iterator[pa.Table]:
        """Its buildings, and then the roofs that its footprints lack, in batches. One that has no place has no box."""
        survey = "survey" if "survey" in self._snapshot.own_columns else "NULL::VARCHAR"
        query = BUILDINGS.format(survey=survey)
        if self._snapshot.has_view("unmapped_roofs"):
            query += AND_UNMAPPED_ROOFS
        for rows in self._snapshot.stream(query):
            shapes = shapely.from_wkb(rows["outline"].to_pylist())
            shapes = shapely.transform(shapes, lambda xy: self._projected(xy * self._own_unit_m, "FORWARD"))
            shapes[~(np.abs(shapely.bounds(shapes)).max(axis=1) < FARTHEST_M)] = None
            shapes = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
            columns = {name: rows[name] for name in ("id", "survey", "is_unmapped")}
            columns["outline"] = pa.array(shapely.to_wkb(shapes), pa.binary())
            sides = (pa.array(side, mask=np.isnan(side)) for side in shapely.bounds(shapes).T)
            yield pa.table(columns | dict(zip(("x0", "y0", "x1", "y1"), sides, strict=True)))

    def covers(self, window: Box) -> bool:
        return bool(touches(self.boxes, window).any())

    def surveys_in(self, window: Box, first: str | None = None) -> tuple[str | None, ...]:
        """The newest first, unless another is to be."""
        found = dict.fromkeys(self._surveys[index] for index in np.flatnonzero(touches(self.boxes, window)))
        return tuple(sorted(found, key=lambda survey: first is None or survey != first))

    def read(self, window: Box, surveys: tuple[str | None, ...]) -> Cloud:
        """Each survey gives only the points that lie beside the tiles of those before it."""
        own_window = tuple(self._projected_boxes(np.array([window]), "INVERSE")[0])
        clouds, taken = [], list[int]()
        for tiles in self._tiles_in(window, surveys):
            cloud = self._read(tiles, own_window)
            for box in self._own_boxes[taken]:
                cloud = cloud[~inside(cloud.xyz[:, 0], cloud.xyz[:, 1], box)]
            clouds.append(cloud)
            taken += tiles
        cloud = joined(clouds)
        if not self._projection:
            return cloud
        xyz = np.column_stack([self._projected(cloud.xyz[:, :2], "FORWARD"), cloud.xyz[:, 2]])
        return replace(cloud, xyz=xyz)[inside(xyz[:, 0], xyz[:, 1], window)]

    def tile_numbers(self, grid: Grid, window: Box, surveys: tuple[str | None, ...]) -> np.ndarray:
        """A raster that tells the tiles apart, from 1."""
        numbers = np.zeros(grid.shape, np.int64)
        for number, tile in enumerate((tile for tiles in self._tiles_in(window, surveys[::-1]) for tile in tiles), 1):
            numbers[grid.within(self.boxes[tile])] = number
        return numbers

    def _tiles_in(self, window: Box, surveys: tuple[str | None, ...]) -> list[list[int]]:
        touched = np.flatnonzero(touches(self.boxes, window)).tolist()
        return [[tile for tile in touched if self._surveys[tile] == survey] for survey in surveys]

    def _read(self, tiles: list[int], window: Box) -> Cloud:
        city = self._snapshot.city
        survey = Survey(city, [self._tiles[each] for each in tiles], self._own_boxes[tiles], self._reclassified)
        try:
            return survey.read(window)
        except (OSError, IndexError, pa.ArrowException) as error:
            raise RoofwrightError(
                f"The points in {city.store} are missing or damaged ({explain(error)}). A comparison needs them. "
                "Wait for the run that is rebuilding the city to end, or make them again with `roofwright run`."
            ) from None

    def _projected(self, xy_m: np.ndarray, direction: str) -> np.ndarray:
        if not self._projection:
            return xy_m
        from_m, to_m = (self._own_unit_m, self._unit_m)[:: 1 if direction == "FORWARD" else -1]
        x, y = (xy_m / from_m).T
        return np.column_stack(self._projection.transform(x, y, direction=direction)) * to_m

    def _projected_boxes(self, boxes: np.ndarray, direction: str) -> np.ndarray:
        corners = self._projected(boxes[:, [0, 1, 2, 1, 2, 3, 0, 3]].reshape(-1, 2), direction).reshape(-1, 4, 2)
        return np.hstack([corners.min(axis=1), corners.max(axis=1)])
