"""A town that is being given troubles, and the survey of it that they then spoil."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from roofwright.geometry import mesh
from roofwright.geometry.cloud import UNCLASSIFIED, Cloud
from roofwright.geometry.solid import Solid
from roofwright.simulate.flight import log_uniform
from roofwright.simulate.generator import placed
from roofwright.simulate.town import stock
from roofwright.simulate.town.furniture import CAR_M
from roofwright.simulate.town.parts import Finish, House, Land, Plant, Thing, Town
from roofwright.simulate.town.site import Frame
from roofwright.simulate.town.troubles.plot import Plot

LOST = 255  # in place of a class: the point is not in the survey
TRIES = 30
APRON_M = 3.0  # a lot is levelled this far around
WALL_BELOW_ROOF_M = 0.5
TOUCHED_M2 = 0.5  # a trouble that covers less of a neighbour's footprint is not the neighbour's too


class NoPlaceError(Exception):
    """The town has no place for this trouble."""


@dataclass(frozen=True, eq=False)
class Returns:
    """A survey whose arrays are changed in place, and for each point the index of its house."""

    cloud: Cloud
    owners: np.ndarray
    houses: Sequence[House]

    def on(self, houses: Sequence[House]) -> np.ndarray:
        indices = [index for index, house in enumerate(self.houses) if house in houses]
        return np.flatnonzero(np.isin(self.owners, indices) & (self.cloud.classes != LOST))

    def within(self, region: shapely.Geometry, *codes: int) -> np.ndarray:
        rows = np.flatnonzero(np.isin(self.cloud.classes, codes))
        return rows[shapely.contains_xy(region, self.cloud.xyz[rows, :2])]

    def on_walls(self, plot: Plot) -> np.ndarray:
        rows = self.on(plot.houses)
        xyz = self.cloud.xyz[rows]
        edges = shapely.union_all([house.footprint.boundary for house in plot.houses]).buffer(0.2)
        near = shapely.contains_xy(edges, xyz[:, :2])
        return rows[near][xyz[near, 2] < plot.roof.z_at(xyz[near, :2]) - WALL_BELOW_ROOF_M]


@dataclass(eq=False)
class Draft:
    """`edits` spoil the survey once it is flown, in their order."""

    random: np.random.Generator
    side_m: float
    land: Land
    plots: list[Plot]
    things: list[Thing]
    plants: list[Plant]
    edits: list[Callable[[Returns], None]] = field(default_factory=list)
    _lots: list[shapely.Polygon] = field(default_factory=list)

    @classmethod
    def of(cls, random: np.random.Generator, town: Town) -> Draft:
        plots = [Plot(house.footprint, [house]) for house in town.houses]
        return cls(random, town.side_m, town.land, plots, list(town.things), list(town.plants))

    def town(self) -> Town:
        houses = [house for plot in self.plots if not plot.is_open for house in plot.houses]
        return Town(self.side_m, self.land, houses, self.things, self.plants)

    def pick(self, least_m2: float = 20.0, suits: Callable[[Plot], bool] | None = None) -> Plot:
        """A building, which may have other troubles already."""
        for index in self.random.permutation(len(self.plots)):
            plot = self.plots[index]
            if plot.houses and plot.outline.area >= least_m2 and (suits is None or suits(plot)):
                return plot
        raise NoPlaceError

    def mark(self, region: shapely.Geometry, trouble: str) -> None:
        for plot in self.plots:
            if plot.outline.intersection(region).area > TOUCHED_M2:
                plot.troubles.add(trouble)

    def clear(self, length_m: float, width_m: float, level: bool = False) -> Frame:
        """Empty a lot about the frame's origin, and level it on steep land. The houses around it stay."""
        for _ in range(TRIES):
            frame = Frame(tuple(self.random.uniform(0, self.side_m, 2)), self.random.uniform(0, math.tau))
            lot = rectangle(frame, length_m, width_m)
            nodes = self.nodes_in(lot.buffer(APRON_M))
            is_inside = shapely.box(3, 3, self.side_m - 3, self.side_m - 3).contains(lot)
            if (
                is_inside
                and not shapely.dwithin(lot, self._lots, APRON_M + 1).any()
                and not self.land.is_water[nodes].any()
            ):
                break
        else:
            raise NoPlaceError
        is_levelled = level or np.ptp(self.land.z[nodes]) > 2.5
        cleared = lot.buffer(APRON_M + 1 if is_levelled else 0.05)
        self._lots.append(lot)
        self.plots = [plot for plot in self.plots if not plot.outline.intersects(cleared)]
        self.things = [thing for thing in self.things if not _plan_of(thing).intersects(cleared)]
        self.plants = [plant for plant in self.plants if not cleared.dwithin(_stem(plant), 0.7 * plant.radius_m)]
        if is_levelled:
            self.land.z[nodes] = np.median(self.land.z[nodes])
        return frame

    def build(self, solid: Solid, frame: Frame, style: str = "flat", base_z: float | None = None) -> House:
        """Stand a solid that was drawn on z = 0 on the land, with its walls down to the lowest ground."""
        solid = placed(solid, frame.heading_rad, (*frame.origin, 0))
        vertices, floor = solid.vertices.copy(), solid.vertices[:, 2] == 0
        levels_z = self.land.z_at(vertices[floor, :2]) if base_z is None else np.array([base_z])
        vertices[:, 2] = np.where(floor, levels_z.min() - 0.05, vertices[:, 2] + levels_z.max())
        return House(style, replace(solid, vertices=vertices), Finish(log_uniform(self.random, 0.08, 0.7)))

    def build_range(self, frame: Frame, length_m: float, width_m: float, eave_m: float) -> House:
        """A plain flat or gabled building about the frame's origin."""
        if self.random.random() < 0.5:
            return self.build(flat(length_m, width_m, eave_m), frame)
        rise_m = min(width_m / 2 * self.random.uniform(0.3, 1.3), 7)
        return self.build(gable(length_m, width_m, eave_m, rise_m), frame, "gable")

    def build_any(self, frame: Frame, length_m: float, width_m: float) -> House:
        """A building of any style and plan that fills this rectangle from side to side."""
        style, solid = stock.detached(int(self.random.integers(stock.VARIANTS // 4)))
        scales = np.array([length_m, width_m]) / stock.size_of(solid)[:2]
        taller_m = log_uniform(self.random, 1, 30 if style == "flat" else 8) - 2
        return self.build(
            stock.stretched(solid, (scales[0], scales[1], min(scales.min(), 1.2)), taller_m), frame, style
        )

    def add_plot(self, houses: list[House], trouble: str, outline: shapely.Polygon | None = None) -> Plot:
        """Its footprint is that of its houses, without holes, unless another is given."""
        plans = [house.footprint.buffer(0.01, join_style="mitre") for house in houses]
        whole = shapely.union_all(plans if outline is None else [*plans, outline])
        largest = max(shapely.get_parts(whole), key=shapely.area)
        self.plots.append(Plot(shapely.Polygon(largest.exterior).simplify(0.03), houses, {trouble}))
        return self.plots[-1]

    def add_box(self, frame: Frame, size_m: Sequence[float], base_z: float, code: int = UNCLASSIFIED) -> None:
        box = mesh.box_mesh(np.array([*frame.origin, base_z]), size_m, frame.heading_rad, mesh.CLUTTER)
        self.things.append(Thing(box, code))

    def nodes_in(self, region: shapely.Geometry) -> np.ndarray:
        return shapely.contains_xy(region, *np.moveaxis(self.land.nodes, -1, 0))

    def ground_z(self, frame: Frame) -> float:
        return float(self.land.z_at(np.array([frame.origin]))[0])

    def fill_yard(self, yard: shapely.Geometry, heading_rad: float) -> None:
        """Leave it bare, or put cars, rubble, shrubs or a tree on it."""
        random, inner = self.random, yard.buffer(-1.5)
        if inner.is_empty:
            return
        kind = random.choice(("bare", "cars", "cars", "rubble", "shrubs", "tree"))
        count = {"bare": 0, "tree": 1}.get(kind, math.ceil(inner.area / random.uniform(14, 60)))
        places = random.uniform(inner.bounds[:2], inner.bounds[2:], (4 * count, 2))
        for x, y in places[shapely.contains_xy(inner, places)][:count]:
            frame = Frame((x, y), heading_rad)
            z, size_m = self.ground_z(frame), random.uniform(0.5, 2)
            if kind == "cars":
                self.add_box(frame, random.uniform(*CAR_M).tolist(), z)
            elif kind == "rubble":
                self.add_box(frame.moved(0, 0, random.uniform(0, 3)), (2 * size_m, size_m, size_m / 2), z)
            elif kind == "shrubs":
                self.plants.append(Plant(x, y, z - 1, z + size_m, size_m, free_path_m=0.3, lumps_m=0.2))
            else:
                self.plants.append(Plant(x, y, z + 2, z + 4 + 4 * size_m, 1 + 1.5 * size_m))


def rectangle(frame: Frame, length_m: float, width_m: float) -> shapely.Polygon:
    """About the frame's origin."""
    return shapely.Polygon([frame.at(*corner) for corner in _corners(length_m, width_m)])


def flat(length_m: float, width_m: float, height_m: float) -> Solid:
    return stock.prism(_corners(length_m, width_m), height_m)


def gable(length_m: float, width_m: float, eave_m: float, rise_m: float) -> Solid:
    return stock.extruded(eave_m + np.array([0, rise_m, 0]), length_m, width_m)


def _corners(length_m: float, width_m: float) -> np.ndarray:
    return np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * (length_m / 2, width_m / 2)


def _plan_of(thing: Thing) -> shapely.Geometry:
    return shapely.linestrings(thing.mesh.triangles[:, :, :2].reshape(-1, 2)).convex_hull


def _stem(plant: Plant) -> shapely.Geometry:
    return shapely.LineString([(plant.x, plant.y), (plant.x + plant.reach_m[0], plant.y + plant.reach_m[1])])
