"""All tiles as one cloud: reading any window of it, and saying which tile a place belongs to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from roofwright.cloud import Cloud
from roofwright.stages.build import Build
from roofwright.stages.points import POINTS
from roofwright.store.city import City
from roofwright.store.manifest import Box
from roofwright.store.points import joined, read_points

NO_TILE = -1


@dataclass(frozen=True, eq=False)
class Survey:
    """The tiles that hold points, with their (n, 4) boxes. Those in `reclassified` are read with classes of ours."""

    city: City
    tiles: Sequence[str]
    boxes: np.ndarray
    reclassified: frozenset[str] = frozenset()

    def box(self, tile: str) -> Box:
        return self.boxes[self.tiles.index(tile)].tolist()

    def touching(self, window: Box | None) -> list[str]:
        if not window:
            return []
        overlaps = (self.boxes[:, :2] <= window[2:]) & (self.boxes[:, 2:] >= window[:2])
        return [self.tiles[index] for index in np.flatnonzero(overlaps.all(axis=1)).tolist()]

    def read(self, window: Box) -> Cloud:
        return joined([self.read_tile(tile, window) for tile in self.touching(window)])

    def read_tile(self, tile: str, window: Box) -> Cloud:
        classes = self.city.table("classes", tile) if tile in self.reclassified else None
        return read_points(self.city.table("points", tile), window, classes)


def ingested_survey(build: Build) -> Survey | None:
    """None until every tile has been read or has failed."""
    records = {tile: record for tile in build.tiles if (record := build.current(POINTS, tile))}
    if len(records) < len(build.tiles):
        return None
    boxes = {tile: record.facts["bounds"] for tile, record in records.items() if record.facts.get("bounds")}
    return Survey(build.city, list(boxes), np.reshape(list(boxes.values()), (-1, 4)))


def owners(tile_boxes: np.ndarray, boxes: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """For things with (n, 4) boxes and (n, 2) anchors, the index of the one tile that each belongs to, or NO_TILE.

    Of the tiles that its box touches, it is the nearest to its anchor. Where tiles overlap, the smallest wins.
    """
    thing, tile = shapely.STRtree(shapely.box(*tile_boxes.T)).query(shapely.box(*boxes.T))
    low, high = tile_boxes[tile, :2], tile_boxes[tile, 2:]
    distance = np.linalg.norm(anchors[thing] - np.clip(anchors[thing], low, high), axis=1)
    order = np.lexsort((tile, (high - low).prod(axis=1), distance, thing))
    things, best = np.unique(thing[order], return_index=True)
    result = np.full(len(boxes), NO_TILE)
    result[things] = tile[order[best]]
    return result


def around(boxes: Sequence[Box] | np.ndarray, margin_m: float = 0) -> Box:
    """The box that holds one or more boxes, with a margin."""
    x0, y0, x1, y1 = np.transpose(boxes)
    return (
        float(x0.min() - margin_m),
        float(y0.min() - margin_m),
        float(x1.max() + margin_m),
        float(y1.max() + margin_m),
    )
