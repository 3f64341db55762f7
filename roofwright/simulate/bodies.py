"""The main body of a building: a roof style on a plan."""

from __future__ import annotations

import math
from dataclasses import dataclass
from random import Random

from roofwright.geometry.convex import Point, Polygon, clip, left_of
from roofwright.geometry.polygons import UnusableShape
from roofwright.simulate.blocks import Design, Profile, pick, pitch, rectangle, roof_planes, spread

# Relative frequencies. Rare styles are more common here than in a town, so that a network sees enough of each.
STYLES = {
    "flat": 20,
    "shed": 6,
    "gable": 28,
    "hip": 18,
    "half-hip": 7,
    "gablet": 2,
    "pyramid": 4,
    "mansard": 4,
    "gambrel": 4,
    "sawtooth": 2.5,
    "parallel": 3,
    "split-level": 1.5,
}
PLANS = {"rectangle": 58, "skewed": 9, "L": 10, "T": 9, "U": 4, "Z": 2, "bent": 4, "courtyard": 4}
# These roofs do not turn corners.
_STRAIGHT_STYLES = ("gablet", "pyramid", "sawtooth", "parallel", "split-level")
_TURNS = {"L": (90,), "U": (90, 90), "Z": (90, -90)}
STOREY_M = 2.9


@dataclass(frozen=True)
class Section:
    """A roof across a range `width_m` wide, and at the range's two ends."""

    width_m: float
    eave_z: float
    front: Profile
    back: Profile
    ends: tuple[Profile, Profile]


def draw_plan(random: Random, style: str) -> str:
    plan = pick(random, PLANS)
    return "rectangle" if style in _STRAIGHT_STYLES and plan != "skewed" else plan


def draw_body(random: Random, style: str, plan: str) -> Design:
    """A T plan starts as a rectangle, and gets its stem as a wing."""
    overhangs = style not in ("flat", "mansard", "sawtooth", "parallel", "split-level") and random.random() < 0.4
    design = Design(random.uniform(0.25, 0.7) if overhangs else 0.0, features=["overhang"] * overhangs)
    size = random.random()
    if size < 0.08 and plan in ("rectangle", "skewed") and style in ("flat", "shed", "gable", "hip", "pyramid"):
        width_m, storeys = random.uniform(2.8, 5.5), 0.85
    elif size > 0.9 and plan != "courtyard":
        width_m, storeys = spread(random, 11, 24 if style in ("flat", "shed") else 16), random.randint(1, 6)
    else:
        width_m = random.uniform(6.5, 12)
        storeys = min(random.choice((1, 1, 1.4, 1.4, 2, 2, 2, 3, 4)), width_m / STOREY_M)
    eave_z = storeys * STOREY_M + random.uniform(0, 0.8)
    if style in ("sawtooth", "parallel", "split-level"):
        _side_by_side(random, design, style, eave_z)
    elif style == "pyramid":
        _pyramid(random, design, width_m, eave_z)
    elif plan in ("rectangle", "skewed", "T"):
        _straight(random, design, style, plan, draw_section(random, style, width_m, eave_z))
    else:
        width_m = min(width_m, random.uniform(5.5, 12))
        _ranges(random, design, plan, draw_section(random, style, width_m, eave_z))
    return design


def draw_section(random: Random, style: str, width_m: float, eave_z: float) -> Section:
    if style == "flat":
        fall = [(0.0, pitch(random, 0.5, 3))] if random.random() < 0.35 else []
        return Section(width_m, eave_z, fall, [], ([], []))
    if style == "shed":
        return Section(width_m, eave_z, [(0.0, min(pitch(random, 4, 25), 4.5 / width_m))], [], ([], []))
    if style in ("mansard", "gambrel"):
        steep = pitch(random, 58, 74)
        gentle = 0.0 if style == "mansard" and random.random() < 0.3 else pitch(random, 10, 32)
        knee_m = min(random.uniform(2.0, 3.2) / steep, width_m / 4)
        broken = [(0.0, steep), (knee_m * (steep - gentle), gentle)]
        end: Profile = broken if style == "mansard" else []
        if style == "gambrel" and random.random() < 0.3:
            end = [(knee_m * steep, pitch(random, 25, 45))]
        return Section(width_m, eave_z, broken, broken, (end, end if random.random() < 0.85 else []))
    slope = min(pitch(random, 30 if style == "half-hip" else 12, 45 if style == "hip" else 54), 14 / width_m)
    front: Profile = [(0.0, slope)]
    back = front
    if style == "gable" and random.random() < 0.25:
        # The ridge lies off centre: the far side has another pitch, or a higher eave.
        raised_m = random.uniform(0.15, 0.5) * slope * width_m
        back = [(0.0, slope * random.uniform(0.45, 0.85))] if random.random() < 0.5 else [(raised_m, slope)]
    elif style == "hip" and random.random() < 0.1:
        front = back = [(0.0, slope), (slope * width_m * random.uniform(0.2, 0.38), 0.0)]  # cut off by a deck
    end = []
    if style in ("hip", "gablet"):
        end = [(0.0, slope if random.random() < 0.7 else slope * random.uniform(0.9, 1.6))]
    elif style == "half-hip":
        end = [(slope * width_m / 2 * random.uniform(0.35, 0.7), slope * random.uniform(0.8, 1.3))]
    return Section(width_m, eave_z, front, back, (end, end if style == "gablet" or random.random() < 0.85 else []))


def add_range(design: Design, plan: Polygon, section: Section, scale: float, open_ends: tuple[bool, bool]) -> None:
    """Roof a quadrilateral whose first edge is the front, and which is `scale` times as wide as the section."""
    front, back = ([(rise, slope / scale) for rise, slope in side] for side in (section.front, section.back))
    first, last = (end if is_open else None for end, is_open in zip(section.ends, open_ends, strict=True))
    profiles = [front, last, back, first]
    design.add(plan, roof_planes(plan, section.eave_z, profiles), profiles, scale)


def _straight(random: Random, design: Design, style: str, plan: str, section: Section) -> None:
    width_m = section.width_m
    shortest = 1.15 if any(section.ends) or plan == "T" else 0.9
    if shortest < 1 and 8 < width_m < 13 and random.random() < 0.2:
        shortest = 0.45  # a house in a terrace
    length_m = min(width_m * spread(random, shortest, 4.5 if random.random() < 0.12 else 2.0), 55)
    corners = list(rectangle(0, 0, length_m, width_m))
    if plan == "skewed":
        lean_m = width_m * random.uniform(0.08, 0.5) * random.choice((-1, 1))
        corners[2] = (length_m + lean_m, width_m * (random.uniform(0.75, 1.2) if random.random() < 0.4 else 1))
        corners[3] = (random.choice((0, lean_m, -lean_m / 2)), width_m)
    if style == "flat" and random.random() < 0.12:
        cut_m = width_m * random.uniform(0.2, 0.45)
        chamfered = clip(corners, [left_of((0, cut_m), (cut_m * random.uniform(0.7, 1.4), 0))])
        design.add(chamfered, [(0, 0, section.eave_z)], [[]] * len(chamfered))
        return
    add_range(design, corners, section, 1, (True, True))
    if style == "gablet":
        # A gable roof, shorter than the hip roof, shows above its two ends.
        inset_m = width_m / 2 * random.uniform(0.4, 0.7) * section.front[0][1] / section.ends[0][0][1]
        upper = clip(corners, [left_of(corners[1], corners[2], inset_m), left_of(corners[3], corners[0], inset_m)])
        design.add_on_top(upper, roof_planes(corners, section.eave_z, [section.front, [], section.back, []]))


def _ranges(random: Random, design: Design, plan: str, section: Section) -> None:
    """Ranges along a path, mitred at its corners, where they meet in a hip and a valley."""
    width_m, closed = section.width_m, plan == "courtyard"
    path = _loop(random, width_m) if closed else _path(random, plan, width_m)
    count = len(path) - 1
    even = random.random() < 0.6
    scales = [1.0 if even or index == 0 else random.uniform(0.7, 1.1) for index in range(count)]
    lines = [left_of(path[index], path[index + 1], width_m * scales[index]) for index in range(count)]
    inner = []
    for index, corner in enumerate(path):
        if closed or 0 < index < count:
            (a, b, c), (d, e, f) = lines[(index - 1) % count], lines[index % count]
            inner.append(((b * f - c * e) / (a * e - b * d), (c * d - a * f) / (a * e - b * d)))
        else:
            at = min(index, count - 1)
            reach_m = width_m * scales[at]
            inner.append((corner[0] + lines[at][0] * reach_m, corner[1] + lines[at][1] * reach_m))
    for index in range(count):
        start, end = path[index : index + 2]
        if sum((inner[index + 1][axis] - inner[index][axis]) * (end[axis] - start[axis]) for axis in (0, 1)) <= 0:
            raise UnusableShape("a range is too short")
        quad = [start, end, inner[index + 1], inner[index]]
        add_range(design, quad, section, scales[index], (not closed and index == 0, not closed and index == count - 1))


def _path(random: Random, plan: str, width_m: float) -> list[Point]:
    turns = [float(turn) for turn in _TURNS.get(plan, ())] or [random.uniform(15, 65)]
    if random.random() < 0.2:
        turns = [turn + random.uniform(-12, 12) for turn in turns]
    path, heading = [(0.0, 0.0)], 0.0
    for before, after in zip([0.0, *turns], [*turns, 0.0], strict=True):
        mitres_m = sum(width_m * math.tan(math.radians(turn / 2)) for turn in (before, after) if turn > 0)
        length_m = mitres_m + width_m * spread(random, 0.55, 1.7)
        heading += math.radians(before)
        path.append((path[-1][0] + length_m * math.cos(heading), path[-1][1] + length_m * math.sin(heading)))
    return path


def _loop(random: Random, width_m: float) -> list[Point]:
    length_m, depth_m = (2.1 * width_m + spread(random, 4, 16) for _ in range(2))
    corners = rectangle(0, 0, length_m, depth_m)
    if random.random() < 0.4:
        corners = [(x + random.uniform(-2, 2), y + random.uniform(-2, 2)) for x, y in corners]
    return [*corners, corners[0]]


def _pyramid(random: Random, design: Design, width_m: float, eave_z: float) -> None:
    """Every face climbs to one apex, whatever the plan."""
    count = random.choices((4, 6, 8), (12, 1, 1))[0]
    stretch = 1.0 if random.random() < 0.5 else random.uniform(1, 1.3)
    radius_m = width_m / 2 / math.cos(math.pi / count)
    angles = [math.tau * (index + 0.5) / count for index in range(count)]
    plan = [(radius_m * stretch * math.cos(angle), radius_m * math.sin(angle)) for angle in angles]
    rise_m = pitch(random, 15, 48) * width_m / 2
    profiles = [[(0.0, rise_m / left_of(plan[index], plan[(index + 1) % count])[2])] for index in range(count)]
    design.add(plan, roof_planes(plan, eave_z, profiles), profiles)


def _side_by_side(random: Random, design: Design, style: str, eave_z: float) -> None:
    """Strips that share their long edges: the teeth of a factory, a row of gables, or two slopes a step apart."""
    count = {"sawtooth": random.randint(3, 6), "parallel": random.choice((2, 2, 2, 3, 4)), "split-level": 2}[style]
    width_m, length_m = random.uniform(4, 7), spread(random, 9, 26 if style == "sawtooth" else 18)
    slope = pitch(random, 25, 50) if style == "parallel" else pitch(random, 10, 28)
    glazing: Profile = [(0.0, pitch(random, 55, 72))] if random.random() < 0.4 else []
    end: Profile = [(0.0, slope)] if style == "parallel" and random.random() < 0.35 else []
    for index in range(count):
        ragged = style != "sawtooth" and index > 0 and random.random() < 0.4
        plan = rectangle(0, index * width_m, length_m - ragged * random.uniform(1, 4), (index + 1) * width_m)
        front: Profile = [(0.0, slope)]
        back = {"sawtooth": glazing, "parallel": front, "split-level": []}[style]
        if style == "split-level" and index:
            front, back = [], [(random.uniform(0.6, 1.8), slope)]
        planes = roof_planes(plan, eave_z, [front, end, back, end])
        design.add(plan, planes, [None if index else front, end, back if index == count - 1 else None, end])
