"""Districts that few towns have, and that a network must have seen once: they are large, or look like buildings."""

from __future__ import annotations

import math

import numpy as np
import shapely

from roofwright.simulate.flight import log_uniform
from roofwright.simulate.town import furniture, stock
from roofwright.simulate.town.land import smooth_noise
from roofwright.simulate.town.site import Frame, Site

CONTAINER_M = (12.2, 2.45, 2.6)


def business_centre(site: Site, frame: Frame, length_m: float, depth_m: float) -> None:
    """One flat-roofed building on most of the block: anything from a parking deck or a shop to a skyscraper."""
    random = site.random
    size_m = np.array([length_m, depth_m]) * random.uniform(0.6, 1, 2)
    plan = shapely.box(*-size_m / 2, *size_m / 2)
    if random.random() < 0.15:
        plan = shapely.Polygon(stock.round_plan(1, 24) * size_m / 2)
    for corner in random.choice((-0.5, 0.5), (random.poisson(1), 2)) * size_m:
        notch_m = size_m * random.uniform(0.1, 0.45, 2)
        plan = plan.difference(shapely.box(*corner - notch_m, *corner + notch_m))
    middle = frame.moved(length_m / 2, depth_m / 2)
    site.level(middle, length_m, depth_m)
    height_m = log_uniform(random, 2.6, 8) if random.random() < 0.45 else log_uniform(random, 8, 110)
    corners = shapely.get_coordinates(shapely.orient_polygons(plan).exterior)[:-1]
    site.add_house("flat", stock.prism(corners, height_m), middle)
    furniture.scatter_plants(site, frame, length_m, depth_m)


def barns(site: Site, frame: Frame, length_m: float, depth_m: float) -> None:
    """Long, low buildings under one unbroken roof: barns, garages, mobile homes, or a greenhouse of many bays."""
    random, across_m = site.random, 1.0
    is_greenhouse, eave_m = random.random() < 0.25, random.uniform(2.3, 5)
    while across_m < depth_m - 5:
        bays, bay_m = (
            (random.integers(3, 12), random.uniform(3, 8)) if is_greenhouse else (1, log_uniform(random, 4, 22))
        )
        width_m = min(bays * bay_m, depth_m - across_m)
        section = eave_m + np.append(np.tile((0.0, 1.0), bays), 0) * width_m / bays * random.uniform(0.04, 0.4)
        solid = stock.extruded(section, length_m * random.uniform(0.3, 0.95), width_m)
        site.add_house("gable", solid, frame.moved(length_m / 2, across_m + width_m / 2))
        across_m += width_m + random.uniform(2, 14)
    furniture.scatter_plants(site, frame, length_m, depth_m, 0.5)


def depot(site: Site, frame: Frame, length_m: float, depth_m: float) -> None:
    """Rows of solar panels on the ground, of trains, or of containers."""
    random = site.random
    pace_m, size_m, lift_m, share = (
        (random.uniform(5, 9), (12.0, random.uniform(2, 4.5), 0.1), random.uniform(1, 2.5), 1.0),
        (random.uniform(4.5, 9), (random.uniform(12, 25), 3.0, random.uniform(2, 3.2)), 1.0, 0.6),
        (random.uniform(4, 9), CONTAINER_M, 0.0, 0.4),
    )[random.integers(3)]
    for across_m in np.arange(3, depth_m - 2, pace_m):
        for along_m in np.arange(size_m[0] / 2, length_m - size_m[0] / 2, size_m[0] + random.uniform(0.1, 1)):
            if random.random() < share:
                site.add_box(frame.moved(along_m, across_m), size_m, lift_m)


def crag(site: Site, frame: Frame, length_m: float, depth_m: float) -> None:
    """A rock, a quarry's heap or a steep knoll, bare or overgrown."""
    random, land = site.random, site.land
    along, across = frame.moved(length_m / 2, depth_m / 2).coordinates(land.nodes)
    out = np.hypot(2 * along / length_m, 2 * across / depth_m) + 0.12 * smooth_noise(random, along.shape, 9)
    rise = np.sin(np.clip((1 - out) * log_uniform(random, 1, 5), 0, 1) * math.pi / 2) * ~land.is_water
    ledges = smooth_noise(random, along.shape, random.uniform(3, 12)) * log_uniform(random, 0.03, 0.25)
    land.z[:] += rise * (1.3 - 0.4 * out + ledges) * log_uniform(random, 3, 0.5 * min(length_m, depth_m))
    furniture.scatter_plants(site, frame, length_m, depth_m, random.uniform(0, 2))
