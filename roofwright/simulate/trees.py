"""Tree crowns, which stop some pulses, echo others and let the rest through."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# A receiver cannot tell two echoes apart that are closer than this.
DEAD_RANGE_M = 1.2
ECHOES_PER_CROWN = 3
# The share of pulses with enough energy left for another echo.
CARRY_ON_SHARE = 0.6


@dataclass(frozen=True)
class Crown:
    """An ellipsoid of leaves, in which a pulse travels `free_path_m` on average before it meets one."""

    centre: tuple[float, float, float]
    radius_m: float
    half_height_m: float
    free_path_m: float


def draw_crown(random: np.random.Generator, x: float, y: float, ground_z: float, height_m: float) -> Crown:
    """Anything from a tree in full leaf to a bare one."""
    half_height_m = height_m * random.uniform(0.25, 0.36)
    radius_m = min(height_m * random.uniform(0.22, 0.4), 7.0)
    return Crown((x, y, ground_z + height_m - half_height_m), radius_m, half_height_m, 0.7 * 9 ** random.random())


def through_crowns(
    random: np.random.Generator, crowns: Sequence[Crown], starts: np.ndarray, directions: np.ndarray, ends_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Follow rays as far as `ends_m`. Returns each echo's ray and range, and for each ray whether it got through."""
    found = [_echoes(random, crown, starts, directions) for crown in crowns]
    rays = np.concatenate([np.empty(0, dtype=np.int64), *(ray for ray, _ in found)])
    ranges_m = np.concatenate([np.empty(0), *(range_m for _, range_m in found)])
    last = random.random(len(rays)) > CARRY_ON_SHARE
    stops_m = np.full(len(starts), np.inf)
    np.minimum.at(stops_m, rays[last], ranges_m[last])
    heard = (ranges_m <= stops_m[rays]) & (ranges_m < ends_m[rays] - DEAD_RANGE_M / 2)
    return rays[heard], ranges_m[heard], stops_m >= ends_m - DEAD_RANGE_M / 2


def _echoes(
    random: np.random.Generator, crown: Crown, starts: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    radii = np.array([crown.radius_m, crown.radius_m, crown.half_height_m])
    offset, heading = (starts - crown.centre) / radii, directions / radii
    squared = np.einsum("ij,ij->i", heading, heading)
    middle_m = -np.einsum("ij,ij->i", offset, heading) / squared
    nearest = offset + middle_m[:, None] * heading
    # Lobes, so that the crown's outline is not a clean ellipse.
    rays = np.flatnonzero(np.einsum("ij,ij->i", nearest, nearest) < 1.3)
    lobes = 1 + 0.1 * np.sin(nearest[rays] @ random.normal(0, 4, (3, 3))).sum(axis=1)
    half_chord_m = np.sqrt(np.maximum(lobes - (nearest[rays] ** 2).sum(axis=1), 0) / squared[rays])
    paths_m = random.exponential(crown.free_path_m, (len(rays), ECHOES_PER_CROWN)).cumsum(axis=1)
    paths_m += DEAD_RANGE_M * np.arange(ECHOES_PER_CROWN)
    ray, echo = np.nonzero(paths_m < 2 * half_chord_m[:, None])
    return rays[ray], (middle_m[rays] - half_chord_m)[ray] + paths_m[ray, echo]
