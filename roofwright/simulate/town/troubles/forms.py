"""Buildings whose form or material misleads: steep, slender, cluttered, clear or without walls."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from roofwright.geometry import mesh
from roofwright.geometry.cloud import BUILDING, GROUND, UNCLASSIFIED
from roofwright.geometry.solid import GROUND_SURFACE, ROOF_SURFACE, WALL_SURFACE, Solid
from roofwright.simulate.flight import log_uniform
from roofwright.simulate.town import stock
from roofwright.simulate.town.parts import Finish, Thing
from roofwright.simulate.town.troubles.draft import Draft, Returns, flat, gable, rectangle


def turned(corners: int, profile: list[tuple[float, float]], top_m: float) -> Solid:
    """A regular tower about the origin. Its roof rises from the eave through (radius, height) rings to a point."""
    rings = [(profile[0][0], 0.0), *profile]
    vertices = [np.column_stack([stock.round_plan(radius_m, corners), np.full(corners, z)]) for radius_m, z in rings]
    pairs, last = [(i, (i + 1) % corners) for i in range(corners)], len(profile) * corners
    bands = [[[i + at, j + at, j + at + corners, i + at + corners]] for at in range(0, last, corners) for i, j in pairs]
    faces = [[list(range(corners))[::-1]], *bands, *([[last + i, last + j, last + corners]] for i, j in pairs)]
    surfaces = [GROUND_SURFACE, *[WALL_SURFACE] * corners, *[ROOF_SURFACE] * last]
    return Solid.from_faces(np.vstack([*vertices, (0, 0, top_m)]), faces, surfaces)


def spire(draft: Draft) -> None:
    """A pyramid or a cone of 60° to 84° on a tower."""
    random = draft.random
    corners, half_m, eave_m = random.choice((4, 4, 8, 24)), log_uniform(random, 2, 6), random.uniform(10, 35)
    rise_m = min(half_m * math.tan(math.radians(random.uniform(60, 84))), 35)
    tower = turned(corners, [(half_m / math.cos(math.pi / corners), eave_m)], eave_m + rise_m)
    _add_tower(draft, tower, corners, half_m, eave_m, "spire")


def dome(draft: Draft) -> None:
    random = draft.random
    radius_m, eave_m, stretch = log_uniform(random, 3, 13), random.uniform(4, 25), random.uniform(0.5, 1.5)
    angles = np.arange(7) * math.pi / 14
    profile = [(radius_m * math.cos(angle), eave_m + stretch * radius_m * math.sin(angle)) for angle in angles]
    half_m = radius_m * math.cos(math.pi / 24)
    _add_tower(draft, turned(24, profile, eave_m + stretch * radius_m), 24, half_m, eave_m, "dome")


def slender_tower(draft: Draft) -> None:
    """A bell tower, a minaret or a stair tower, with a flat or a low roof."""
    random = draft.random
    corners, half_m, eave_m = random.choice((4, 4, 8)), random.uniform(1.3, 3), random.uniform(12, 45)
    rise_m = half_m * random.choice((0.01, 0.6))
    tower = turned(corners, [(half_m / math.cos(math.pi / corners), eave_m)], eave_m + rise_m)
    _add_tower(draft, tower, corners, half_m, eave_m, "slender_tower")


def steep_roof(draft: Draft) -> None:
    random = draft.random
    length_m, width_m, slope = log_uniform(random, 7, 30), random.uniform(5, 11), random.uniform(62, 78)
    solid = gable(length_m, width_m, log_uniform(random, 1, 12), width_m / 2 * math.tan(math.radians(slope)))
    draft.add_plot([draft.build(solid, draft.clear(length_m, width_m), "gable")], "steep_roof")


def panels(draft: Draft) -> None:
    """Tilted rows on a flat roof, all facing one way or back to back."""
    random = draft.random
    length_m, width_m = log_uniform(random, 9, 40), log_uniform(random, 8, 26)
    frame = draft.clear(length_m, width_m)
    house = draft.build(flat(length_m, width_m, log_uniform(random, 3, 20)), frame)
    run_m, slope, in_pairs = random.uniform(1, 3), random.uniform(0.17, 0.65), random.random() < 0.25
    low_z = house.solid.vertices[:, 2].max() + random.uniform(0.05, 0.4)
    half_m, quads = length_m / 2 - random.uniform(0.5, 2), []
    pace_m = run_m * (1.1 if in_pairs else random.uniform(1.3, 2.2))
    for index, across_m in enumerate(np.arange(0.7 - width_m / 2, width_m / 2 - run_m - 0.5, pace_m)):
        near_z, far_z = np.array([low_z, low_z + run_m * slope])[:: -1 if in_pairs and index % 2 else 1]
        near = [(*frame.at(along_m, across_m), near_z) for along_m in (-half_m, half_m)]
        quads.append(near + [(*frame.at(along_m, across_m + run_m), far_z) for along_m in (half_m, -half_m)])
    draft.add_plot([replace(house, clutter=mesh.quad_mesh(np.array(quads), mesh.CLUTTER))], "panels")


def glass(draft: Draft) -> None:
    """A greenhouse, or a hall between two ranges. Most pulses reach its floor or the benches on it."""
    random = draft.random
    length_m, width_m, eave_m = log_uniform(random, 6, 32), log_uniform(random, 5, 20), log_uniform(random, 2.5, 9)
    range_m = random.choice((0, random.uniform(5, 9)))
    frame, bays = draft.clear(length_m, width_m + 2 * range_m, level=True), math.ceil(width_m / random.uniform(4, 14))
    section = eave_m + np.append(np.tile((0, 1), bays), 0) * width_m / bays * random.uniform(0.05, 0.3)
    hall = draft.build(stock.extruded(section, length_m, width_m), frame, "gable")
    houses = [replace(hall, finish=Finish(0.1, transparency=random.uniform(0.5, 0.97)))]
    for side in (-1, 1) if range_m else ():
        beside = frame.moved(0, side * (width_m + range_m) / 2)
        houses.append(draft.build_range(beside, length_m, range_m, eave_m + random.uniform(0, 5)))
    draft.add_plot(houses, "glass")
    if random.random() < 0.6:
        size_m = (length_m - 1.5, random.uniform(0.8, 1.9), random.uniform(0.7, min(eave_m - 0.7, 3)))
        code = random.choice((UNCLASSIFIED, BUILDING))
        for across_m in np.arange(1.3 - width_m / 2, width_m / 2 - 1, 2.4):
            draft.add_box(frame.moved(0, across_m), size_m, draft.ground_z(frame), code)
    floor_code = random.choice((GROUND, GROUND, UNCLASSIFIED, BUILDING))

    def spoil(returns: Returns) -> None:
        returns.cloud.classes[returns.within(hall.footprint, GROUND)] = floor_code

    draft.edits.append(spoil)


def open_sides(draft: Draft) -> None:
    """A roof on posts, as over a filling station. Slanted pulses reach the ground under it."""
    random = draft.random
    length_m, width_m = log_uniform(random, 5, 30), log_uniform(random, 4, 15)
    frame = draft.clear(length_m, width_m)
    house = draft.build_range(frame, length_m, width_m, random.uniform(2.5, 8))
    plot = draft.add_plot([house], "open_sides")
    plot.is_open, triangles = True, plot.roof.triangles
    draft.things.append(Thing(mesh.Mesh(triangles, np.full(len(triangles), mesh.ROOF, np.uint8)), BUILDING))


def _add_tower(draft: Draft, tower: Solid, corners: int, half_m: float, eave_m: float, trouble: str) -> None:
    """Alone, or at the end of a nave. `half_m` reaches from its middle to a wall."""
    random = draft.random
    nave_m, width_m = random.choice((0, 1, 1)) * random.uniform(10, 28), random.uniform(7, 15)
    frame = draft.clear(nave_m + 2 * half_m, max(width_m, 2 * half_m))
    houses = [draft.build(tower, frame.moved(-nave_m / 2, 0, math.pi / corners), "pyramid")]
    joint = None
    if nave_m:
        houses.append(draft.build_range(frame.moved(half_m, 0), nave_m, width_m, eave_m * random.uniform(0.3, 0.6)))
        joint = rectangle(frame.moved(half_m - nave_m / 2, 0), 0.6, half_m)
    draft.add_plot(houses, trouble, joint)
