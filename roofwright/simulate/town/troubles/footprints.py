"""Footprints that are not the plan of what stands."""

from __future__ import annotations

import math

import numpy as np
import shapely
from shapely import affinity

from roofwright.simulate.flight import log_uniform
from roofwright.simulate.town.troubles.draft import Draft, flat, rectangle
from roofwright.simulate.town.troubles.plot import Plot

TALLER_M = 3.0


def courtyard(draft: Draft) -> None:
    """Four ranges around a court, and a footprint without a hole."""
    random = draft.random
    length_m, width_m = log_uniform(random, 3, 24), log_uniform(random, 3, 18)
    depth_m, eave_m = random.uniform(4, 11), log_uniform(random, 3, 20)
    frame, houses = draft.clear(length_m + 2 * depth_m, width_m + 2 * depth_m), []
    for side in (-1, 1):
        long, short = frame.moved(0, side * (width_m + depth_m) / 2), frame.moved(side * (length_m + depth_m) / 2, 0)
        houses.append(draft.build_range(long, length_m + 2 * depth_m, depth_m, eave_m))
        lower_m = max(eave_m * random.choice((1, 1, 0.5)), 2.8)
        houses.append(draft.build_range(short.moved(0, 0, math.pi / 2), width_m, depth_m, lower_m))
    draft.add_plot(houses, "courtyard")
    draft.fill_yard(rectangle(frame, length_m, width_m), frame.heading_rad)


def car_park(draft: Draft) -> None:
    """The footprint is that of a plot or of a garage under the ground, on any part of which the building stands."""
    random = draft.random
    size_m = np.array([log_uniform(random, 7, 22), log_uniform(random, 6, 16)])
    spare_m = size_m * (log_uniform(random, 0.25, 1.6), random.choice((0, 1)) * log_uniform(random, 0.25, 1.6))
    frame = draft.clear(*size_m + spare_m)
    house = draft.build_any(frame.moved(*spare_m / 2 * random.choice((-1, 1, 0.3), 2)), *size_m)
    plot = draft.add_plot([house], "car_park", rectangle(frame, *size_m + spare_m))
    draft.fill_yard(plot.outline.difference(house.footprint), frame.heading_rad)


def demolished_wing(draft: Draft) -> None:
    random = draft.random
    length_m, width_m, wing_m = log_uniform(random, 7, 30), random.uniform(6, 13), log_uniform(random, 2.5, 16)
    frame, front_m = draft.clear(length_m, width_m + wing_m), length_m * random.uniform(0.3, 1)
    house = draft.build_range(frame.moved(0, -wing_m / 2), length_m, width_m, log_uniform(random, 2.8, 15))
    wing = rectangle(frame.moved((length_m - front_m) / 2 * random.choice((0, 1)), width_m / 2), front_m, wing_m)
    draft.add_plot([house], "demolished_wing", wing)
    draft.fill_yard(wing, frame.heading_rad)


def bare_ground(draft: Draft) -> None:
    """The building is gone, or not yet built. Its neighbours may stand wall to wall with the gap."""
    plot = draft.pick(10, lambda plot: not plot.troubles)
    plot.houses = []
    plot.troubles.add("bare_ground")
    draft.fill_yard(plot.outline, draft.random.uniform(0, math.tau))


def eaves(draft: Draft) -> None:
    """The footprint follows the walls, and the roof reaches past them."""
    plot = draft.pick(40, lambda plot: not plot.troubles and not _neighbours(draft, plot))
    inner = plot.outline.buffer(-draft.random.uniform(0.3, 1.0), join_style="mitre")
    plot.outline = plot.walls = max(shapely.get_parts(inner), key=shapely.area)
    plot.troubles.add("eaves")


def shifted_beside_taller(draft: Draft) -> None:
    """A low house against a tall one, and both footprints moved towards the tall one."""
    random = draft.random
    low_m, tall_m, width_m = log_uniform(random, 4, 16), random.uniform(7, 16), random.uniform(6, 15)
    frame, eave_m = draft.clear(low_m + tall_m, width_m), random.uniform(2.6, 8)
    low = draft.build_range(frame.moved(-tall_m / 2, 0), low_m, width_m * random.uniform(0.6, 1), eave_m)
    tall = draft.build(flat(tall_m, width_m, low.height_m + log_uniform(random, 3, 30)), frame.moved(low_m / 2, 0))
    plots = [draft.add_plot([house], "shifted") for house in (low, tall)]
    _shift(draft, plots, random.uniform(0.3, 1.8), frame.heading_rad + random.normal(0, 0.5))


def shifted_block(draft: Draft) -> None:
    """The footprints of attached houses, drawn from one leaning photograph or in another datum."""
    block = [draft.pick(suits=lambda plot: "shifted" not in plot.troubles)]
    for plot in block:
        block += [other for other in _neighbours(draft, plot) if other not in block]
    _shift(draft, block, log_uniform(draft.random, 0.3, 2), draft.random.uniform(0, math.tau))


def _shift(draft: Draft, plots: list[Plot], distance_m: float, heading_rad: float) -> None:
    for plot in plots:
        step_m = distance_m * math.cos(heading_rad), distance_m * math.sin(heading_rad)
        plot.outline = affinity.translate(plot.outline, *step_m)
        plot.troubles.add("shifted")
        taller = [
            other for other in draft.plots if plot.houses and other.houses and other.top_z > plot.top_z + TALLER_M
        ]
        if any(other.plan.intersection(plot.outline).area > 1 for other in taller):
            plot.troubles.add("shifted_beside_taller")


def _neighbours(draft: Draft, plot: Plot) -> list[Plot]:
    return [other for other in draft.plots if other is not plot and other.outline.dwithin(plot.outline, 0.3)]
