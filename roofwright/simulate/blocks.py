"""The parts that generated buildings are made of. A building is the union of its blocks, on ground at z = 0."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from random import Random

from roofwright.geometry.convex import Facet, Plane, Point, Polygon, clip, edges, height, left_of

# How a roof climbs from one edge of its plan: pairs of (start above the eave in metres, slope). Empty for a gable.
Profile = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Block:
    """A convex plan under the lowest of its planes.

    `walls` is the part of the plan that stands on the ground, and `eaves` the part whose underside may show.
    A dormer has neither.
    """

    plan: Polygon
    planes: Sequence[Plane]
    walls: Polygon = ()
    eaves: Polygon = ()

    def roof_z(self, point: Point) -> float:
        return min(height(plane, point) for plane in self.planes)


@dataclass
class Side:
    """An outer edge of a block, with the building on its left, and the stretches of it that are taken."""

    block: Block
    start: Point
    end: Point
    profile: Profile
    taken: list[tuple[float, float]] = field(default_factory=list)

    @property
    def length_m(self) -> float:
        return math.dist(self.start, self.end)

    @property
    def depth_m(self) -> float:
        inward = left_of(self.start, self.end)
        return max(height(inward, corner) for corner in self.block.plan)

    @property
    def eave_z(self) -> float:
        return min(self.block.roof_z(self.start), self.block.roof_z(self.end))

    @property
    def has_eave(self) -> bool:
        return bool(self.profile) and self.profile[0][0] == 0

    def at(self, along_m: float, out_m: float) -> Point:
        a, b, _ = left_of(self.start, self.end)
        return self.start[0] + b * along_m - a * out_m, self.start[1] - a * along_m - b * out_m

    def box(self, first_m: float, last_m: float, out_m: float, in_m: float) -> Polygon:
        """A rectangle across the side. Its edges are the front, the right, the back and the left."""
        return [self.at(first_m, out_m), self.at(last_m, out_m), self.at(last_m, -in_m), self.at(first_m, -in_m)]


@dataclass
class Design:
    """A building being drawn. `terraces` replace the roof over their plan with their plane."""

    overhang_m: float
    blocks: list[Block] = field(default_factory=list)
    sides: list[Side] = field(default_factory=list)
    terraces: list[Facet] = field(default_factory=list)
    features: list[str] = field(default_factory=list)

    def add(
        self, plan: Polygon, planes: Sequence[Plane], profiles: Sequence[Profile | None], scale: float = 1
    ) -> Block:
        """Add a block that stands on the ground. An edge whose profile is None is joined to another block.

        A narrower range has its overhang scaled to match, so that its walls meet its neighbour's on the mitre.
        """
        outer = [(edge, profile) for edge, profile in zip(edges(plan), profiles, strict=True) if profile is not None]
        walls = clip(plan, [left_of(*edge, self.overhang_m * scale) for edge, _ in outer])
        block = Block(plan, planes, walls, plan if self.overhang_m else ())
        self.blocks.append(block)
        self.sides += [Side(block, *edge, profile) for edge, profile in outer]
        return block

    def add_on_top(self, plan: Polygon, planes: Sequence[Plane]) -> None:
        """Add a block that other blocks carry."""
        self.blocks.append(Block(plan, planes))

    def copy(self) -> Design:
        sides = [Side(side.block, side.start, side.end, side.profile, list(side.taken)) for side in self.sides]
        return Design(self.overhang_m, list(self.blocks), sides, list(self.terraces), list(self.features))


def rising(start: Point, end: Point, eave_z: float, profile: Profile) -> list[Plane]:
    """The planes that climb to the left of an edge."""
    a, b, c = left_of(start, end)
    return [(a * slope, b * slope, c * slope + eave_z + rise_m) for rise_m, slope in profile]


def roof_planes(plan: Polygon, eave_z: float, profiles: Sequence[Profile | None]) -> list[Plane]:
    """One profile an edge. With none that climbs, the roof is level."""
    pairs = zip(edges(plan), profiles, strict=True)
    return [plane for edge, profile in pairs for plane in rising(*edge, eave_z, profile or ())] or [(0, 0, eave_z)]


def rectangle(x0: float, y0: float, x1: float, y1: float) -> Polygon:
    return [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]


def pitch(random: Random, low_deg: float, high_deg: float) -> float:
    """A slope drawn between two angles."""
    return math.tan(math.radians(random.uniform(low_deg, high_deg)))


def spread(random: Random, low: float, high: float) -> float:
    """A size drawn evenly on a log scale, so that small ones are the more common."""
    return low * (high / low) ** random.random()


def pick(random: Random, weights: Mapping[str, float]) -> str:
    return random.choices(list(weights), list(weights.values()))[0]
