"""A seeded, endless supply of towns."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from roofwright.simulate.flight import log_uniform
from roofwright.simulate.town import furniture
from roofwright.simulate.town.districts import DISTRICTS
from roofwright.simulate.town.land import draw_land
from roofwright.simulate.town.parts import Town
from roofwright.simulate.town.site import Climate, Frame, Site

# Relative frequencies.
USUAL_DISTRICTS = {
    "suburb": 26,
    "terraces": 17,
    "city_block": 15,
    "dense_quarter": 12,
    "works": 8,
    "estate": 8,
    "wood": 9,
    "farmland": 3,
    "car_park": 3,
}
SAME_DISTRICT_SHARE = 0.55  # of a town's blocks are of its main kind
HILLY_SHARE = 0.4
STEEPEST_CANAL_TOWN = 0.03


def draw_town(
    random: np.random.Generator,
    side_m: float = 96.0,
    districts: Mapping[str, float] = USUAL_DISTRICTS,
    slope: float | None = None,
    cut_by_edge: bool = False,
) -> Town:
    """A square town on land of about that slope. With `cut_by_edge`, houses may run on past its edge."""
    if slope is None:
        slope = log_uniform(random, 0.04, 0.55) if random.random() < HILLY_SHARE else random.uniform(0, 0.025)
    site = Site(random, side_m, draw_land(random, side_m, slope), _draw_climate(random), cut_by_edge)
    streets = Frame((side_m / 2, side_m / 2), random.uniform(0, math.tau))
    names, odds = list(districts), np.array(list(districts.values())) / sum(districts.values())
    main, reach_m = random.choice(names, p=odds), 0.72 * side_m
    size = 1.8 if main == "works" else 1.3 if main == "business_centre" else 1.0
    across_m = -reach_m - random.uniform(0, 30)
    while across_m < reach_m:
        depth_m, street_m = size * random.uniform(24, 60), _street(site, streets, across_m, slope)
        across_m += street_m
        along_m = -reach_m - random.uniform(0, 50)
        while along_m < reach_m:
            length_m = size * random.uniform(35, 90)
            corner = streets.moved(along_m, across_m, random.normal(0, 0.03))
            if site.is_near(corner.at(length_m / 2, depth_m / 2), math.hypot(length_m, depth_m) / 2):
                name = main if random.random() < SAME_DISTRICT_SHARE else random.choice(names, p=odds)
                DISTRICTS[name](site, corner, length_m, depth_m)
                furniture.line_street(site, corner, length_m)
            along_m += length_m + log_uniform(random, 3, 14)
        across_m += depth_m
    return site.town()


def _street(site: Site, streets: Frame, across_m: float, slope: float) -> float:
    """The width of a street, which may have a canal or a viaduct down its middle."""
    kind = site.random.random()
    if kind < 0.12 and slope < STEEPEST_CANAL_TOWN:
        water_m = site.random.uniform(6, 22)
        furniture.dig_canal(site, streets.moved(0, across_m + water_m / 2 + 7), water_m)
        return water_m + 14
    if kind > 0.975:
        furniture.add_viaduct(site, streets.moved(0, across_m + 13))
        return 26.0
    return log_uniform(site.random, 4, 18)


def _draw_climate(random: np.random.Generator) -> Climate:
    in_leaf = random.random() < 0.65
    forms = ((0.9, 0.1, 0.0), (0.9, 0.1, 0.0), (0.4, 0.6, 0.0), (0.6, 0.05, 0.35))[random.integers(4)]
    return Climate(
        trees_per_ha=log_uniform(random, 8, 150),
        tree_height_m=log_uniform(random, 5, 18),
        free_path_m=log_uniform(random, 0.12, 1.5) if in_leaf else log_uniform(random, 1.5, 7),
        greenness=log_uniform(random, 0.06, 0.35) if in_leaf else random.uniform(-0.02, 0.08),
        forms=forms,
    )
