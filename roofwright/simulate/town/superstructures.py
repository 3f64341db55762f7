"""What stands on large roofs: towers, spires, domes, glass halls, solar panels, parked cars and gardens."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely

from roofwright.geometry import mesh
from roofwright.geometry.cloud import BUILDING, UNCLASSIFIED
from roofwright.simulate.flight import log_uniform
from roofwright.simulate.town import stock
from roofwright.simulate.town.furniture import CAR_M
from roofwright.simulate.town.parts import Finish, House, Plant, Thing
from roofwright.simulate.town.site import Frame

LARGE_ROOF_M2 = 180.0
LEVEL_M = 0.5  # a roof whose corners lie within this of each other is one flat deck
MOST_BOXES = 250


@dataclass(frozen=True)
class _Roof:
    """The frame is at the middle of the plan and runs along its longest wall. `z` is that of the highest corner."""

    frame: Frame
    plan: shapely.Polygon
    half_m: np.ndarray
    z: float
    finish: Finish

    @classmethod
    def of(cls, house: House) -> _Roof:
        corners = shapely.get_coordinates(house.footprint.exterior)
        spans = np.diff(corners, axis=0)
        frame = Frame(house.footprint.centroid.coords[0], math.atan2(*spans[np.argmax(np.hypot(*spans.T))][::-1]))
        half_m = np.abs(frame.coordinates(corners)).max(axis=1)
        return cls(frame, house.footprint, half_m, house.solid.vertices[:, 2].max(), house.finish)

    def inside(self, offsets_m: np.ndarray, rim_m: float) -> list[np.ndarray]:
        """The (3,) places at those of the (n, 2) offsets in its frame that are further than `rim_m` from its edge."""
        places = np.reshape([self.frame.at(*offset_m) for offset_m in offsets_m], (-1, 2))
        return [np.append(place, self.z) for place in places[shapely.contains_xy(self.plan.buffer(-rim_m), *places.T)]]

    def anywhere(self, random: np.random.Generator, count: int, rim_m: float) -> list[np.ndarray]:
        return self.inside(random.uniform(-self.half_m, self.half_m, (count, 2)), rim_m)

    def in_rows(self, random: np.random.Generator, paces_m: tuple[float, float], share: float) -> list[np.ndarray]:
        lines = (np.arange(-half_m, half_m, pace_m) for half_m, pace_m in zip(self.half_m, paces_m, strict=True))
        offsets_m = np.reshape(np.meshgrid(*lines), (2, -1)).T
        return self.inside(offsets_m[random.random(len(offsets_m)) < share], max(paces_m) / 2)[:MOST_BOXES]

    def box(self, base: np.ndarray, size_m: tuple[float, ...] | np.ndarray) -> mesh.Mesh:
        return mesh.box_mesh(base, np.asarray(size_m), self.frame.heading_rad, mesh.CLUTTER)


def draw_superstructures(random: np.random.Generator, house: House) -> Iterator[Thing | Plant]:
    if house.footprint.area < LARGE_ROOF_M2:
        return
    roof, heights = _Roof.of(house), house.solid.vertices[:, 2]
    if np.ptp(heights[heights > heights.min()]) > LEVEL_M:
        if random.random() < 0.15:
            yield from _steeple(random, roof, house.height_m)
        return
    for draw, share in ((_upper_floors, 0.5), (_glass_hall, 0.15), (_panels, 0.2), (_cars, 0.15), (_garden, 0.08)):
        if random.random() < share:
            yield from draw(random, roof)
    if random.random() < 0.08:
        yield from _steeple(random, roof, house.height_m)


def _upper_floors(random: np.random.Generator, roof: _Roof) -> Iterator[Thing]:
    """From lift shafts to towers on a podium, with machinery on top."""
    for _ in range(1 + random.poisson(1.5)):
        size_m = np.maximum(roof.half_m * random.uniform(0.2, 1.3, 2), 3)
        for base in roof.anywhere(random, 4, size_m.min() / 2)[:1]:
            height_m = log_uniform(random, 2, 5 * size_m.min() if random.random() < 0.5 else 5)
            boxes, top = [roof.box(base, (*size_m, height_m))], Frame((base[0], base[1]), roof.frame.heading_rad)
            for offset_m in random.uniform(-0.4, 0.4, (random.poisson(size_m.prod() / 40), 2)) * size_m:
                foot = np.append(top.at(*offset_m), base[2] + height_m)
                boxes.append(roof.box(foot, random.uniform((0.8, 0.8, 0.4), (6, 4, 3.5))))
            yield Thing(mesh.joined(boxes), BUILDING, roof.finish)


def _steeple(random: np.random.Generator, roof: _Roof, house_m: float) -> Iterator[Thing]:
    """A square or round tower from the ground up, under a spire or a dome."""
    radius_m, corners = random.uniform(2.5, 8), random.choice((4, 4, 8, 16))
    shaft_m, rings = random.uniform(0, 4 * radius_m), np.linspace(0, 1, 7)
    if random.random() < 0.6:
        radii, rises = (1 - rings) ** random.uniform(1, 2), rings * random.uniform(0.5, 5)
    else:
        radii, rises = np.cos(rings * math.pi / 2), np.sin(rings * math.pi / 2) * random.uniform(0.5, 1.4)
    radii = np.concatenate([[1, 1], radii * random.uniform(0.6, 1)]) * radius_m
    levels = roof.z + np.concatenate([[-house_m, shaft_m], shaft_m + rises * radius_m])
    turned = Frame(
        roof.frame.at(random.choice((-0.9, 0, 0.9)) * roof.half_m[0], 0), roof.frame.heading_rad + math.pi / 4
    )
    plan = stock.round_plan(1, corners)[np.arange(corners + 1) % corners]
    grid = np.array([[(*turned.at(*each * r), z) for each in plan] for r, z in zip(radii, levels, strict=True)])
    quads = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=2)
    yield Thing(mesh.quad_mesh(quads.reshape(-1, 4, 3), mesh.CLUTTER), BUILDING, roof.finish)


def _glass_hall(random: np.random.Generator, roof: _Roof) -> Iterator[Thing]:
    size_m = np.maximum(roof.half_m * random.uniform(0.2, 1.2, 2), 2)
    for base in roof.anywhere(random, 4, size_m.min() / 2)[:1]:
        glass = replace(roof.finish, transparency=random.uniform(0.3, 0.8))
        yield Thing(roof.box(base, (*size_m, random.uniform(0.5, 5))), BUILDING, glass)


def _panels(random: np.random.Generator, roof: _Roof) -> Iterator[Thing]:
    """Rows of solar panels, skylights or ducts."""
    paces_m = random.uniform(4, 12), random.uniform(1.8, 5)
    size_m = np.append(paces_m * random.uniform((0.3, 0.3), (1, 0.7)), random.uniform(0.2, 1.2))
    if bases := roof.in_rows(random, paces_m, random.uniform(0.6, 1)):
        yield Thing(mesh.joined([roof.box(base, size_m) for base in bases]), BUILDING, roof.finish)


def _cars(random: np.random.Generator, roof: _Roof) -> Iterator[Thing]:
    boxes = []
    for base in roof.in_rows(random, (8, 2.6), random.uniform(0.05, 0.7)):
        length_m, width_m, height_m = random.uniform(*CAR_M)
        boxes += [roof.box(base, (length_m, width_m, 0.95)), roof.box(base, (length_m / 2, 0.88 * width_m, height_m))]
    if boxes:
        yield Thing(mesh.joined(boxes), UNCLASSIFIED)


def _garden(random: np.random.Generator, roof: _Roof) -> Iterator[Plant]:
    for x, y, z in roof.anywhere(random, random.poisson(12), 1):
        height_m = log_uniform(random, 0.5, 3.5)
        yield Plant(x, y, z, z + height_m, 0.5 + height_m / 2, "round", log_uniform(random, 0.1, 1), 0.2)
