"""Where an airborne scanner's pulses go: flight lines, mirror patterns and the aircraft's wobble."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

PATTERNS = ("oscillating", "polygon", "elliptical")
# Surveys cut off the rim of each swath, where the mirror turns and the pulses pile up.
KEPT_SWATH = 0.85
# Steps in which a mirror's cycle is tabulated, to find the part of it that sweeps the area.
CYCLE_STEPS = 2048
# The length of flight over which the aircraft pitches back and forth once, which crowds and thins the scan lines.
WOBBLE_M = 14.0


@dataclass(frozen=True)
class Survey:
    """One flight and its instrument. `density` counts the pulses of all strips on level ground, per m²."""

    density: float
    pattern: str = "polygon"
    half_angle_deg: float = 22.0
    altitude_m: float = 600.0
    overlap: float = 0.35  # the share of a strip that its neighbour also covers
    heading_deg: float = 20.0
    crossed: bool = False  # flown again at right angles
    line_ratio: float = 1.0  # the gap between scan lines over the gap between pulses on a line
    wobble: float = 0.2  # how much that gap varies, as a share of it
    jitter: float = 0.1  # how far vibration throws each pulse, as a share of the mean gap between pulses
    footprint_m: float = 0.2  # the beam's diameter on the ground
    range_noise_m: float = 0.015
    strip_offset_m: float = 0.015  # in height; twice this in plan
    wall_share: float = 0.7  # of the pulses that graze a wall, those that return
    outlier_share: float = 0.0005


@dataclass(frozen=True, eq=False)
class Pulses:
    """Rays in the order of firing: (n, 3) starts above the scene, (n, 3) unit directions and (n,) strip numbers."""

    starts: np.ndarray
    directions: np.ndarray
    strips: np.ndarray


def draw_survey(random: np.random.Generator, density: float) -> Survey:
    """A plausible survey: mostly from an aircraft, sometimes from a drone, which sees much more of the walls."""
    drone = random.random() < 0.25 and density >= 10
    return Survey(
        density=density,
        pattern=str(random.choice(PATTERNS)),
        half_angle_deg=random.uniform(30, 45) if drone else random.uniform(12, 30),
        altitude_m=random.uniform(90, 140) if drone else log_uniform(random, 400, 2000),
        overlap=random.uniform(0.5, 0.7) if drone else random.uniform(0.15, 0.7),
        heading_deg=random.uniform(0, 360),
        crossed=bool(random.random() < (0.7 if drone else 0.05)),
        line_ratio=log_uniform(random, 0.5, 3.0),
        wobble=random.uniform(0, 0.5),
        jitter=random.uniform(0, 0.2),
        footprint_m=log_uniform(random, 0.05, 0.15) if drone else log_uniform(random, 0.12, 0.45),
        range_noise_m=log_uniform(random, 0.006, 0.04),
        strip_offset_m=log_uniform(random, 0.003, 0.03),
        wall_share=1.0 if drone else random.uniform(0.2, 1),
        outlier_share=log_uniform(random, 1e-4, 4e-3) if random.random() < 0.5 else 0.0,
    )


def fire(random: np.random.Generator, survey: Survey, low: np.ndarray, high: np.ndarray) -> Pulses:
    """The pulses that may pass through a box, which is given by two corners and lies anywhere under the strips."""
    half_swath_m = survey.altitude_m * math.tan(math.radians(survey.half_angle_deg))
    spacing_m = 2 * KEPT_SWATH * half_swath_m * (1 - survey.overlap)
    headings = np.radians([survey.heading_deg, survey.heading_deg + 90][: 1 + survey.crossed])
    strips = []
    for heading in headings:
        shift = random.random()
        for line in range(-math.ceil(half_swath_m / spacing_m) - 1, math.ceil(half_swath_m / spacing_m) + 1):
            # Neighbouring lines are flown in opposite directions.
            turn = 1 if line % 2 else -1
            strips.append(_Strip(survey, turn * heading_axes(heading), turn * (line + shift) * spacing_m, low, high))
    strips = [strip for strip in strips if abs(strip.aside_m) < half_swath_m + strip.reach_m[0]]
    # Strips that overlap here share the density between them.
    pulses_per_m = survey.density / sum(strip.share_per_m() for strip in strips)
    fired = [strip.fire(random, pulses_per_m) for strip in strips]
    starts, directions = (np.vstack(column) for column in zip(*fired, strict=True))
    return Pulses(starts, directions, np.repeat(np.arange(len(fired)), [len(start) for start, _ in fired]))


def heading_axes(heading_rad: float) -> np.ndarray:
    """(2, 2): the unit vectors to the right of a compass heading, and along it."""
    return np.array([[math.cos(heading_rad), -math.sin(heading_rad)], [math.sin(heading_rad), math.cos(heading_rad)]])


class _Strip:
    """One flight line, `aside_m` to the right of the box's middle. Plan positions are (across, along)."""

    def __init__(self, survey: Survey, axes: np.ndarray, aside_m: float, low: np.ndarray, high: np.ndarray) -> None:
        self.survey, self.axes, self.aside_m = survey, axes, aside_m
        self.base = np.append((low + high)[:2] / 2, low[2])
        self.half_size_m = (high - low)[:2] / 2
        self.reach_m = np.abs(axes) @ self.half_size_m
        self.height_m = float(high[2] - low[2])
        self.altitude_m = survey.altitude_m
        self.half_swath_m = survey.altitude_m * math.tan(math.radians(survey.half_angle_deg))

    def share_per_m(self) -> float:
        """The share of this strip's pulses that land on one metre of the box's width."""
        across = self._aim((np.arange(CYCLE_STEPS) + 0.5) / CYCLE_STEPS)[:, 0]
        width_m = max(2 * self.reach_m[0], self.half_swath_m / 40)  # wide enough for several steps to fall in
        return float(np.mean((np.abs(across + self.aside_m) < width_m / 2) & self._kept(across)) / width_m)

    def fire(self, random: np.random.Generator, pulses_per_m: float) -> tuple[np.ndarray, np.ndarray]:
        survey = self.survey
        sweeps = {"polygon": 1, "oscillating": 2, "elliptical": math.sqrt(math.pi)}[survey.pattern]
        per_cycle = sweeps * math.sqrt(survey.line_ratio * pulses_per_m * 2 * self.half_swath_m)
        advance_m = per_cycle / pulses_per_m
        slots = np.arange(math.ceil(per_cycle))
        aims = self._aim(slots / per_cycle)
        # A slanted ray crosses the top of the box short of where it lands, so the area to cover leans outwards.
        lean = -aims * self.height_m / self.altitude_m
        margin_m = advance_m + 2 * math.pi * self.half_swath_m / per_cycle
        near = np.abs(aims[:, 0] + self.aside_m + lean[:, 0] / 2) < self.reach_m[0] + np.abs(lean[:, 0]) / 2 + margin_m
        near &= self._kept(aims[:, 0])
        if not near.any():
            return np.empty((0, 3)), np.empty((0, 3))
        slots, aims, lean = slots[near], aims[near], lean[near]
        half_m = self.reach_m[1] + np.abs(lean[:, 1]).max() / 2 + margin_m + WOBBLE_M * survey.wobble / math.tau
        first = np.floor((-aims[:, 1] - lean[:, 1] / 2 - half_m) / advance_m)
        cycles = first + np.arange(math.ceil(2 * half_m / advance_m) + 1)[:, None]
        # The laser's clock is not tied to the mirror's, so each cycle starts at another phase.
        phases = (slots + (random.random() - cycles * per_cycle) % 1) / per_cycle
        cycles, phases = cycles[phases < 1], phases[phases < 1]
        order = np.argsort(cycles + phases)
        flown_m, aims = (cycles + phases)[order] * advance_m, self._aim(phases[order])
        sway = np.sin(math.tau * (flown_m[:, None] / (2.7 * WOBBLE_M, WOBBLE_M) + random.random(2)))
        landing = aims + np.column_stack([np.full(len(aims), self.aside_m), flown_m])
        landing += sway * WOBBLE_M * survey.wobble / math.tau
        landing += random.normal(0, survey.jitter / math.sqrt(survey.density), landing.shape)
        return self._rays(landing @ self.axes, aims @ self.axes / self.altitude_m)

    def _rays(self, landing: np.ndarray, tangents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rays start just over the box: Open3D's float32 would lose centimetres over the whole range."""
        top = landing - tangents * self.height_m
        through = (np.minimum(top, landing) < self.half_size_m) & (np.maximum(top, landing) > -self.half_size_m)
        keep = through[:, 0] & through[:, 1]
        down = np.column_stack([tangents[keep], np.full(np.count_nonzero(keep), -1.0)])
        starts = np.column_stack([landing[keep], np.zeros(len(down))]) - down * (self.height_m + 1) + self.base
        return starts, down / np.linalg.norm(down, axis=1, keepdims=True)

    def _kept(self, across: np.ndarray) -> np.ndarray:
        return np.abs(across) < KEPT_SWATH * self.half_swath_m

    def _aim(self, phases: np.ndarray) -> np.ndarray:
        """(n, 2) where pulses land, relative to the point under the aircraft, at phases of the cycle from 0 to 1."""
        if self.survey.pattern == "elliptical":
            angles = math.tau * phases
            return self.half_swath_m * np.column_stack([np.cos(angles), 0.7 * np.sin(angles)])
        sweep = 2 * phases - 1 if self.survey.pattern == "polygon" else 4 * np.abs(phases - 0.5) - 1
        across = self.altitude_m * np.tan(sweep * math.radians(self.survey.half_angle_deg))
        return np.column_stack([across, np.zeros(len(phases))])


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())
