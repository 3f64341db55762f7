"""Roofs that a survey sees only in part."""

from __future__ import annotations

import math

import numpy as np
import shapely

from roofwright.simulate.town.site import Frame
from roofwright.simulate.town.troubles.draft import LOST, Draft, Returns, rectangle
from roofwright.simulate.town.troubles.plot import Plot

SLOPING = 0.25  # the rise per metre from which a face is a slope


def dark_slope(draft: Draft) -> None:
    """Wet slate or glazed tiles that face away from the scanner send next to nothing back."""
    random, plot = draft.random, draft.pick(25, _is_pitched)
    plot.troubles.add("dark_slope")
    roof, heard_share = plot.roof, random.choice((0, 0, random.uniform(0, 0.15)))
    rises = np.linalg.norm(roof.gradients, axis=1)
    away = np.argmax(shapely.area(roof.plans) * (rises > SLOPING) * random.uniform(0.5, 1, len(rises)))
    is_dark = (rises > SLOPING) & (roof.gradients @ roof.gradients[away] > 0.5 * rises * rises[away])

    def spoil(returns: Returns) -> None:
        rows = returns.on(plot.houses)
        lost = is_dark[roof.over(returns.cloud.xyz[rows, :2])] & (random.random(len(rows)) >= heard_share)
        returns.cloud.classes[rows[lost]] = LOST

    draft.edits.append(spoil)


def mostly_unseen(draft: Draft) -> None:
    """Black or flooded roofing returns only from its rim, from one end, or from a few patches."""
    random, plot = draft.random, draft.pick(30)
    plot.troubles.add("mostly_unseen")
    seen_share, kind = random.uniform(0.02, 0.4), random.integers(3)

    def spoil(returns: Returns) -> None:
        rows = returns.on(plot.houses)
        if not len(rows):
            return
        xy = returns.cloud.xyz[rows, :2]
        seen = plot.outline.boundary if kind == 0 else shapely.multipoints(random.choice(xy, 1 if kind == 1 else 4))
        distances_m = shapely.distance(seen, shapely.points(xy))
        returns.cloud.classes[rows[distances_m > np.quantile(distances_m, seen_share)]] = LOST

    draft.edits.append(spoil)


def survey_edge(draft: Draft) -> None:
    """The survey ends along a line through the town. Footprints wholly beyond it are left out."""
    random, side_m = draft.random, draft.side_m
    heading_rad = random.choice((random.integers(4) * math.pi / 2, random.uniform(0, math.tau)))
    middle = Frame((side_m / 2, side_m / 2), heading_rad).moved(side_m * random.uniform(1.25, 1.4), 0)
    beyond = rectangle(middle, 2 * side_m, 2 * side_m)
    draft.mark(beyond, "survey_edge")

    def spoil(returns: Returns) -> None:
        returns.cloud.classes[returns.within(beyond, *range(LOST))] = LOST
        draft.plots = [plot for plot in draft.plots if not beyond.contains(plot.outline)]

    draft.edits.append(spoil)


def _is_pitched(plot: Plot) -> bool:
    roof = plot.roof
    areas_m2 = shapely.area(roof.plans)
    return bool(areas_m2 @ (np.linalg.norm(roof.gradients, axis=1) > SLOPING) > areas_m2.sum() / 2)
