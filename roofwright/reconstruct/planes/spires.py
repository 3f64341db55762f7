"""Finding spires: regular pyramids and cones that are too steep, and too thinly hit, for their planes to be found.

Each face of a slender spire holds a few points, nearer to those of the other faces than to each other. So all its
faces are fitted at once, from the tip down.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from roofwright.geometry.planar import segment_distance
from roofwright.geometry.quantiles import median, percentile
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.plan import Plan

SIDES = (4, 6, 8, 12)  # a cone gets the most
SIDE_PENALTY = 0.25  # in points that fit
SLOPES_DEG = (62.0, 87.0)  # gentler roofs are found as planes, and a steeper one is a mast
REACHES_M = (0.9, 10.0)  # from the axis to the foot of a face
TIP_CELL_M, MOST_CELLS = 1.0, 1_000_000
TIP_DROP_M, TIP_SIDES = 2.5, 13  # a tip stands this far over so many of the 16 cells that lie two cells away
MOST_TIPS = 16
TIP_POINTS, TIP_REACH_M = 14, 2.5  # the first fit is to the highest points near the tip
ON_FACE_M = 0.22  # in plan. Slates, ribs and slanted pulses make a spire rougher than a roof.
HELD_SHARE = 0.7  # of the points over its plan. Pulses pass into a conifer.
WIDEST_GAP_RAD = math.radians(190)  # about the axis, without points. A survey may see one side alone.
SQUARE_RAD = math.radians(4)


@dataclass(frozen=True)
class Spire:
    """In the plan's frame. `run` is how far a face moves out for each metre down, and `sides` is 0 for a cone."""

    x: float
    y: float
    top_z: float
    run: float
    sides: int = 0
    turn_rad: float = 0.0  # the way that the first face looks
    reach_m: float = 0.0

    @property
    def headings_rad(self) -> np.ndarray:
        return self.turn_rad + np.arange(self.sides) * math.tau / self.sides

    def faces_at(self, xy: np.ndarray) -> np.ndarray:
        angles = np.arctan2(xy[:, 1] - self.y, xy[:, 0] - self.x)
        return np.rint((angles - self.turn_rad) * self.sides / math.tau).astype(np.int64) % self.sides

    def reaches_at(self, xy: np.ndarray) -> np.ndarray:
        """How far each place lies from the axis, square to its face."""
        return _reaches(np.ascontiguousarray(xy), self.x, self.y, self.sides, self.turn_rad)

    def gaps(self, points: np.ndarray) -> np.ndarray:
        """How far each point lies outside the spire, in plan."""
        return self.reaches_at(points) - self.run * (self.top_z - points[:, 2])


def find_spires(points: np.ndarray, plan: Plan) -> list[Spire]:
    """The highest first."""
    spires: list[Spire] = []
    if not len(tips := points[_are_tips(points, plan.edges)]):
        return spires
    for tip in tips[np.argsort(-tips[:, 2], kind="stable")[:MOST_TIPS]]:
        is_taken = any(spire.reaches_at(tip[None])[0] < spire.reach_m + REACHES_M[0] for spire in spires)
        if not is_taken and (spire := _under(tip, points, plan)):
            spires.append(spire)
    return spires


@kernel
def _are_tips(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Which points are the highest near them, stand well over nearly all that is around, and are clear of the walls."""
    x0, y0, x1, y1 = np.inf, np.inf, -np.inf, -np.inf
    for x, y, _ in points:
        x0, y0, x1, y1 = min(x0, x), min(y0, y), max(x1, x), max(y1, y)
    cell_m = max(TIP_CELL_M, math.sqrt((x1 - x0) * (y1 - y0) / MOST_CELLS))
    tops = np.full((int((x1 - x0) / cell_m) + 5, int((y1 - y0) / cell_m) + 5), -np.inf)
    for x, y, z in points:
        column, row = int((x - x0) / cell_m) + 2, int((y - y0) / cell_m) + 2
        tops[column, row] = max(tops[column, row], z)
    are_tips = np.zeros(len(points), np.bool_)
    for point, (x, y, z) in enumerate(points):
        column, row, lower, is_highest = int((x - x0) / cell_m) + 2, int((y - y0) / cell_m) + 2, 0, True
        for step in range(25 * (z == tops[column, row])):
            east, north = step // 5 - 2, step % 5 - 2
            is_highest &= tops[column + east, row + north] <= z
            lower += max(abs(east), abs(north)) == 2 and tops[column + east, row + north] < z - TIP_DROP_M
        are_tips[point] = is_highest and lower >= TIP_SIDES
        for ax, ay, bx, by in edges[: len(edges) * are_tips[point]]:
            are_tips[point] &= segment_distance(x, y, ax, ay, bx, by) > REACHES_M[0] / 2
    return are_tips


def _under(tip: np.ndarray, points: np.ndarray, plan: Plan) -> Spire | None:
    points = points[np.hypot(*(points[:, :2] - tip[:2]).T) < 1.5 * REACHES_M[1]]
    points = points[np.argsort(-points[:, 2], kind="stable")]
    distances_m = np.hypot(*(points[:, :2] - tip[:2]).T)
    near = np.flatnonzero(distances_m < TIP_REACH_M)
    near = near[: max(TIP_POINTS, int(np.sum(distances_m < REACHES_M[0])))]
    depths_m = tip[2] - points[near, 2]
    if len(near) < TIP_POINTS or median(depths_m) < 0.5:
        return None
    run = median(distances_m[near]) / median(depths_m)
    x, y = points[near, :2].mean(axis=0)
    cone = _fitted(Spire(x, y, tip[2], run), points[near], 2 * ON_FACE_M)
    over = points[cone.reaches_at(points) < percentile(cone.reaches_at(points[near]), 75)]
    if not _is_steep(cone) or np.sum(np.abs(cone.gaps(over)) < 2 * ON_FACE_M) <= HELD_SHARE * len(over):
        return None
    grown = [_grown(replace(cone, sides=sides), points, points[near[-1], 2], plan.directions) for sides in SIDES]
    score, spire = max(grown, key=lambda each: each[0] - SIDE_PENALTY * each[1].sides)
    return spire if score > 0 and _is_borne_out(spire, points) else None


def _grown(spire: Spire, points: np.ndarray, low_z: float, directions: np.ndarray) -> tuple[float, Spire]:
    """Refit it ever further down while that holds more points. Returns how many it holds, less those it misses."""
    best = 0.0, spire
    while _is_steep(spire) and spire.run * (spire.top_z - low_z) < 2 * REACHES_M[1]:
        own = points[(points[:, 2] >= low_z) & (np.abs(spire.gaps(points)) < 1)]
        spire = _fitted(_turned_to(spire, own), own, ON_FACE_M)
        turns = (spire.turn_rad - directions + math.pi / spire.sides) % (math.tau / spire.sides) - math.pi / spire.sides
        if abs(turn := turns[np.abs(turns).argmin()]) < SQUARE_RAD:
            spire = replace(spire, turn_rad=spire.turn_rad - turn)
        reaches_m = spire.reaches_at(points)
        order = np.argsort(reaches_m, kind="stable")
        scores = np.cumsum(np.maximum(1 - (spire.gaps(points[order]) / ON_FACE_M) ** 2 / 2, -0.7))
        if scores.max() > best[0]:
            best = float(scores.max()), replace(spire, reach_m=float(reaches_m[order[scores.argmax()]]))
        if spire.run * (spire.top_z - low_z) > 1.2 * max(best[1].reach_m, REACHES_M[0]):
            break
        low_z -= max(spire.top_z - low_z, 1) / 2
    return best


def _turned_to(spire: Spire, points: np.ndarray) -> Spire:
    """With its hips where the points stand furthest out from a cone."""
    angles = np.arctan2(points[:, 1] - spire.y, points[:, 0] - spire.x)
    gaps_m = replace(spire, sides=0).gaps(points)
    wave = np.sum((gaps_m - np.sum(gaps_m) / max(len(gaps_m), 1)) * np.exp(1j * spire.sides * angles))
    return replace(spire, turn_rad=float(np.angle(wave) + math.pi) / spire.sides)


def _fitted(spire: Spire, points: np.ndarray, scale_m: float) -> Spire:
    """By Gauss-Newton, with weights that leave out a cross on the tip and the tower's walls."""
    terms = np.array([spire.x, spire.y, spire.top_z, spire.run, spire.turn_rad])
    for _ in range(5):
        dx, dy, wider_m, more_run, turn = np.linalg.solve(*_normal_equations(terms, spire.sides, points, scale_m))
        run = max(terms[3] + more_run, 1e-2)
        terms += dx, dy, wider_m / run, run - terms[3], turn
    x, y, top_z, run, turn_rad = terms.tolist()
    return Spire(x, y, top_z, run, spire.sides, turn_rad)


@kernel
def _normal_equations(terms: np.ndarray, sides: int, points: np.ndarray, scale_m: float) -> tuple[np.ndarray, ...]:
    """For the changes to a spire's x, y, width, run and turn."""
    matrix, sums, slopes = np.zeros((5, 5)), np.zeros(5), np.ones(5)
    for row in range(5):
        matrix[row, row] = 1e-2
    for point in range(len(points)):
        x, y = points[point, 0] - terms[0], points[point, 1] - terms[1]
        east, north = _facing(x, y, sides, terms[4])
        slopes[0], slopes[1], slopes[3], slopes[4] = east, north, terms[2] - points[point, 2], x * north - y * east
        gap_m = x * east + y * north - terms[3] * slopes[3]
        weight = 1 / (1 + (gap_m / scale_m) ** 2) ** 2
        for row in range(5):
            sums[row] += weight * slopes[row] * gap_m
            for column in range(5):
                matrix[row, column] += weight * slopes[row] * slopes[column]
    return matrix, sums


@kernel
def _reaches(places: np.ndarray, x: float, y: float, sides: int, turn_rad: float) -> np.ndarray:
    reaches_m = np.zeros(len(places))
    for place in range(len(places)):
        east, north = _facing(places[place, 0] - x, places[place, 1] - y, sides, turn_rad)
        reaches_m[place] = (places[place, 0] - x) * east + (places[place, 1] - y) * north
    return reaches_m


@leaf
def _facing(x: float, y: float, sides: int, turn_rad: float) -> tuple[float, float]:
    """The way that the face looks which is over a place, given from the axis."""
    angle = math.atan2(y, x)
    if sides:
        angle = turn_rad + math.floor((angle - turn_rad) * sides / math.tau + 0.5) * math.tau / sides
    return math.cos(angle), math.sin(angle)


def _is_steep(spire: Spire) -> bool:
    return SLOPES_DEG[0] < math.degrees(math.atan2(1, spire.run)) < SLOPES_DEG[1]


def _is_borne_out(spire: Spire, points: np.ndarray) -> bool:
    """Whether the points over its plan lie on it, on all sides and from its foot nearly to its tip."""
    over = points[spire.reaches_at(points) <= spire.reach_m]
    held = over[np.abs(spire.gaps(over)) < ON_FACE_M]
    if not _is_steep(spire) or spire.reach_m < REACHES_M[0] or len(held) < max(TIP_POINTS, HELD_SHARE * len(over)):
        return False
    angles = np.sort(np.arctan2(held[:, 1] - spire.y, held[:, 0] - spire.x))
    is_pointed = spire.reaches_at(held).min() < max(spire.reach_m / 3, 2 * ON_FACE_M)
    return is_pointed and np.diff(angles, append=angles[0] + math.tau).max() < WIDEST_GAP_RAD
