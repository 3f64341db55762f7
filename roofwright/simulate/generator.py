"""A seeded, endless supply of buildings with exact solids."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from random import Random

import numpy as np

from roofwright.geometry.polygons import UnusableShape
from roofwright.geometry.solid import GRID_M, Solid
from roofwright.simulate.additions import ADDITIONS, ON_FLAT, ON_PITCHED, Addition, stem
from roofwright.simulate.assemble import assemble, check_roof
from roofwright.simulate.blocks import Design, pick
from roofwright.simulate.bodies import STYLES, draw_body, draw_plan

# How often a building gets 0, 1, 2... additions.
ADDITION_COUNTS = (10, 22, 26, 20, 12, 6, 4)
TRIES_PER_ADDITION = 5
# Few real plans are exactly square. The share that is not, and by how much at most.
SHEARED_SHARE, SHEAR_DEG = 0.25, 4.0


def draw_building(random: Random, style: str | None = None, plan: str | None = None) -> tuple[Solid, tuple[str, ...]]:
    """A solid about the origin, standing on z = 0, and its tags: style, plan, then features."""
    style = style or pick(random, STYLES)
    plan = plan or draw_plan(random, style)
    count = random.choices(range(len(ADDITION_COUNTS)), ADDITION_COUNTS)[0]
    while True:
        try:
            design = draw_body(random, style, plan)
            if plan == "T":
                stem(random, design)
            check_roof(design)
            design = with_additions(random, design, ON_FLAT if style in ("flat", "shed") else ON_PITCHED, count)
            solid = assemble(design)
        except UnusableShape:
            continue
        if random.random() < SHEARED_SHARE:
            shear = math.tan(math.radians(random.uniform(-SHEAR_DEG, SHEAR_DEG)))
            solid = replace(solid, vertices=solid.vertices @ np.array([[1, 0, 0], [shear, 1, 0], [0, 0, 1]]))
        return centred(solid), (style, plan, *sorted(set(design.features)))


def with_additions(random: Random, design: Design, weights: Mapping[str, float], count: int) -> Design:
    """Add up to `count` things. One that finds no place is left out."""
    if max(side.depth_m for side in design.sides) < 8 and len(design.blocks) == 1:
        count //= 2  # sheds and garages are plain
    for _ in range(count):
        name = pick(random, weights)
        design = _with_one(random, design, name, ADDITIONS[name])
    return design


def centred(solid: Solid) -> Solid:
    """The solid with the middle of its plan at the origin and its lowest point at z = 0."""
    low, high = solid.vertices.min(axis=0), solid.vertices.max(axis=0)
    return replace(solid, vertices=solid.vertices - [*(low + high)[:2] / 2, low[2]])


def placed(solid: Solid, heading_rad: float, offset: tuple[float, float, float] = (0, 0, 0)) -> Solid:
    """The solid turned about the origin, moved, and rounded as it will be stored."""
    cosine, sine = math.cos(heading_rad), math.sin(heading_rad)
    vertices = solid.vertices @ np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]) + offset
    return replace(solid, vertices=np.round(vertices / GRID_M) * GRID_M + 0.0)


def _with_one(random: Random, design: Design, name: str, addition: Addition) -> Design:
    for _ in range(TRIES_PER_ADDITION):
        trial = design.copy()
        try:
            addition(random, trial)
            check_roof(trial)
        except UnusableShape:
            continue
        trial.features.append(name)
        return trial
    return design
