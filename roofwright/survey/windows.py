"""All tiles as one cloud: reading any window of it, and saying which tile a place belongs to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely

from roofwright.geometry.cloud import Cloud
from roofwright.store.city import City
from roofwright.store.manifest import Box
from roofwright.store.points import joined, read_groups, read_points, touches
from roofwright.survey.cells import halves
from roofwright.survey.flights import Flight
from roofwright.survey.repeats import place_hashes, without_repeats

NO_TILE = -1
NO_FLIGHT = Flight()
# Finding roofs takes about 200 bytes a point, so a tile is worked on in windows of about this many.
WINDOW_POINTS = 3_000_000
# The window of one huge building cannot be split. Past this, at about 1 GB, its points are thinned.
MOST_WINDOW_POINTS = 16_000_000
MOST_HALVINGS = 16
RUN_BOXES = 1024


@dataclass(frozen=True, eq=False)
class Survey:
    """The tiles that hold points, with their (n, 4) boxes. Those in `reclassified` are read with classes of ours.

    It reads all of them as one cloud. Where their `flights` lie over one another, read each of its `layers` instead.
    """

    city: City
    tiles: Sequence[str]
    boxes: np.ndarray
    reclassified: frozenset[str] = frozenset()
    flights: Mapping[str, Flight] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {tile: number for number, tile in enumerate(self.tiles)}

    def flight(self, tile: str) -> Flight:
        return self.flights.get(tile, NO_FLIGHT)

    def flight_at(self, box: Box) -> Flight:
        """That of the tile nearest to the box's middle, or of the latest among several."""
        middle = np.add(box[:2], box[2:]) / 2
        gaps_m = np.abs(middle - np.clip(middle, self.boxes[:, :2], self.boxes[:, 2:])).max(axis=1)
        nearest = (self.flight(self.tiles[index]) for index in np.flatnonzero(gaps_m == gaps_m.min()).tolist())
        return max(nearest, key=lambda flight: flight.day)

    def only(self, tiles: Iterable[str]) -> Self:
        wanted = set(tiles)
        kept = sorted(self.numbers[tile] for tile in wanted if tile in self.numbers)
        flights = {tile: self.flights[tile] for tile in wanted if tile in self.flights}
        return replace(self, tiles=[self.tiles[index] for index in kept], boxes=self.boxes[kept], flights=flights)

    def layers(self, window: Box) -> list[Self]:
        """The tiles of each layer that touch the window, the newest first. Without any, it is one empty layer."""
        tiles = defaultdict(list)
        for tile in self.touching(window):
            tiles[self.flight(tile).layer].append(tile)
        return [self.only(tiles[layer]) for layer in sorted(tiles, reverse=True) or [0]]

    def beside(self, tile: str, window: Box | None) -> list[str]:
        """The tiles that touch the window and are of this one's layer."""
        return [other for other in self.touching(window) if self.flight(other).layer == self.flight(tile).layer]

    def box(self, tile: str) -> Box:
        return self.boxes[self.numbers[tile]].tolist()

    def touching(self, window: Box | None) -> list[str]:
        return [self.tiles[index] for index in np.flatnonzero(touches(self.boxes, window)).tolist()] if window else []

    def overlaps_in(self, window: Box) -> bool:
        """Whether two tiles may hold the same point there."""
        boxes = self.boxes[touches(self.boxes, window)]
        return any(touches(boxes[index + 1 :], box).any() for index, box in enumerate(boxes))

    def read(self, window: Box) -> Cloud:
        """Each point once. If there are too many, then a half, a quarter and so on, chosen by their place alone."""
        clouds: list[Cloud] = []
        halvings = 0
        for cloud in self.stream(window):
            clouds.append(_thinned(cloud, halvings))
            while sum(map(len, clouds)) > MOST_WINDOW_POINTS and halvings < MOST_HALVINGS:
                halvings += 1
                clouds = [_thinned(each, halvings) for each in clouds]
        whole = joined(clouds)
        del clouds
        return without_repeats(whole) if self.overlaps_in(window) else whole

    def stream(self, window: Box, without: str | None = None) -> Iterator[Cloud]:
        """In batches, with the points that several tiles hold repeated."""
        tiles = [tile for tile in self.touching(window) if tile != without]
        return (cloud for tile in tiles for cloud, _ in self.stream_tile(tile, window))

    def stream_tile(self, tile: str, window: Box) -> Iterator[tuple[Cloud, np.ndarray]]:
        """With their row numbers."""
        classes = self.city.table("classes", tile) if tile in self.reclassified else None
        return read_points(self.city.table("points", tile), window, classes)

    def crowding(self, region: Box) -> Callable[[Box], bool]:
        """A test of whether a window in the region holds too many points to work on at once. It reads none."""
        groups = [read_groups(self.city.table("points", tile)) for tile in self.touching(region)]
        boxes = np.vstack([np.empty((0, 4)), *(boxes for boxes, _ in groups)]) + np.array([0, 0, 1e-3, 1e-3])
        densities = np.concatenate([[], *(sizes for _, sizes in groups)]) / (boxes[:, 2:] - boxes[:, :2]).prod(axis=1)

        def is_crowded(window: Box) -> bool:
            shared = np.minimum(boxes[:, 2:], window[2:]) - np.maximum(boxes[:, :2], window[:2])
            return bool(densities @ shared.clip(min=0).prod(axis=1) > WINDOW_POINTS)

        return is_crowded

    def parts(self, box: Box, margin_m: float, narrowest_m: float) -> Iterator[tuple[Box, Box]]:
        """Boxes that fill a box, each with a window around it that is not crowded, unless it is as narrow as may be.

        The margin of a part that had to be cut narrower than `margin_m` shrinks with it.
        """
        is_crowded, pending = self.crowding(around([box], margin_m)), [(box, margin_m)]
        while pending:
            box, margin_m = pending.pop()
            if width_of(box) > 2 * narrowest_m and is_crowded(around([box], margin_m)):
                pending += [(half, min(margin_m, width_of(half))) for half in halved(box)]
            else:
                yield box, around([box], margin_m)


def owners(tile_boxes: np.ndarray, boxes: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """For things with (n, 4) boxes and (n, 2) anchors, the index of the one tile that each belongs to, or NO_TILE.

    Of the tiles that its box touches, it is the nearest to its anchor. Where tiles overlap, the smallest wins.
    """
    thing, tile = _touching_pairs(boxes, tile_boxes)
    low, high = tile_boxes[tile, :2], tile_boxes[tile, 2:]
    distance = np.linalg.norm(anchors[thing] - np.clip(anchors[thing], low, high), axis=1)
    order = np.lexsort((tile, (high - low).prod(axis=1), distance, thing))
    things, best = np.unique(thing[order], return_index=True)
    result = np.full(len(boxes), NO_TILE)
    result[things] = tile[order[best]]
    return result


def nearest_tiles(tile_boxes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For (n, 2) places, the index of the nearest tile, or of the first among several."""
    place, tile = shapely.STRtree(shapely.box(*tile_boxes.T)).query_nearest(shapely.points(places))
    nearest = np.full(len(places), len(tile_boxes))
    np.minimum.at(nearest, place, tile)
    return nearest


def width_of(box: Box) -> float:
    """Its longer side."""
    return max(box[2] - box[0], box[3] - box[1])


def halved(box: Box) -> tuple[Box, Box]:
    axis = int(box[3] - box[1] > box[2] - box[0])
    return halves(box, axis, (box[axis] + box[axis + 2]) / 2)


def around(boxes: Sequence[Box] | np.ndarray, margin_m: float = 0) -> Box:
    """The box that holds one or more boxes, with a margin."""
    x0, y0, x1, y1 = np.transpose(boxes)
    return (
        float(x0.min() - margin_m),
        float(y0.min() - margin_m),
        float(x1.max() + margin_m),
        float(y1.max() + margin_m),
    )


def _touching_pairs(boxes: np.ndarray, tile_boxes: np.ndarray) -> np.ndarray:
    """(2, n) indices. It is quickest if the boxes are in spatial order, so that each run of them meets few tiles."""
    pairs = [np.empty((2, 0), np.int64)]
    for start in range(0, len(boxes), RUN_BOXES):
        run = boxes[start : start + RUN_BOXES]
        near = np.flatnonzero(touches(tile_boxes, (*np.fmin.reduce(run[:, :2]), *np.fmax.reduce(run[:, 2:]))))
        x0, y0, x1, y1 = run.T[:, :, None]
        thing, tile = np.nonzero(touches(tile_boxes[near], (x0, y0, x1, y1)))
        pairs.append(np.stack([start + thing, near[tile]]))
    return np.hstack(pairs)


def _thinned(cloud: Cloud, halvings: int) -> Cloud:
    return cloud[place_hashes(cloud.xyz) >> np.uint64(64 - halvings) == 0] if halvings else cloud
