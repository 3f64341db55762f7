"""All that stands in a town and is no building: plants, vehicles, walls, poles, boats and bridges."""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry import mesh
from roofwright.geometry.cloud import BRIDGE
from roofwright.simulate.flight import log_uniform
from roofwright.simulate.town.parts import Plant
from roofwright.simulate.town.site import Frame, Site

PANEL_M = 5.0  # walls and hedges follow the ground in lengths of this
# The least and the greatest length, width and height.
CAR_M = (3.6, 1.6, 1.35), (5.2, 1.95, 1.85)
VAN_M = (4.8, 1.85, 1.9), (7.0, 2.2, 2.9)
LORRY_M = (7.0, 2.35, 2.7), (16.0, 2.6, 4.0)


def add_tree(site: Site, frame: Frame, height_m: float | None = None, form: str | None = None) -> None:
    random, climate = site.random, site.climate
    if not site.is_near(frame.origin):
        return
    form = form or ("round", "conifer", "palm")[random.choice(3, p=climate.forms)]
    height_m = height_m or climate.tree_height_m * log_uniform(random, 0.35, 1.5)
    free_path_m = climate.free_path_m * log_uniform(random, 0.5, 2)
    if form == "palm":
        radius_m, height_m = random.uniform(1.5, 4), min(height_m, 18) + 1
        depth_m = 0.8 * radius_m
    elif form == "conifer":
        radius_m, depth_m = 0.6 + height_m * random.uniform(0.08, 0.22), height_m * random.uniform(0.6, 0.95)
        free_path_m = log_uniform(random, 0.3, 1.5)
    else:
        radius_m = min(0.5 + height_m * random.uniform(0.2, 0.6), 11)
        depth_m = height_m * random.uniform(0.3, 0.9)
    lumps_m = log_uniform(random, 0.04, 0.22) * min(radius_m, 5)
    green = climate.greenness * random.uniform(0.4, 1.5) if random.random() < 0.93 else random.normal(-0.03, 0.04)
    site.add_plant(Plant(*frame.origin, height_m - depth_m, height_m, radius_m, form, free_path_m, lumps_m, green))


def add_shrub(site: Site, frame: Frame) -> None:
    random = site.random
    height_m, form = log_uniform(random, 0.6, 4.5), "clipped" if random.random() < 0.15 else "round"
    radius_m, free_path_m = random.uniform(0.6, 1.2 + height_m / 2), log_uniform(random, 0.08, 0.8)
    lumps_m, green = log_uniform(random, 0.05, 0.35), site.climate.greenness * random.uniform(0.4, 1.5)
    site.add_plant(Plant(*frame.origin, -height_m / 2, height_m, radius_m, form, free_path_m, lumps_m, green))


def scatter_plants(site: Site, frame: Frame, length_m: float, depth_m: float, abundance: float = 1.0) -> None:
    random = site.random
    expected = abundance * site.climate.trees_per_ha * length_m * depth_m / 1e4
    for add, count in ((add_tree, expected), (add_shrub, expected * random.uniform(0, 2.5))):
        for along_m, across_m in random.random((random.poisson(count), 2)) * (length_m, depth_m):
            add(site, frame.moved(along_m, across_m))


def add_boundary(site: Site, frame: Frame, length_m: float) -> None:
    """A hedge, a wall or a fence from the frame's origin, or nothing."""
    random = site.random
    kind, count = random.random(), math.ceil(length_m / PANEL_M)
    if kind > 0.7 or not site.is_near(frame.origin, length_m):
        return
    height_m = log_uniform(random, 1.0, 4.5) if kind < 0.3 else random.uniform(0.8, 2.8)
    width_m = random.uniform(0.6, 1.2 + height_m / 2) if kind < 0.3 else log_uniform(random, 0.05, 0.5)
    leaves = log_uniform(random, 0.04, 0.5), log_uniform(random, 0.03, 0.3), site.climate.greenness
    for index in range(count):
        start, end = (np.array(frame.at(length_m * at / count, 0)) for at in (index, index + 1))
        if kind < 0.3:
            site.add_plant(
                Plant(start[0], start[1], -1.0, height_m, width_m / 2, "clipped", *leaves, tuple(end - start))
            )
        else:
            site.add_box(
                frame.moved(length_m * (index + 0.5) / count, 0), (length_m / count, width_m, height_m + 1), -1
            )


def add_vehicle(site: Site, frame: Frame, heavy_share: float = 0.04) -> float:
    """A car, a van, a bus or a lorry about the frame's origin. Returns its length."""
    random = site.random
    kind = random.random()
    if kind < heavy_share:
        length_m, width_m, height_m = random.uniform(*LORRY_M)
        site.add_box(frame, (length_m, width_m, height_m - 0.6), 0.6)
        if random.random() < 0.6:
            site.add_box(frame.moved(length_m / 2 + 1.3, 0), (2, 2.3, random.uniform(2, 2.9)), 0.5)
        return length_m + 3
    is_van = kind < heavy_share + 0.15
    length_m, width_m, height_m = random.uniform(*(VAN_M if is_van else CAR_M))
    site.add_box(frame, (length_m, width_m, 0.7), 0.25)
    cabin = 0.8 if is_van else 0.5
    site.add_box(frame.moved(-0.1 * length_m, 0), (cabin * length_m, 0.88 * width_m, height_m - 0.9), 0.9)
    return length_m


def add_garden_things(site: Site, frame: Frame) -> None:
    """A parasol, a trampoline, a bin or a pile of something."""
    random = site.random
    if random.random() < 0.3:
        width_m = random.uniform(1.5, 3)
        site.add_box(frame, (width_m, width_m, 0.1), random.uniform(0.7, 2.3))
    else:
        site.add_box(frame, tuple(random.uniform((0.5, 0.5, 0.5), (3, 1.6, 1.6))))


def line_street(site: Site, frame: Frame, length_m: float) -> None:
    """Parked vehicles, lamps, wires and trees along a kerb that runs from the frame's origin."""
    random = site.random
    along_m, gap_m = 0.0, log_uniform(random, 1.5, 40)
    while along_m < length_m:
        kerb = frame.moved(along_m, -1.5)
        along_m += (add_vehicle(site, kerb) if site.is_near(kerb.origin) else 5) + 1 + random.exponential(gap_m)
    pole_m = random.uniform(4, 11)
    for along_m in np.arange(random.uniform(0, 30), length_m, 30):
        site.add_box(frame.moved(along_m, -0.3), (0.2, 0.2, pole_m))
        site.add_box(frame.moved(along_m, -1), (0.3, 1.5, 0.15), pole_m)
    if random.random() < 0.2:
        site.add_box(frame.moved(length_m / 2, -1), (length_m, 0.05, 0.05), pole_m)
    if random.random() < 0.25:
        height_m, form = random.uniform(5, 22), "palm" if random.random() < site.climate.forms[2] else "round"
        for along_m in np.arange(0, length_m, height_m * random.uniform(0.4, 1.1)):
            add_tree(site, frame.moved(along_m, -2.5), height_m * random.uniform(0.85, 1.15), form)


def dig_canal(site: Site, frame: Frame, width_m: float) -> None:
    """Water along the frame's first axis, with boats on it and a bridge over it."""
    random, land = site.random, site.land
    along, across = frame.coordinates(land.nodes)
    water = np.abs(across) < width_m / 2
    if not water.any():
        return
    water_z = land.z[water].min() - random.uniform(0.5, 3)
    for along_m in random.uniform(along[water].min(), along[water].max(), 1 + random.poisson(0.5)):
        ends = np.array([frame.at(along_m, side * (width_m / 2 + 1)) for side in (-1, 1)])
        base = np.array([*frame.at(along_m, 0), land.z_at(ends).max() + random.uniform(-0.5, 0.8)])
        size_m = (random.uniform(2.5, 14), width_m + 3, 0.6)
        site.add_thing(mesh.box_mesh(base, size_m, frame.heading_rad, mesh.CLUTTER), None, BRIDGE)
    land.z[water], land.is_water[water] = water_z, True
    for along_m in random.uniform(along[water].min(), along[water].max(), random.poisson(3)):
        beam_m = random.uniform(1.6, 3.6)
        berth = frame.moved(along_m, random.choice((-1, 1)) * (width_m - beam_m - 1.5) / 2)
        site.add_box(berth, (beam_m * 3.5, beam_m, 0.35 * beam_m))
        site.add_box(berth, (beam_m * random.uniform(0.5, 1.5), 0.7 * beam_m, 0.7 * beam_m))


def add_viaduct(site: Site, frame: Frame) -> None:
    """A road on piers, through the whole town along the frame's first axis."""
    random = site.random
    length_m, width_m = 3 * site.side_m, random.uniform(5, 16)
    under = np.array([frame.at(along_m, 0) for along_m in np.linspace(-site.side_m, site.side_m, 9) / 2])
    deck_z = site.land.z_at(under).max() + random.uniform(3.5, 9)
    for across_m, size_m in ((0, (width_m, 1)), (-width_m / 2, (0.3, 2)), (width_m / 2, (0.3, 2))):
        base = np.array([*frame.at(0, across_m), deck_z])
        site.add_thing(mesh.box_mesh(base, (length_m, *size_m), frame.heading_rad, mesh.CLUTTER), None, BRIDGE)
    for along_m, across_m in random.uniform(-0.4, 0.4, (random.poisson(5), 2)) * (2 * site.side_m, width_m):
        base = np.array([*frame.at(along_m, across_m), deck_z + 1])
        site.add_thing(mesh.box_mesh(base, (4.4, 1.8, 1.4), frame.heading_rad, mesh.CLUTTER), None)
