"""A town being drawn. Things are put down along and across its streets, and set on the land when all are there."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from roofwright.geometry import mesh
from roofwright.geometry.cloud import UNCLASSIFIED
from roofwright.geometry.solid import Solid
from roofwright.simulate.flight import log_uniform
from roofwright.simulate.generator import placed
from roofwright.simulate.town.parts import Finish, House, Land, Plant, Thing, Town
from roofwright.simulate.town.rooftops import draw_clutter

Place = tuple[float, float]
NEAR_M = 8.0  # what stands further outside the town than this cannot reach into it
CLEARANCE_M = 0.8  # of a house's lowest eave over the highest ground beside it


@dataclass(frozen=True)
class Frame:
    """Axes along a street and away from it, to the left."""

    origin: Place
    heading_rad: float

    def at(self, along_m: float, across_m: float) -> Place:
        cosine, sine = math.cos(self.heading_rad), math.sin(self.heading_rad)
        return self.origin[0] + along_m * cosine - across_m * sine, self.origin[1] + along_m * sine + across_m * cosine

    def moved(self, along_m: float, across_m: float, turn_rad: float = 0.0) -> Frame:
        return Frame(self.at(along_m, across_m), self.heading_rad + turn_rad)

    def coordinates(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cosine, sine = math.cos(self.heading_rad), math.sin(self.heading_rad)
        offsets = xy - self.origin
        return offsets @ (cosine, sine), offsets @ (-sine, cosine)


@dataclass(frozen=True)
class Climate:
    """What the plants of one town have in common."""

    trees_per_ha: float
    tree_height_m: float
    free_path_m: float  # short in summer, long in winter
    greenness: float
    forms: tuple[float, float, float]  # the shares of round crowns, conifers and palms


@dataclass(eq=False)
class Site:
    random: np.random.Generator
    side_m: float
    land: Land
    climate: Climate
    cut_by_edge: bool
    _houses: list[tuple[str, Solid, Place, bool]] = field(default_factory=list)
    _plans: list[shapely.Polygon] = field(default_factory=list)
    _things: list[tuple[Thing, Place | None]] = field(default_factory=list)
    _plants: list[Plant] = field(default_factory=list)

    def is_near(self, place: Place, reach_m: float = 0.0) -> bool:
        return min(place) > -NEAR_M - reach_m and max(place) < self.side_m + NEAR_M + reach_m

    def add_house(self, style: str, solid: Solid, frame: Frame, row: Place | None = None) -> bool:
        """Put it down unless its place is taken. Houses of a `row` stand on the level of the ground at that place."""
        solid = placed(solid, frame.heading_rad, (*frame.origin, 0))
        low, high = solid.vertices[:, :2].min(axis=0), solid.vertices[:, :2].max(axis=0)
        inner, outer = (high, low) if self.cut_by_edge else (low, high)
        if inner.min() < 1 or outer.max() > self.side_m - 1:
            return False
        plan = shapely.multipoints(solid.vertices[:, :2]).convex_hull
        if self._is_taken(plan.buffer(-0.02, join_style="mitre")):
            return False
        self._houses.append((style, solid, row or tuple((low + high) / 2), row is not None))
        self._plans.append(plan)
        return True

    def add_box(
        self, frame: Frame, size_m: tuple[float, float, float], lift_m: float = 0.0, code: int = UNCLASSIFIED
    ) -> None:
        """A box whose underside is `lift_m` above the ground at its middle."""
        if self.is_near(frame.origin, size_m[0] / 2):
            box = mesh.box_mesh(np.array([*frame.origin, lift_m]), size_m, frame.heading_rad, mesh.CLUTTER)
            self.add_thing(box, frame.origin, code)

    def add_thing(self, shape: mesh.Mesh, foot: Place | None, code: int = UNCLASSIFIED) -> None:
        """Its heights count from the ground at `foot`, or are elevations if that is None."""
        self._things.append((Thing(shape, code, self._finish()), foot))

    def add_plant(self, plant: Plant) -> None:
        """Its heights count from the ground."""
        if self.is_near((plant.x, plant.y), math.hypot(*plant.reach_m)):
            self._plants.append(plant)

    def level(self, frame: Frame, length_m: float, depth_m: float) -> None:
        """Cut and fill a rectangle about the frame's origin."""
        along, across = frame.coordinates(self.land.nodes)
        inside = (np.abs(along) < length_m / 2) & (np.abs(across) < depth_m / 2) & ~self.land.is_water
        self.land.z[inside] = self.land.z_at(np.array([frame.origin]))[0]

    def town(self) -> Town:
        built = shapely.STRtree(self._plans)
        houses = [self._grounded(*each) for each in self._houses]
        feet = np.reshape([foot or (-1e6, -1e6) for _, foot in self._things], (-1, 2))
        indoors = set(built.query(shapely.points(feet), "dwithin", 0.8)[0].tolist())
        things = [
            replace(thing, mesh=mesh.Mesh(thing.mesh.triangles + np.array([0, 0, z]), thing.mesh.kinds))
            if foot
            else thing
            for index, ((thing, foot), z) in enumerate(zip(self._things, self.land.z_at(feet), strict=True))
            if index not in indoors
        ]
        stems = np.reshape([(plant.x, plant.y) for plant in self._plants], (-1, 2))
        barren = self.land.is_water[self.land.nearest_nodes(stems)]
        clear_m = np.array([0.45 * plant.radius_m for plant in self._plants])
        barren[built.query(shapely.points(stems), "dwithin", clear_m)[0]] = True
        plants = [
            replace(plant, bottom_z=plant.bottom_z + z, top_z=plant.top_z + z)
            for plant, z, is_barren in zip(self._plants, self.land.z_at(stems), barren, strict=True)
            if not is_barren
        ]
        return Town(self.side_m, self.land, houses, things, plants)

    def _is_taken(self, plan: shapely.Polygon) -> bool:
        corners = shapely.get_coordinates(plan)
        return self.land.is_water[self.land.nearest_nodes(corners)].any() or shapely.intersects(plan, self._plans).any()

    def _grounded(self, style: str, solid: Solid, anchor: Place, in_row: bool) -> House:
        """On a slope a house is dug in on its upper side, and its walls reach down to the ground on the lower."""
        vertices = solid.vertices.copy()
        floor = vertices[:, 2] == 0
        anchor_z, *levels_z = self.land.z_at(np.vstack([anchor, vertices[floor, :2]])).round(2)
        lift_z = max(anchor_z, max(levels_z) + CLEARANCE_M - vertices[~floor, 2].min(), min(levels_z))
        clutter = draw_clutter(self.random, solid, style, in_row)
        vertices[:, 2] = np.where(floor, min(levels_z) - 0.05, vertices[:, 2] + lift_z)
        lifted = mesh.Mesh(clutter.triangles + np.array([0, 0, lift_z]), clutter.kinds)
        return House(style, replace(solid, vertices=vertices), self._finish(), lifted)

    def _finish(self) -> Finish:
        random = self.random
        green = random.uniform(0.05, 0.3) if random.random() < 0.04 else random.normal(-0.02, 0.03)
        return Finish(log_uniform(random, 0.08, 0.7), green)
