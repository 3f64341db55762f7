"""The demo town's layout, in metres from its south-west corner."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from random import Random

import numpy as np
import shapely

from roofwright.geometry.polygons import UnusableShape, plan_of
from roofwright.geometry.solid import GROUND_SURFACE, ROOF_SURFACE, Solid
from roofwright.simulate.assemble import assemble
from roofwright.simulate.blocks import Design, rectangle
from roofwright.simulate.bodies import add_range, draw_section
from roofwright.simulate.generator import draw_building, placed, with_additions
from roofwright.simulate.trees import Crown, draw_crown

SIDE_M = 160.0
SEED = 7
STREET_RAD = math.radians(12)  # streets run askew to the tiles, so that borders cut through buildings
TREES = 70
# Style, plan, position along and across the streets from the town's middle, and the plot's length and depth.
LANDMARKS = (("gable", "courtyard", 0, 0, 36, 34), ("sawtooth", "rectangle", -44, 0, 30, 32))
HOUSE_STYLES = ("hip", "gable", "flat", "half-hip", "gable", "mansard", "pyramid", "gambrel", "hip", "shed", "gablet")
HOUSE_ROWS_M = (-68, -50, -29, -9, 9, 51, 69)
PLOT_M = (19.5, 17.0)
TERRACE_ROW_M = 26


@dataclass(frozen=True, eq=False)
class House:
    name: str
    style: str
    solid: Solid

    @property
    def footprint(self) -> shapely.Polygon:
        return plan_of(self.solid, GROUND_SURFACE)


def ground_z(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A hillside that climbs some nine metres towards the north-east."""
    return 40 + 0.02 * x + 0.035 * y + 0.8 * np.sin(x / 31) * np.cos(y / 43)


def houses() -> list[House]:
    random = Random(SEED)
    drawn = [(style, _on_plot(random, style, plan, *plot)) for style, plan, *plot in LANDMARKS]
    drawn += _terrace(random, -62, 9) + _terrace(random, 6, 9)
    town = shapely.box(1, 1, SIDE_M - 1, SIDE_M - 1)
    for across_m in HOUSE_ROWS_M:
        for along_m in np.arange(-4, 5) * (PLOT_M[0] + 1.5):
            if abs(across_m) < 20 and along_m < 30:
                continue
            style = HOUSE_STYLES[len(drawn) % len(HOUSE_STYLES)]
            solid = _on_plot(random, style, None, along_m, across_m, *PLOT_M)
            if town.contains(plan_of(solid, ROOF_SURFACE)):
                drawn.append((style, solid))
    return [House(f"demo-{index + 1:03}", style, _grounded(solid)) for index, (style, solid) in enumerate(drawn)]


def crowns(random: np.random.Generator, town: list[House]) -> list[Crown]:
    """Trees stand clear of the walls, and some reach over a roof."""
    built = shapely.union_all([house.footprint for house in town])
    spots = random.uniform(4, SIDE_M - 4, (TREES * 4, 2))
    spots = spots[shapely.distance(built, shapely.points(spots)) > 3][:TREES]
    return [draw_crown(random, x, y, float(ground_z(x, y)), random.uniform(6, 15)) for x, y in spots]


def _on_plot(
    random: Random, style: str, plan: str | None, along_m: float, across_m: float, length_m: float, depth_m: float
) -> Solid:
    while True:
        solid, _ = draw_building(random, style, plan)
        size_m = np.ptp(solid.vertices, axis=0)
        if length_m / 2 < size_m[0] < length_m and depth_m / 2 < size_m[1] < depth_m and size_m[2] < 0.7 * length_m:
            return _in_town(placed(solid, random.choice((0, math.pi))), along_m, across_m)


def _terrace(random: Random, along_m: float, count: int) -> list[tuple[str, Solid]]:
    """Houses that share their side walls, each with its own height and roof."""
    row: list[tuple[str, Solid]] = []
    while len(row) < count:
        style = random.choice(("gable", "gable", "gable", "gambrel", "flat"))
        width_m, depth_m = random.uniform(5.4, 7), random.choice((9.0, 9.0, 10.5))
        section = draw_section(random, style, depth_m, random.uniform(5.2, 7.5))
        design = Design(0.0)
        add_range(design, rectangle(0, 0, width_m, depth_m), section, 1, (False, False))
        try:
            solid = assemble(with_additions(random, design, {"dormer": 3, "porch": 1}, 2))
        except UnusableShape:
            continue
        row.append((style, _in_town(solid, along_m, TERRACE_ROW_M)))
        along_m += width_m
    return row


def _in_town(solid: Solid, along_m: float, across_m: float) -> Solid:
    return placed(placed(solid, 0, (along_m, across_m, 0)), STREET_RAD, (SIDE_M / 2, SIDE_M / 2, 0))


def _grounded(solid: Solid) -> Solid:
    """Lift the house to the highest ground under it, and let its walls reach down to the lowest."""
    vertices = solid.vertices.copy()
    floor = vertices[:, 2] == 0
    levels_z = ground_z(*vertices[floor, :2].T).round(2)
    vertices[:, 2] = np.where(floor, levels_z.min() - 0.05, vertices[:, 2] + levels_z.max())
    return replace(solid, vertices=vertices)
