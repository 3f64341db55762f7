"""Buildings to fill plots with. Generating one takes longer than scanning it, so each is stretched to many plots."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from random import Random

import numpy as np

from roofwright.geometry.polygons import UnusableShape
from roofwright.geometry.solid import GROUND_SURFACE, ROOF_SURFACE, WALL_SURFACE, Solid
from roofwright.simulate.assemble import assemble
from roofwright.simulate.blocks import Design, pick, rectangle
from roofwright.simulate.bodies import add_range, draw_section
from roofwright.simulate.generator import centred, draw_building, with_additions

VARIANTS = 400
ROW_PLOT_M = (6.0, 10.0)  # the front and the depth of a row house's body, before it is stretched
ROW_STYLES = {"gable": 10, "flat": 4, "gambrel": 2, "mansard": 1.5, "hip": 2.5, "shed": 1}
LOWEST_EAVE_M = 2.0


@cache
def detached(variant: int, style: str | None = None) -> tuple[str, Solid]:
    """A style, and a building of it about the origin."""
    solid, tags = draw_building(Random(f"detached-{variant}"), style)
    return tags[0], solid


@cache
def row_house(variant: int, gable_to_street: bool) -> tuple[str, Solid]:
    """A house between party walls at x = 0 and x = 6, whose body runs from the street at y = 0 to y = 10."""
    random = Random(f"row-{variant}-{gable_to_street}")
    width_m, depth_m = ROW_PLOT_M
    while True:
        style, design, plan = pick(random, ROW_STYLES), Design(0.0), list(rectangle(0, 0, width_m, depth_m))
        section = draw_section(random, style, width_m if gable_to_street else depth_m, random.uniform(5.5, 7))
        try:
            add_range(design, plan[1:] + plan[:1] if gable_to_street else plan, section, 1, (gable_to_street,) * 2)
            design.sides = [side for side in design.sides if side.start[1] == side.end[1]]
            additions = {"annex": 4, "outshot": 1, "dormer": 4, "terrace": 1, "wing": 1.5, "upper level": 1}
            solid = assemble(with_additions(random, design, additions, random.randint(0, 4)))
        except UnusableShape:
            continue
        low, high = solid.vertices.min(axis=0), solid.vertices.max(axis=0)
        if low[0] > -1e-6 and high[0] < width_m + 1e-6 and min(-low[1], high[1] - depth_m) < 1.5:
            # The deeper extension goes to the back.
            turned = replace(solid, vertices=solid.vertices * (-1, -1, 1) + (width_m, depth_m, 0))
            return style, turned if -low[1] > high[1] - depth_m else solid


def stretched(solid: Solid, scales: tuple[float, ...], taller_m: float = 0.0) -> Solid:
    """Scaled, and with walls that are longer by `taller_m`, or as much shorter as leaves headroom."""
    vertices = solid.vertices * scales
    raised = vertices[:, 2] > 0
    vertices[raised, 2] += max(taller_m, LOWEST_EAVE_M - vertices[raised, 2].min())
    return replace(solid, vertices=vertices)


def size_of(solid: Solid) -> np.ndarray:
    return np.ptp(solid.vertices, axis=0)


def prism(plan: np.ndarray, height_m: float, fall: tuple[float, float] = (0.0, 0.0)) -> Solid:
    """One roof plane on (n, 2) corners that run anticlockwise. `height_m` is that of its lowest corner."""
    count, rise = len(plan), plan @ fall
    vertices = np.vstack([np.column_stack([plan, z]) for z in (np.zeros(count), height_m + rise - rise.min())])
    walls = [[[i, (i + 1) % count, (i + 1) % count + count, i + count]] for i in range(count)]
    faces = [[list(range(count))[::-1]], [list(range(count, 2 * count))], *walls]
    return Solid.from_faces(vertices, faces, [GROUND_SURFACE, ROOF_SURFACE, *[WALL_SURFACE] * count])


def extruded(section: np.ndarray, length_m: float, width_m: float) -> Solid:
    """A roof whose heights across its width are the (n,) `section`, about the origin: a gable or a vault."""
    across = np.linspace(width_m, 0, len(section))
    ring = np.vstack([(0, 0), (width_m, 0), np.column_stack([across, section])])
    count = len(ring)
    vertices = np.vstack([np.column_stack([np.full(count, x), ring]) for x in (0, length_m)])
    sides = [[[i, (i + 1) % count, (i + 1) % count + count, i + count]] for i in range(count)]
    faces = [[list(range(count))[::-1]], [list(range(count, 2 * count))], *sides]
    surfaces = [WALL_SURFACE] * 2 + [GROUND_SURFACE, WALL_SURFACE, *[ROOF_SURFACE] * (count - 3), WALL_SURFACE]
    return centred(Solid.from_faces(vertices, faces, surfaces))


def round_plan(radius_m: float, corners: int = 16) -> np.ndarray:
    angles = np.arange(corners) * math.tau / corners
    return radius_m * np.column_stack([np.cos(angles), np.sin(angles)])
