"""Surveys of a town: by laser, by image matching from a drone or a satellite, and as a surface raster."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np

from roofwright.geometry import mesh
from roofwright.geometry.cloud import GROUND, HIGH_VEGETATION, NOISE_CLASSES, WATER, Cloud, brightness_of, greenness_of
from roofwright.simulate.flight import Pulses, Survey, draw_survey, fire, log_uniform
from roofwright.simulate.scanner import OUTLIER_RANGE_M, first_hits, hard_returns
from roofwright.simulate.town import imagery
from roofwright.simulate.town.canopy import grow_canopy
from roofwright.simulate.town.parts import NO_HOUSE, Finish, Scene, Town

SENSORS = ("lidar", "matching", "satellite", "raster")
WATER_FINISH = Finish(0.05, 0.03, return_share=0.08)
NARROW_SHARE = 0.2  # of laser surveys
GRASS_GREENNESS = (0.0, 0.3)


def survey_town(random: np.random.Generator, town: Town, sensor: str = "lidar", density: float = 10.0) -> Scene:
    """By one of `SENSORS`, with an instrument drawn at random, at about `density` pulses or points a square metre."""
    if sensor == "lidar":
        draw = _draw_narrow_survey if random.random() < NARROW_SHARE else draw_survey
        return scan_town(random, town, draw(random, density))
    if sensor == "raster":
        finer = density * random.uniform(1, 3)
        source = survey_town(
            random, town, "lidar" if random.random() < 0.7 else "matching", min(finer, max(density, 16))
        )
        return imagery.as_raster(random, source, density**-0.5)
    if sensor == "satellite":
        return imagery.as_satellite(random, photograph(random, town, 6.0, 0.0), density)
    if sensor != "matching":
        raise ValueError(f"There is no sensor {sensor!r}. Choose from {', '.join(SENSORS)}.")
    if random.random() < 0.4:
        return imagery.as_oblique(random, photograph(random, town, density, random.uniform(0.15, 0.6)))
    return imagery.as_matched(random, photograph(random, town, float(np.clip(density, 6, 16)), 0.0), density)


def scan_town(random: np.random.Generator, town: Town, survey: Survey) -> Scene:
    """A laser survey, with returns and intensities, and colours as if from an orthophoto."""
    surfaces = _Surfaces.of(town)
    pulses = fire(random, survey, *surfaces.box)
    rays, ranges_m, triangles = _through_glass(random, survey, surfaces, pulses)
    heard = random.random(len(rays)) < surfaces.finishes[surfaces.owners[triangles], 2]
    seen = _Echoes(rays, ranges_m, surfaces.owners[triangles], heard)
    return _scene(random, town, surfaces, pulses, seen, survey)


def photograph(random: np.random.Generator, town: Town, density: float, tilt: float) -> Scene:
    """Exact points on what cameras see, whose rays lean by a tangent of about `tilt`."""
    surfaces = _Surfaces.of(town)
    side = round(town.side_m * density**0.5)
    places = (np.indices((side, side)).reshape(2, -1).T + random.random((side**2, 2))) * town.side_m / side
    down = np.column_stack([random.normal(0, tilt, places.shape).clip(-1.2, 1.2), np.full(len(places), -1.0)])
    ground_z = town.land.z_at(places)
    starts = np.column_stack([places, ground_z]) - down * (surfaces.box[1][2] + 1 - ground_z[:, None])
    pulses = Pulses(starts, down / np.linalg.norm(down, axis=1, keepdims=True), np.zeros(len(places), np.int64))
    ranges_m, triangles = first_hits(surfaces.mesh, pulses.starts, pulses.directions)
    rays = np.flatnonzero(ranges_m < np.inf)
    seen = _Echoes(rays, ranges_m[rays], surfaces.owners[triangles[rays]], np.ones(len(rays), bool))
    return _scene(random, town, surfaces, pulses, seen, None)


def _draw_narrow_survey(random: np.random.Generator, density: float) -> Survey:
    """From high up and straight down: no walls, and pulses on a grid or, as photon counters have them, at random."""
    return Survey(
        density,
        half_angle_deg=3,
        altitude_m=4000,
        heading_deg=random.choice((0, random.uniform(0, 360))),
        wobble=0,
        jitter=random.choice((0, 0.3, 1.5, 1.5)),
        footprint_m=0,
        range_noise_m=random.choice((0, 0.02, 0.03, log_uniform(random, 0.01, 0.12))),
        strip_offset_m=0,
        wall_share=0,
        outlier_share=0,
    )


@dataclass(frozen=True, eq=False)
class _Surfaces:
    """All that is hard. Each triangle has an owner, and each owner a class, a house and a row of finish."""

    mesh: mesh.Mesh
    owners: np.ndarray
    codes: np.ndarray
    houses: np.ndarray
    finishes: np.ndarray
    box: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, town: Town) -> _Surfaces:
        grid = np.dstack([town.land.nodes, town.land.z])
        quads = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=2)
        wet = town.land.is_water
        wet = wet[:-1, :-1] & wet[1:, :-1] & wet[1:, 1:] & wet[:-1, 1:]
        parts = [
            (mesh.quad_mesh(quads[~wet], mesh.TERRAIN), GROUND, NO_HOUSE, Finish()),
            (mesh.quad_mesh(quads[wet], mesh.TERRAIN), WATER, NO_HOUSE, WATER_FINISH),
            *((thing.mesh, thing.code, NO_HOUSE, thing.finish) for thing in town.things),
        ]
        for index, house in enumerate(town.houses):
            shapes = [mesh.solid_mesh(house.solid), *([house.clutter] if house.clutter else [])]
            parts.append((mesh.joined(shapes), house.code, index, house.finish))
        meshes, codes, houses, finishes = zip(*parts, strict=True)
        whole = mesh.joined(meshes)
        top_z = max([whole.triangles[:, :, 2].max(), *(plant.top_z + 3 * plant.lumps_m for plant in town.plants)])
        box = np.array([0, 0, town.land.z.min() - 0.3]), np.array([town.side_m, town.side_m, top_z + 0.3])
        owners = np.repeat(np.arange(len(parts)), [len(each.kinds) for each in meshes])
        return cls(whole, owners, np.array(codes), np.array(houses), np.array([astuple(f) for f in finishes]), box)


@dataclass(frozen=True, eq=False)
class _Echoes:
    """Where rays meet hard surfaces, and whether enough comes back from there to be heard."""

    rays: np.ndarray
    ranges_m: np.ndarray
    owners: np.ndarray
    heard: np.ndarray


def _through_glass(
    random: np.random.Generator, survey: Survey, surfaces: _Surfaces, pulses: Pulses
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each hard return's pulse, range and triangle. A pulse that passes through glass meets no more of it."""
    found = rays, _, triangles = hard_returns(random, survey, surfaces.mesh, pulses)
    transparency = surfaces.finishes[surfaces.owners, 3]
    if not transparency.any():
        return found
    passing = np.unique(rays[random.random(len(pulses.starts))[rays] < transparency[triangles]])
    opaque = np.flatnonzero(transparency == 0)
    behind = mesh.Mesh(surfaces.mesh.triangles[opaque], surfaces.mesh.kinds[opaque])
    ranges_m, hits = first_hits(behind, pulses.starts[passing], pulses.directions[passing])
    stopped, landed = ~np.isin(rays, passing), ranges_m < np.inf
    rays, ranges_m, triangles = (
        np.append(first[stopped], second[landed])
        for first, second in zip(found, (passing, ranges_m, opaque[hits]), strict=True)
    )
    return rays, ranges_m, triangles


def _scene(
    random: np.random.Generator, town: Town, surfaces: _Surfaces, pulses: Pulses, hard: _Echoes, laser: Survey | None
) -> Scene:
    """Add the foliage, put the echoes in order, and give them their noise and their looks."""
    canopy = grow_canopy(random, town.plants, town.side_m)
    ends_m = (surfaces.box[0][2] - pulses.starts[:, 2]) / pulses.directions[:, 2]
    np.minimum.at(ends_m, hard.rays, hard.ranges_m)
    leaves_m, through = canopy.echoes(random, pulses.starts, pulses.directions, ends_m, opaque=laser is None)
    kept, is_echo = through[hard.rays] & hard.heard, leaves_m < np.inf
    rays = np.append(np.nonzero(is_echo)[0], hard.rays[kept])
    order = np.argsort(rays, kind="stable")  # leaves come before what lies under them, and both are in order
    rays, ranges_m = rays[order], np.append(leaves_m[is_echo], hard.ranges_m[kept])[order]
    owners = np.append(np.full(np.count_nonzero(is_echo), -1), hard.owners[kept])[order]
    is_leaf, counts = owners < 0, np.bincount(rays, minlength=len(pulses.starts))
    numbers = np.arange(len(rays)) - (np.cumsum(counts) - counts)[rays] + 1
    codes = np.where(is_leaf, HIGH_VEGETATION, surfaces.codes[owners]).astype(np.uint8)
    houses = np.where(is_leaf, NO_HOUSE, surfaces.houses[owners])
    offsets = np.zeros(3)
    if laser:
        ranges_m += random.normal(0, laser.range_noise_m, len(rays))
        stray = np.flatnonzero(random.random(len(rays)) < laser.outlier_share)
        ranges_m[stray] += random.choice((-1, 1), len(stray)) * np.exp(
            random.uniform(np.log(OUTLIER_RANGE_M[0]), np.log(OUTLIER_RANGE_M[1]), len(stray))
        )
        codes[stray], houses[stray] = NOISE_CLASSES[0], NO_HOUSE
        offsets = (random.normal(0, laser.strip_offset_m, (pulses.strips.max() + 1, 3)) * (2, 2, 1))[
            pulses.strips[rays]
        ]
    xyz = pulses.starts[rays] + pulses.directions[rays] * ranges_m[:, None] + offsets
    reflectance, green = surfaces.finishes[owners, 0], surfaces.finishes[owners, 1]
    grass = np.flatnonzero(codes == GROUND)
    grass = grass[town.land.is_grass[town.land.nearest_nodes(xyz[grass, :2])]]
    xyz[grass, 2] += random.exponential(log_uniform(random, 0.005, 0.06), len(grass))
    reflectance[grass], green[grass] = random.uniform(0.3, 0.7), random.uniform(*GRASS_GREENNESS)
    reflectance[is_leaf] = log_uniform(random, 0.1, 0.6) * random.lognormal(0, 0.4, np.count_nonzero(is_leaf))
    green[is_leaf] = canopy.greenness_at(xyz[is_leaf, :2])
    intensity = 2000 * reflectance / counts[rays] * random.lognormal(0, random.uniform(0.05, 0.3), len(rays))
    brightness = brightness_of(intensity if laser else np.zeros(len(rays)))
    green += random.normal(0, random.uniform(0.005, 0.03), len(rays)) * (1 + is_leaf)
    greenness = greenness_of(1 - green / 2, 1 + green, 1 - green / 2)
    cloud = Cloud(xyz, codes, numbers.astype(np.uint8), counts[rays].astype(np.uint8), brightness, greenness)
    x, y = xyz[:, 0], xyz[:, 1]
    return Scene(cloud, houses)[np.flatnonzero((x >= 0) & (x < town.side_m) & (y >= 0) & (y < town.side_m))]
