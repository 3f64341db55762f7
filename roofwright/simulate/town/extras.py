"""What blurs the line between a building and its garden. None of it is part of a house's true solid."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely

from roofwright.geometry import mesh
from roofwright.geometry.cloud import BUILDING, UNCLASSIFIED
from roofwright.simulate.flight import log_uniform
from roofwright.simulate.generator import placed
from roofwright.simulate.town import stock
from roofwright.simulate.town.parts import Finish, House, Plant, Thing, Town
from roofwright.simulate.town.superstructures import draw_superstructures

SHED_M2 = 25.0
POOL_SHARE = 0.1
MOST_LOBED_TREES = 150


def with_extras(random: np.random.Generator, town: Town) -> Town:
    """Eaves, verandas, decks, huts and pools, odd roofing, what stands on large roofs, plants against walls and over
    water, and crowns of many lobes."""
    plans = np.array([house.footprint for house in town.houses], dtype=object)
    built, things, plants = shapely.STRtree(plans), list(town.things), list(town.plants)
    eaves_m, porch_rate, plant_rate = random.uniform(-0.3, 1), random.uniform(0, 2), log_uniform(random, 0.4, 5)
    houses = [replace(house, finish=_finish(random, house)) for house in town.houses]
    for house, plan in zip(houses, plans, strict=True):
        is_detached = len(built.query(plan, "dwithin", 2 * max(eaves_m, 0.1))) == 1
        if is_detached and eaves_m > 0.1 and plan.area > SHED_M2:
            things.append(Thing(_eaves(house, eaves_m), BUILDING, house.finish))
        on_top = list(draw_superstructures(random, house))
        things += [each for each in on_top if isinstance(each, Thing)]
        plants += [each for each in on_top if isinstance(each, Plant)]
        if is_detached and plan.area > SHED_M2 and random.random() < POOL_SHARE:
            things += _pool(random, town, built, plan)
        for _ in range(random.poisson(porch_rate * (plan.area > SHED_M2) * (1 if is_detached else 0.4))):
            things += _porch(random, town, house)
        for _ in range(random.poisson(plant_rate * (1 if is_detached else 0.25))):
            place, _, outward = _beside(random, plan)
            plants += _plant(random, town, built, place, outward)
    for place in np.reshape([(each.x, each.y) for each in town.plants if each.form == "clipped"], (-1, 2))[:100]:
        if random.random() < 0.12 and len(houses):
            things += _hut(random, town, built, place + random.normal(0, 2, 2))
    banks = town.land.nodes[:-1, :-1][np.diff(town.land.is_water, axis=0)[:, :-1] | np.diff(town.land.is_water)[:-1]]
    for place in banks[random.random(len(banks)) < random.uniform(0, 0.08)]:
        plants += _plant(random, town, built, place, np.zeros(2), least_m=5)
    return replace(town, houses=houses, things=things, plants=_lobed(random, plants))


def _finish(random: np.random.Generator, house: House) -> Finish:
    """Some roofs are mossy, some return few pulses, and some small ones are of glass."""
    kind, finish = random.random(), house.finish
    if kind < 0.05:
        return replace(finish, greenness=random.uniform(0.02, 0.08))
    if kind < 0.11:
        return replace(finish, reflectance=0.04, return_share=random.uniform(0.1, 0.6))
    if kind < 0.15 and house.height_m < 7:
        return replace(finish, transparency=random.uniform(0.2, 0.7))
    return finish


def _eaves(house: House, eaves_m: float) -> mesh.Mesh:
    """A wider copy of the roof, a little above it."""
    shell = mesh.solid_mesh(house.solid)
    roof = shell.triangles[shell.kinds == mesh.ROOF]
    middle, half_m = np.append(house.footprint.centroid.coords[0], 0), house.footprint.area**0.5 / 2
    wider = middle + (roof - middle) * (1 + eaves_m / half_m, 1 + eaves_m / half_m, 1) + (0, 0, 0.05)
    return mesh.Mesh(wider, np.full(len(roof), mesh.ROOF, np.uint8))


def _beside(random: np.random.Generator, plan: shapely.Polygon) -> tuple[np.ndarray, float, np.ndarray]:
    """A place on a wall, the wall's length, and the way out from it."""
    corners = shapely.get_coordinates(shapely.orient_polygons(plan).exterior)
    spans = np.diff(corners, axis=0)
    lengths_m = np.hypot(*spans.T)
    wall = random.choice(len(spans), p=lengths_m / lengths_m.sum())
    outward = spans[wall, ::-1] * (1, -1) / lengths_m[wall]
    return corners[wall] + spans[wall] * random.uniform(0.25, 0.75), lengths_m[wall], outward


def _porch(random: np.random.Generator, town: Town, house: House) -> Iterator[Thing]:
    """A roof without walls, or a raised deck with a railing."""
    place, wall_m, outward = _beside(random, house.footprint)
    length_m, depth_m = min(wall_m * random.uniform(0.3, 1), 20), log_uniform(random, 1.2, 5)
    along, is_deck = outward[::-1] * (-1, 1) * length_m / 2, random.random() < 0.3
    plan = place + np.array([-along, along, along + outward * depth_m, outward * depth_m - along])
    z = town.land.z_at(plan).max() + (random.uniform(1.3, 3.2) if is_deck else random.uniform(2, 3))
    rise_m = 0 if is_deck else depth_m * random.choice((0, random.uniform(0.05, 0.35)))
    corners = np.column_stack([plan, z + np.array([rise_m, rise_m, 0, 0])])
    finish = replace(house.finish, transparency=random.choice((0, 0, 0, random.uniform(0.1, 0.6))))
    yield Thing(mesh.quad_mesh(corners[None, ::-1], mesh.ROOF), BUILDING, finish)
    if is_deck:
        for start, end in zip(corners[1:], np.roll(corners, -1, axis=0)[1:], strict=True):
            size_m, heading_rad = (math.dist(start, end), 0.12, 1.0), math.atan2(*(end - start)[1::-1])
            yield Thing(mesh.box_mesh((start + end) / 2, size_m, heading_rad, mesh.CLUTTER), BUILDING, finish)


def _hut(random: np.random.Generator, town: Town, built: shapely.STRtree, place: np.ndarray) -> Iterator[Thing]:
    """A garden shed, as small and low as they come."""
    if not len(built.query(shapely.Point(place), "dwithin", 2)):
        length_m, width_m = random.uniform((2, 1.7), (4.5, 3.2))
        rises_m = np.array([0, 0.5, random.choice((0, 0, 1))]) * width_m * random.uniform(0.05, 0.5)
        solid = stock.extruded(random.uniform(1.7, 2.3) + rises_m, length_m, width_m)
        solid = placed(solid, random.uniform(0, math.pi), (*place, town.land.z_at(place[None])[0]))
        yield Thing(mesh.solid_mesh(solid), BUILDING, Finish(log_uniform(random, 0.08, 0.7), random.normal(0, 0.05)))


def _pool(random: np.random.Generator, town: Town, built: shapely.STRtree, plan: shapely.Polygon) -> Iterator[Thing]:
    """A round pool above the ground, whose water returns few pulses, or a trampoline."""
    (place, _, outward), radius_m = _beside(random, plan), random.uniform(1.6, 4.5)
    place = place + outward * (radius_m + random.uniform(1, 6))
    if not len(built.query(shapely.Point(place), "dwithin", radius_m)):
        foot, height_m = (*place, town.land.z_at(place[None])[0]), random.uniform(0.8, 1.5)
        tub = mesh.solid_mesh(placed(stock.prism(stock.round_plan(radius_m), height_m), 0, foot))
        yield Thing(tub, UNCLASSIFIED, Finish(return_share=random.choice((0.05, 0.3, 1))))


def _plant(
    random: np.random.Generator,
    town: Town,
    built: shapely.STRtree,
    place: np.ndarray,
    outward: np.ndarray,
    least_m: float = 1.2,
) -> Iterator[Plant]:
    """A shrub or a tree that touches a place or hangs over it, with the leaves of another in the town."""
    height_m = log_uniform(random, least_m, 17)
    radius_m = 0.5 + height_m * random.uniform(0.2, 0.5)
    stem = place + outward * radius_m * random.uniform(0.15, 0.9)
    if town.plants and not len(built.query(shapely.Point(stem), "dwithin", 0.1 * radius_m)):
        like, z = town.plants[int(random.integers(len(town.plants)))], town.land.z_at(stem[None])[0]
        lumps_m = log_uniform(random, 0.05, 0.22) * min(radius_m, 5)
        bottom_z = z + height_m * random.uniform(-0.2 if height_m < 6 else 0.3, 0.7)
        yield Plant(
            stem[0], stem[1], bottom_z, z + height_m, radius_m, "round", like.free_path_m, lumps_m, like.greenness
        )


def _lobed(random: np.random.Generator, plants: list[Plant]) -> list[Plant]:
    lobed_share, unevenness = random.random(), log_uniform(random, 0.35, 1.4)
    plants = [replace(plant, lumps_m=plant.lumps_m * unevenness) for plant in plants]
    trees = [plant for plant in plants if plant.form == "round" and plant.radius_m > 2]
    for tree in trees[:MOST_LOBED_TREES]:
        for angle in random.uniform(0, math.tau, random.poisson(5) * (random.random() < lobed_share)):
            out_m, radius_m = tree.radius_m * random.uniform((0.3, 0.2), (0.95, 0.55))
            top_z = tree.top_z - (tree.top_z - tree.bottom_z) * random.uniform(-0.1, 0.5)
            x, y = tree.x + out_m * math.cos(angle), tree.y + out_m * math.sin(angle)
            plants.append(replace(tree, x=x, y=y, bottom_z=top_z - 2 * radius_m, top_z=top_z, radius_m=radius_m))
    return plants
