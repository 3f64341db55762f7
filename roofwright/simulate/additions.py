"""What gets built onto a body: wings, annexes, porches, bays, dormers, terraces, towers and upper levels.

Each function changes the design, or raises UnusableShape when what it drew does not fit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from random import Random

from roofwright.geometry.convex import Plane, Point, Polygon, bounds, clip, edges, height, left_of, same_plane
from roofwright.geometry.polygons import UnusableShape
from roofwright.simulate.blocks import Block, Design, Profile, Side, pick, pitch, rising, roof_planes, spread

HEADROOM_M = 2.2
NARROWEST_WING_M = 2.8
# How far an addition reaches into its host: past the deepest overhang, so that their walls join.
JOINT_M = 1.5


def wing(random: Random, design: Design) -> None:
    """A range at right angles, or nearly, whose roof runs into the host's. A short one is a cross gable."""
    _wing(random, design, random.choice((0.0, random.uniform(0.4, 1.5), spread(random, 1.5, 8), spread(random, 2, 8))))


def stem(random: Random, design: Design) -> None:
    """The wing that makes a T plan."""
    _wing(random, design, spread(random, 3.5, 11), centred=True)


def annex(random: Random, design: Design) -> None:
    """A lower part: flat, lean-to or gabled, along some or all of a side, or around its corner."""
    side = _side(random, design)
    width_m = side.length_m if random.random() < 0.25 else min(side.length_m * random.uniform(0.3, 0.8), 14)
    width_m = max(width_m, 3)
    _lower_part(random, design, side, width_m, min(spread(random, 2, 6.5), 1.2 * width_m, side.depth_m))


def porch(random: Random, design: Design) -> None:
    _lower_part(random, design, _side(random, design), random.uniform(2.2, 5), random.uniform(1.1, 2.6))


def canopy(random: Random, design: Design) -> None:
    """A narrow strip of roof along most of a side, over a shop front or a balcony."""
    side = _side(random, design)
    _lower_part(random, design, side, side.length_m * random.uniform(0.4, 0.95), random.uniform(0.6, 1.3))


def outshot(random: Random, design: Design) -> None:
    """The host's own roof plane, carried on over part of a side."""
    side = _side(random, design, lambda side: side.has_eave or len(side.block.planes) == 1)
    first_m, last_m = _claim(random, side, side.length_m * random.uniform(0.2, 0.7))
    level = not side.has_eave or side.profile[0][1] < 0.1
    plan = side.box(first_m, last_m, spread(random, 0.5, 6 if level else 2.5), JOINT_M)
    planes = rising(side.start, side.end, side.eave_z, side.profile) or side.block.planes
    # Near a hip the plane has already given way to its neighbour.
    _attach(design, side, plan, [*planes, *_other_planes(side)])


def bay(random: Random, design: Design) -> None:
    """Half of a polygon, from a three-sided bay window to a nearly round apse."""
    side = _side(random, design)
    count = random.choice((3, 3, 3, 5, 7))
    radius_m = random.uniform(1.3, 2.2) + 0.12 * count
    first_m, _ = _claim(random, side, 2 * radius_m, flush=0)
    depth_m = radius_m * random.uniform(0.6, 1)
    angles = [math.pi * index / count for index in range(count + 1)]
    front = [side.at(first_m + radius_m * (1 - math.cos(angle)), depth_m * math.sin(angle)) for angle in angles]
    slope = 0.0 if count > 5 or random.random() < 0.45 else pitch(random, 18, 40)
    into_roof = slope > 0 and side.has_eave and side.profile[0][1] > 0.3 and random.random() < 0.6
    inward_m = side.depth_m / 2 if into_roof else JOINT_M
    plan = [*front, side.at(first_m + 2 * radius_m, -inward_m), side.at(first_m, -inward_m)]
    eave_z = side.eave_z if into_roof else _below(random, side.eave_z - slope * depth_m)
    climb: Profile = [(0.0, slope)] if slope else []
    flank = climb if into_roof else []
    planes = roof_planes(plan, eave_z, [*[climb] * count, flank, [], flank])
    _attach(design, side, plan, [*planes, *_other_planes(side)])


def dormers(random: Random, design: Design) -> None:
    """One to four alike in a row, and sometimes the same again on the far slope."""
    side = _side(random, design, lambda side: side.has_eave and side.profile[0][1] > 0.42 and side.length_m > 5)
    kind = pick(random, {"shed": 4, "flat": 2.5, "gable": 4, "hip": 1, "eyebrow": 0.7})
    count = min(random.choice((1, 1, 1, 1, 1, 2, 2, 3, 4)), int(side.length_m / 4))
    wide = count == 1 and kind in ("shed", "flat")
    width_m = spread(random, 1.6, side.length_m * 0.65) if wide else random.uniform(1.4, 3.4 if count == 1 else 2.2)
    slope = side.profile[0][1]
    on_wall = not design.overhang_m and kind != "eyebrow" and random.random() < 0.25
    setback_m = 0.0 if on_wall else design.overhang_m + random.uniform(0.35, 1.4) / max(slope, 1)
    face_m = 0.0 if kind == "eyebrow" else random.uniform(0.7, 1.7)
    own: Profile = [(0.0, min(pitch(random, 4, 20), slope * 0.45) if kind == "shed" else pitch(random, 22, 48))]
    profiles = _profiles({"shed": "lean-to", "hip": "hipped"}.get(kind, kind), own)
    pace_m = width_m + random.uniform(0.8, 2.5)
    first_m, _ = _claim(random, side, width_m + (count - 1) * pace_m, flush=0)
    rows = [(side, first_m)]
    if random.random() < 0.3:
        facing = [other for other in design.sides if other.block is side.block and _opposite(side, other)]
        rows += [(other, other.length_m - first_m - width_m - (count - 1) * pace_m) for other in facing]
    for row, start_m in rows:
        for index in range(count):
            left_m = start_m + index * pace_m
            plan = row.box(left_m, left_m + width_m, -setback_m, row.depth_m / 2)
            sill_z = row.eave_z + slope * setback_m
            planes = roof_planes(plan, sill_z + face_m, profiles)
            _require_open_roof(design, row, plan[:2], sill_z)
            back = row.at(left_m + width_m / 2, -row.depth_m / 2)
            if not wide and Block(plan, planes).roof_z(back) > row.block.roof_z(back):
                raise UnusableShape("a dormer is higher than the ridge")
            if wide and kind == "shed" and Block(plan, planes).roof_z(back) > row.block.roof_z(back):
                # Too high to die into the slope, so it hangs from the ridge.
                fall = (row.block.roof_z(back) - sill_z - face_m) / (row.depth_m / 2 - setback_m)
                planes = roof_planes(plan, sill_z + face_m, [[(0.0, max(fall, 0))], [], [], []])
            design.add_on_top(plan, [*planes, *_other_planes(row)])


def terrace(random: Random, design: Design) -> None:
    """A level floor cut into a slope, or out of the edge or the corner of a flat roof."""
    side = _side(random, design, lambda side: side.eave_z > 4 and (side.has_eave or len(side.block.planes) == 1))
    sloping = side.has_eave and side.profile[0][1] > 0.3
    first_m, last_m = _claim(random, side, side.length_m * random.uniform(0.2, 0.55), flush=0 if sloping else 0.7)
    setback_m = design.overhang_m + random.uniform(0.4, 1) if sloping else 0.0
    plan = side.box(first_m, last_m, -setback_m, setback_m + side.depth_m * random.uniform(0.18, 0.33))
    plan = clip(plan, bounds(side.block.walls))
    if not plan or (design.overhang_m and not sloping) or len(_blocks_under(design, plan)) > 1:
        raise UnusableShape("no room for a terrace")
    drop_m = random.uniform(0.4, 1) if sloping else random.uniform(1, 3.2)
    design.terraces.append((plan, (0.0, 0.0, min(map(side.block.roof_z, plan)) - drop_m)))


def upper_level(random: Random, design: Design) -> None:
    """A stair head or a set-back storey on a flat roof, or a higher block that cuts into the side of one."""
    side = _side(random, design, lambda side: len(side.block.planes) == 1 and side.depth_m > 5)
    first_m, last_m = _claim(random, side, max(2.5, side.length_m * random.uniform(0.2, 0.75)))
    out_m = random.choice((0.0, random.uniform(0.6, 4), -side.depth_m * random.uniform(0.12, 0.35)))
    plan = side.box(first_m, last_m, out_m, max(-out_m, 0) + max(2.2, side.depth_m * random.uniform(0.25, 0.6)))
    eave_z = max(map(side.block.roof_z, plan)) + spread(random, 0.5, 3.5)
    slope: Profile = [(0.0, pitch(random, 4, 25))]
    profiles = _profiles(pick(random, {"flat": 8, "lean-to": 2, "gable": 1}), slope)
    design.add(plan, roof_planes(plan, eave_z, profiles), profiles)


def tower(random: Random, design: Design) -> None:
    side = _side(random, design)
    count, radius_m = random.choice((4, 4, 6, 8)), random.uniform(1.9, 3)
    along_m = random.choice((0.6, side.length_m / 2))
    angles = [math.tau * (index + 0.5) / count for index in range(count)]
    plan = [side.at(along_m + radius_m * math.cos(angle), -0.6 - radius_m * math.sin(angle)) for angle in angles]
    eave_z = max(side.block.roof_z(corner) for corner in plan) + random.uniform(0.6, 4)
    planes = roof_planes(plan, eave_z, [[(0.0, pitch(random, 25, 62))]] * count)
    design.blocks.append(Block(plan, planes, plan))


Addition = Callable[[Random, Design], None]
ADDITIONS: dict[str, Addition] = {
    "wing": wing,
    "annex": annex,
    "porch": porch,
    "canopy": canopy,
    "outshot": outshot,
    "bay": bay,
    "dormer": dormers,
    "terrace": terrace,
    "upper level": upper_level,
    "tower": tower,
}
ON_PITCHED = {
    "wing": 28,
    "annex": 24,
    "porch": 9,
    "canopy": 4,
    "outshot": 12,
    "bay": 4,
    "dormer": 21,
    "terrace": 3,
    "tower": 0.7,
}
ON_FLAT = {"annex": 32, "porch": 9, "canopy": 8, "outshot": 22, "bay": 4, "terrace": 10, "upper level": 20}


def _wing(random: Random, design: Design, out_m: float, centred: bool = False) -> None:
    side = _side(random, design, lambda side: side.length_m > 5.5 and (side.has_eave or len(side.block.planes) == 1))
    matching = random.random() < 0.3 and side.depth_m < side.length_m * 0.75
    width_m = side.depth_m if matching else min(side.depth_m, side.length_m * 0.75) * random.uniform(0.4, 0.92)
    if width_m < NARROWEST_WING_M:
        raise UnusableShape("the side is too short")
    out_m = min(out_m, 1.5 * width_m)
    first_m, last_m = _claim(random, side, width_m, flush=0 if centred or not out_m else 0.45)
    if len(side.block.planes) == 1:
        _attach(design, side, side.box(first_m, last_m, max(out_m, 1), JOINT_M), side.block.planes)
        return
    plan = side.box(first_m, last_m, out_m, side.depth_m)
    if out_m > 3 and not matching and random.random() < 0.15:
        shift_m = out_m * random.uniform(-0.45, 0.45)
        back_m = -shift_m * side.depth_m / out_m
        front, back = (side.box(first_m + by, last_m + by, out_m, side.depth_m) for by in (shift_m, back_m))
        plan = [*front[:2], *back[2:]]
    flank, eave_z = side.profile, side.eave_z
    if not matching and len(flank) == 1 and random.random() < 0.4:
        flank = [(0.0, flank[0][1] * random.uniform(0.7, min(1.5, side.depth_m / width_m)))]
    if not matching and random.random() < 0.3:
        spare_m = flank[-1][1] * (side.depth_m - width_m) / 2
        eave_z = max(HEADROOM_M, eave_z + random.uniform(-2.5 if out_m > 1.5 else 0, spare_m))
    ends = [other.profile for other in design.sides if other.block is side.block and not _parallel(side, other)]
    end = random.choice(ends) if ends and out_m and random.random() < 0.8 else []
    profiles = [end, flank, [], flank]
    planes = roof_planes(plan, eave_z, profiles)
    block = _attach(design, side, plan, [*planes, *_other_planes(side, facing_only=True)])
    if out_m > 3:
        design.sides += [
            Side(block, plan[0], plan[1], end),
            Side(block, plan[1], _between(plan[1], plan[2], out_m / (out_m + side.depth_m)), flank),
            Side(block, _between(plan[0], plan[3], out_m / (out_m + side.depth_m)), plan[0], flank),
        ]


def _lower_part(random: Random, design: Design, side: Side, width_m: float, out_m: float) -> None:
    first_m, last_m = _claim(random, side, width_m)
    in_m = JOINT_M
    wraps = first_m == 0 and out_m > 2 and random.random() < 0.3
    if wraps:
        first_m, in_m = -random.uniform(1, 3.5), max(JOINT_M, side.depth_m * random.uniform(0.2, 0.8))
    flat_host, gabled = len(side.block.planes) == 1, 0 if wraps or width_m > 8 else 3
    kind = pick(random, {"flat": 25 if flat_host else 4, "lean-to": 4, "hipped": 1.5, "gable": gabled})
    own: Profile = [(0.0, pitch(random, 18, 42) if kind == "gable" else pitch(random, 4, 26))]
    climb_m = {"flat": 0, "gable": own[0][1] * width_m / 2}.get(kind, own[0][1] * out_m)
    wall_z = side.block.roof_z(side.at((first_m + last_m) / 2, 0)) if kind == "gable" else side.eave_z
    eave_z = _below(random, min(wall_z - climb_m, side.eave_z))
    under_slope = side.has_eave and side.profile[0][1] > 0.3 and not wraps
    if eave_z + climb_m > wall_z + (1.0 if under_slope else 0.0):
        raise UnusableShape("the host is too low")
    if under_slope:
        in_m = side.depth_m / 2  # what is higher than the eave runs on into the slope
        if kind == "lean-to" and random.random() < 0.3:
            eave_z = side.eave_z - climb_m
    profiles = _profiles("hipped" if kind == "gable" and random.random() < 0.3 else kind, own)
    plan = list(side.box(first_m, last_m, out_m, in_m))
    if kind in ("flat", "lean-to") and out_m > 2.5 and random.random() < 0.1:
        plan[1] = side.at(last_m, out_m * random.uniform(0.5, 0.85))  # it follows a slanting plot
    planes = roof_planes(plan, eave_z, profiles)
    if wraps:
        design.add(plan, planes, [profiles[0], [], [], []])
        del design.sides[-3:]
        return
    block = _attach(design, side, plan, [*planes, *_other_planes(side)], may_overlap=kind == "flat")
    if out_m > 2.5:
        design.sides.append(Side(block, plan[0], plan[1], profiles[0]))


def _profiles(kind: str, climb: Profile) -> list[Profile]:
    """For the front, right, back and left of a small roof whose back is against something."""
    front = climb if kind in ("lean-to", "hipped") else []
    flank = [] if kind in ("flat", "lean-to") else climb
    return [front, flank, [], flank]


def _attach(design: Design, side: Side, plan: Polygon, planes: Sequence[Plane], may_overlap: bool = False) -> Block:
    """Add a block that sticks out of a side. The host carries the part that is inside it."""
    inward = left_of(side.start, side.end)
    outside = clip(plan, [(-inward[0], -inward[1], -inward[2])])
    if outside and not may_overlap and _blocks_under(design, outside):
        raise UnusableShape("the place is taken")
    base = clip(plan, [(-inward[0], -inward[1], JOINT_M - inward[2])])
    outer = [edge for edge in edges(base) if min(height(inward, end) for end in edge) < JOINT_M / 2]
    walls = clip(base, [left_of(*edge, design.overhang_m) for edge in outer])
    # Inside the host, nothing may stick out of its far sides.
    within = [line for line in bounds(side.block.plan) if line[0] * inward[0] + line[1] * inward[1] < -0.7]
    block = Block(clip(plan, within), planes, walls, base if design.overhang_m else ())
    design.blocks.append(block)
    return block


def _side(random: Random, design: Design, suits: Callable[[Side], bool] = lambda side: True) -> Side:
    sides = [side for side in design.sides if side.length_m > 2.5 and suits(side)]
    if not sides:
        raise UnusableShape("no side suits")
    return random.choices(sides, [side.length_m for side in sides])[0]


def _claim(random: Random, side: Side, width_m: float, flush: float = 0.5) -> tuple[float, float]:
    """Take a stretch of a side: at one of its ends with probability `flush`, else in the middle or anywhere."""
    spare_m = side.length_m - width_m
    if spare_m < 0:
        raise UnusableShape("the side is too short")
    if random.random() < flush:
        first_m = random.choice((0.0, spare_m))
    else:
        first_m = spare_m * (0.5 if random.random() < 0.4 else random.uniform(0.1, 0.9))
    if any(first_m < last and first < first_m + width_m for first, last in side.taken):
        raise UnusableShape("the place is taken")
    side.taken.append((first_m, first_m + width_m))
    return side.taken[-1]


def _below(random: Random, limit_z: float) -> float:
    """An eave level under a limit: mostly one storey high, otherwise anywhere."""
    highest_z = max(HEADROOM_M, limit_z - 0.4)
    return random.uniform(HEADROOM_M, min(highest_z, 3.6) if random.random() < 0.6 else highest_z)


def _other_planes(side: Side, facing_only: bool = False) -> list[Plane]:
    """The host's planes that do not climb from this side. An addition under them cannot break through them."""
    if len(side.block.planes) == 1:
        return []
    own = rising(side.start, side.end, side.eave_z, side.profile)
    a, b, _ = left_of(side.start, side.end)
    others = [plane for plane in side.block.planes if not any(same_plane(plane, mine) for mine in own)]
    if facing_only:
        return [plane for plane in others if plane[0] * a + plane[1] * b <= -0.7 * math.hypot(*plane[:2])]
    return others


def _require_open_roof(design: Design, side: Side, corners: Polygon, roof_z: float) -> None:
    """Refuse points where the highest roof is not the side's own slope."""
    for corner in corners:
        over = [block for block in design.blocks if all(height(line, corner) > -1e-6 for line in bounds(block.plan))]
        if side.block not in over or abs(max(block.roof_z(corner) for block in over) - roof_z) > 1e-6:
            raise UnusableShape("the place is taken")


def _blocks_under(design: Design, plan: Polygon) -> list[Block]:
    return [block for block in design.blocks if clip(plan, bounds(block.plan))]


def _cosine(one: Side, other: Side) -> float:
    (a, b, _), (c, d, _) = left_of(one.start, one.end), left_of(other.start, other.end)
    return a * c + b * d


def _parallel(one: Side, other: Side) -> bool:
    return abs(_cosine(one, other)) > 0.9


def _opposite(one: Side, other: Side) -> bool:
    return _cosine(one, other) < -0.999 and other.profile == one.profile


def _between(start: Point, end: Point, share: float) -> Point:
    return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])
