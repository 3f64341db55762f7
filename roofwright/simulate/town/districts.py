"""Ways to fill the land between four streets. Each takes the frame of its corner, its length and its depth."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from roofwright.geometry.solid import Solid
from roofwright.simulate.blocks import rectangle
from roofwright.simulate.flight import log_uniform
from roofwright.simulate.town import furniture, stock
from roofwright.simulate.town.parts import Plant
from roofwright.simulate.town.rare_districts import barns, business_centre, crag, depot
from roofwright.simulate.town.site import Frame, Site

LEVELLED_SHARE = 0.5  # of the plots of detached houses


def suburb(site: Site, frame: Frame, length_m: float, depth_m: float) -> None:
    """Detached houses in gardens, with sheds, hedges and cars."""
    random = site.random
    columns, rows = (max(round(side_m / random.uniform(14, 32)), 1) for side_m in (length_m, depth_m))
    front_m, back_m = length_m / columns, depth_m / rows
    askew_rad, pitch, low = random.choice((0.0, 0.05, 0.8)), random.uniform(0.45, 1.15), random.random() < 0.5
    for column, row in np.ndindex(columns, rows):
        plot = frame.moved(column * front_m, row * back_m)
        middle = plot.moved(front_m / 2, back_m / 2)
        if not site.is_near(middle.origin, 15):
            continue
        if random.random() < LEVELLED_SHARE:
            site.level(middle, front_m * random.uniform(0.7, 1), back_m * random.uniform(0.7, 1))
        style, solid = stock.detached(random.integers(stock.VARIANTS))
        size_m = stock.size_of(solid)
        scales = np.minimum(
            random.uniform(0.85, 1.3, 2), np.maximum((np.array([front_m, back_m]) - 3) / size_m[:2], 0.6)
        )
        solid = stock.stretched(solid, (*scales, pitch), -20 if low else random.uniform(0, 1.5))
        turn_rad = math.pi * random.integers(2) + random.normal(0, askew_rad)
        if random.random() < 0.9:
            site.add_house(style, solid, middle.moved(random.normal(), random.normal(), turn_rad))
        _fill_yard(site, plot, front_m, back_m)
    furniture.scatter_plants(site, frame, length_m, depth_m)


def terraces(site: Site, frame: Frame, length_m: float, depth_m: float) -> None:
    """Rows of attached houses along the two long sides, back to back."""
    random = site.random
    storeys, alike = random.choice((1, 2, 2, 2, 3)), random.random() < 0.55
    for side in (frame, frame.moved(length_m, depth_m, math.pi))[: 1 + (depth_m > 26)]:
        front = side.moved(0, random.choice((0, 2, 4)))
        _row(site, front, length_m, min(random.uniform(7, 12), depth_m / 2.8), storeys, alike, depth_m / 2 - 4)
    furniture.scatter_plants(site, frame, length_m, depth_m, 0.8)


def city_block(site: Site, frame: Frame, length_m: float, depth_m: float) -> None:
    """Attached houses along all four streets, around a yard that is partly built over."""
    random = site.random
    storeys, body_m = random.choice((2, 2, 3, 3, 4, 5, 7)), min(random.uniform(8, 16), depth_m / 2.4)
    for corner, side_m in (
        (frame, length_m),
        (frame.moved(length_m, depth_m, math.pi), length_m),
        (frame.moved(length_m, body_m, math.pi / 2), depth_m - 2 * body_m),
        (frame.moved(0, depth_m - body_m, -math.pi / 2), depth_m - 2 * body_m),
    ):
        _row(site, corner, side_m, body_m, storeys, random.random() < 0.15, 0)
    yard, size_m = frame.moved(body_m, body_m), (length_m - 2 * body_m, depth_m - 2 * body_m)
    if min(size_m) > 4:
        _pack(site, yard, *size_m, random.uniform(0, 1), random.uniform(2.5, 2.5 * storeys))
        furniture.scatter_plants(site, yard, *size_m, 1.5)


def dense_quarter(site: Site, frame: Frame, length_m: float, depth_m: float) -> None:
    """Houses of all heights packed wall to wall, as in an old town or one that its people built."""
    _pack(site, frame, length_m, depth_m, site.random.uniform(0.55, 0.97), log_uniform(site.random, 3, 16))
    furniture.scatter_plants(site, frame, length_m, depth_m)


def works(site: Site, frame: Frame, length_m: float, depth_m: float) -> None:
    """A large hall, with tanks, lorries and stacked goods around it."""
    random = site.random
    size_m = np.array([length_m, depth_m]) * random.uniform(0.45, 0.92, 2)
    middle, eave_m = frame.moved(length_m / 2, depth_m / 2), log_uniform(random, 3, 14)
    site.level(middle, length_m, depth_m)
    style = str(random.choice(("flat", "flat", "gable", "vault", "sawtooth", "parallel")))
    if style in ("gable", "vault"):
        bays = random.choice((1, 1, 2, 4))
        bay = np.array([0.0, 1.0]) if style == "gable" else np.sin(np.arange(8) * math.pi / 8)
        section = eave_m + np.append(np.tile(bay, bays), 0) * size_m[1] / bays * random.uniform(0.05, 0.3)
        solid = stock.extruded(section, *size_m)
    else:
        solid = stock.detached(random.integers(stock.VARIANTS // 10), style)[1]
        solid = stock.stretched(solid, (*size_m / stock.size_of(solid)[:2], 1), eave_m - 5)
    site.add_house(style, solid, middle)
    for _ in range(random.poisson(1)):
        tank = stock.prism(stock.round_plan(random.uniform(2.5, 8)), random.uniform(4, 15))
        site.add_house("flat", tank, frame.moved(*random.random(2) * (length_m, depth_m)))
    car_park(site, frame, length_m, depth_m, 0.5)


def estate(site: Site, frame: Frame, length_m: float, depth_m: float) -> None:
    """Slabs, towers, schools and churches, standing free."""
    random = site.random
    for _ in range(2 + int(length_m * depth_m / 700)):
        style, solid = stock.detached(random.integers(stock.VARIANTS))
        size_m = stock.size_of(solid)
        scales = np.minimum(random.uniform(1.2, 3.2, 2), np.array([length_m, depth_m]) * 0.9 / size_m[:2])
        taller_m = log_uniform(random, 1, 50 if style == "flat" else 16)
        solid = stock.stretched(solid, (*scales, random.uniform(0.8, 1.5)), taller_m)
        half_m = size_m[:2] * scales / 2
        site.add_house(style, solid, frame.moved(*random.uniform(half_m, (length_m, depth_m) - half_m)))
    furniture.scatter_plants(site, frame, length_m, depth_m)


def wood(site: Site, frame: Frame, length_m: float, depth_m: float) -> None:
    """Anything from scrub or a park to a closed canopy, perhaps with a hut in it."""
    random = site.random
    for _ in range(random.poisson(0.7)):
        shed, (along_m, across_m) = _shed(random, 9), random.random(2) * (length_m, depth_m)
        site.add_house(*shed, frame.moved(along_m, across_m, random.uniform(0, 3)))
    height_m = log_uniform(random, 3, 28)
    count = min(length_m * depth_m / (0.6 * height_m + 1) ** 2 * random.uniform(0.2, 2), 500)
    for place in random.random((int(count), 2)) * (length_m, depth_m):
        furniture.add_tree(site, frame.moved(*place), height_m * random.uniform(0.7, 1.2))
    furniture.scatter_plants(site, frame, length_m, depth_m)


def farmland(site: Site, frame: Frame, length_m: float, depth_m: float) -> None:
    """A field that is bare, or has rows of vines or a standing crop."""
    random = site.random
    furniture.add_boundary(site, frame, length_m)
    if random.random() < 0.5:
        return
    height_m, pace_m = random.uniform(0.8, 3), random.uniform(1.5, 4)
    radius_m, leaves = pace_m * random.uniform(0.15, 0.7), (log_uniform(random, 0.1, 1), random.uniform(0.08, 0.3))
    for along_m in np.arange(2, length_m - 10, 8):
        for across_m in np.arange(2, depth_m - 2, pace_m):
            start, end = (np.array(frame.at(along_m + step_m, across_m)) for step_m in (0, 8))
            crop = Plant(start[0], start[1], -1.0, height_m, radius_m, "clipped", *leaves, site.climate.greenness)
            site.add_plant(replace(crop, reach_m=tuple(end - start)))


def car_park(site: Site, frame: Frame, length_m: float, depth_m: float, heavy_share: float = 0.05) -> None:
    random = site.random
    full = random.uniform(0.1, 0.8)
    heavy = random.random() < 2 * heavy_share
    for across_m in np.arange(4, depth_m, 22 if heavy else 8):
        for along_m in np.arange(2, length_m, random.uniform(3.2, 4.2) if heavy else 2.6):
            bay = frame.moved(along_m, across_m, math.pi / 2)
            if random.random() < full * (0.6 if heavy else 1) and site.is_near(bay.origin):
                furniture.add_vehicle(site, bay, 0.7 if heavy else 0.01)
    for place in random.random((random.poisson(30 * heavy_share), 2)) * (length_m, depth_m):
        furniture.add_garden_things(site, frame.moved(*place))
    furniture.scatter_plants(site, frame, length_m, depth_m, 0.2)


DISTRICTS: dict[str, Callable[[Site, Frame, float, float], None]] = {
    each.__name__: each
    for each in (
        *(suburb, terraces, city_block, dense_quarter, works, estate, wood, farmland, car_park),
        *(business_centre, barns, depot, crag),
    )
}


def _row(site: Site, frame: Frame, length_m: float, body_m: float, storeys: int, alike: bool, plot_m: float) -> None:
    """Houses wall to wall. Those that are `alike` were built as one, and differ only in which way round they are."""
    random = site.random
    usual_m, gabled_share = random.uniform(4, 6.5 + storeys), random.choice((0, 0.15, 0.5, 0.9))
    along_m, left, mirrored = 0.0, 0, False
    while along_m < length_m - 3.5:
        if left == 0:
            left = int(random.integers(2, 12) if alike else random.choice((1, 1, 1, 1, 2, 3)))
            style, house = stock.row_house(random.integers(stock.VARIANTS // 2), random.random() < gabled_share)
            front_m = max(usual_m * log_uniform(random, 0.75, 1.15 if alike else 1.6), 3.5)
            deep = body_m / stock.ROW_PLOT_M[1] * random.uniform(0.8, 1.1)
            rise = random.uniform(0.6, 1.1)
            taller_m = 2.9 * storeys - 6 * rise + random.normal(0, 0.3 + 0.35 * storeys)
            anchor, in_pairs = frame.at(along_m, 0), random.random() < 0.6
        width_m = length_m - along_m if length_m - along_m - front_m < 3.5 else front_m
        if site.is_near(frame.at(along_m, body_m / 2), 12):
            solid = stock.stretched(house, (width_m / stock.ROW_PLOT_M[0], deep, rise), taller_m)
            site.add_house(style, _mirrored(solid, width_m) if mirrored else solid, frame.moved(along_m, 0), anchor)
            if plot_m > body_m + 3:
                _fill_yard(site, frame.moved(along_m, body_m), width_m, plot_m + 2 - body_m)
        left, mirrored = left - 1, in_pairs and not mirrored
        along_m += width_m + (random.uniform(1, 5) if left == 0 and random.random() < (0.4 if alike else 0.06) else 0)


def _mirrored(solid: Solid, width_m: float) -> Solid:
    faces = [[ring[::-1] for ring in face] for face in solid.faces]
    return Solid.from_faces(solid.vertices * (-1, 1, 1) + (width_m, 0, 0), faces, solid.surfaces)


def _pack(site: Site, frame: Frame, length_m: float, depth_m: float, built_share: float, height_m: float) -> None:
    """Halve the land into plots, and build on a share of them to their edges."""
    random = site.random
    largest_m, flat_share = random.uniform(9, 24), random.choice((0.1, 0.5, 0.9))
    plots = [(0.0, 0.0, length_m, depth_m)]
    while plots:
        along_m, across_m, front_m, back_m = plots.pop()
        corner = frame.moved(along_m, across_m)
        if not site.is_near(corner.origin, front_m + back_m):
            continue
        if max(front_m, back_m) > max(largest_m * random.uniform(0.6, 1.3), 7):
            share = random.uniform(0.35, 0.65)
            first, step = ((front_m * share, back_m), (front_m * share, 0.0))
            if back_m > front_m:
                first, step = (front_m, back_m * share), (0.0, back_m * share)
            plots.append((along_m, across_m, *first))
            plots.append((along_m + step[0], across_m + step[1], front_m - step[0], back_m - step[1]))
        elif random.random() < built_share:
            if random.random() < 0.3:
                front_m, back_m = np.array([front_m, back_m]) * random.uniform(0.7, 1, 2)
            eave_m = max(height_m * log_uniform(random, 0.55, 1.4), 2.2)
            if random.random() < flat_share:
                style, solid = _one_slope(random, front_m, back_m, eave_m)
            else:
                style, solid = stock.row_house(random.integers(stock.VARIANTS // 2), back_m > front_m)
                solid = replace(solid, vertices=solid.vertices - (0, solid.vertices[:, 1].min(), 0))
                rise = random.uniform(0.35, 0.9)
                scales = (*np.array([front_m, back_m]) / stock.size_of(solid)[:2], rise)
                solid = stock.stretched(solid, scales, eave_m - 6 * rise)
            site.add_house(style, solid, corner, corner.at(front_m / 2, back_m / 2))
        else:
            _fill_yard(site, corner, front_m, back_m)


def _one_slope(random: np.random.Generator, length_m: float, depth_m: float, eave_m: float) -> tuple[str, Solid]:
    slope = 0.0 if random.random() < 0.6 else random.uniform(0.08, 0.3) * random.choice((-1, 1))
    fall = (0.0, slope) if depth_m < length_m else (slope, 0.0)
    return "shed" if slope else "flat", stock.prism(np.array(rectangle(0, 0, length_m, depth_m)), eave_m, fall)


def _shed(random: np.random.Generator, longest_m: float) -> tuple[str, Solid]:
    length_m, eave_m = log_uniform(random, 2.2, longest_m), random.uniform(1.9, 2.8)
    width_m = max(length_m * random.uniform(0.55, 1), 1.9)
    if random.random() < 0.6:
        return _one_slope(random, length_m, width_m, eave_m + 0.1)
    return "gable", stock.extruded(eave_m + np.array([0, width_m * random.uniform(0.12, 0.4), 0]), length_m, width_m)


def _fill_yard(site: Site, corner: Frame, front_m: float, back_m: float) -> None:
    random = site.random
    furniture.add_boundary(site, corner.moved(0, back_m), front_m)
    furniture.add_boundary(site, corner.moved(0, 0, math.pi / 2), back_m)
    if random.random() < 0.55:
        style, shed = _shed(random, min(max(front_m - 1, 2.5), 7))
        low, high = shed.vertices[:, :2].min(axis=0), shed.vertices[:, :2].max(axis=0)
        along_m = random.choice((0.2 - low[0], front_m - high[0] - 0.2))
        site.add_house(style, shed, corner.moved(along_m, back_m - high[1] - random.uniform(0.2, 1.5)))
    for place in random.random((random.poisson(0.8), 2)) * (front_m, back_m):
        furniture.add_garden_things(site, corner.moved(*place))
    if front_m > 9 and random.random() < 0.5:
        furniture.add_vehicle(site, corner.moved(random.choice((1.6, front_m - 1.6)), 3, math.pi / 2), 0.0)
