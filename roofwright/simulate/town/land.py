"""The bare earth of a town: plains, hillsides, terraces, embankments and heaps."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from roofwright.simulate.flight import log_uniform
from roofwright.simulate.town.parts import Land


def smooth_noise(random: np.random.Generator, shape: tuple[int, ...], wave_cells: float) -> np.ndarray:
    """A field with a standard deviation of about 1, whose bumps are some `wave_cells` apart."""
    if wave_cells <= 1:
        return random.standard_normal(shape)
    field = random.standard_normal([int(side / wave_cells) + 3 for side in shape]) * 1.4
    for axis, side in enumerate(shape):
        at = np.arange(side) / wave_cells + random.random()
        before, share = at.astype(int), np.expand_dims(at % 1, 1 - axis)
        share = share**2 * (3 - 2 * share)
        field = field.take(before, axis) * (1 - share) + field.take(before + 1, axis) * share
    return field


def draw_land(random: np.random.Generator, side_m: float, slope: float) -> Land:
    land = Land.level(side_m)
    shape, nodes = land.z.shape, land.nodes
    wave_m = random.uniform(25, 70)
    z = nodes @ _direction(random) * slope + smooth_noise(random, shape, wave_m) * wave_m * slope * random.uniform(
        0, 0.3
    )
    if slope > 0.05 and random.random() < 0.4:
        step_m = random.uniform(0.8, 4)
        terraced = smooth_noise(random, shape, 50) > random.uniform(-1.5, 0.5)
        z = np.where(terraced, np.round(z / step_m) * step_m, z)
    if random.random() < 0.2:  # an embankment or a cutting
        aside_m = np.abs((nodes - random.uniform(0, side_m, 2)) @ _direction(random)) - random.uniform(2, 10)
        height_m = random.uniform(1.5, 7)
        z += random.choice((1, 1, -1)) * np.clip(height_m - aside_m * log_uniform(random, 0.4, 3), 0, height_m)
    if random.random() < 0.2:  # heaps and rocks
        heaps = np.maximum(smooth_noise(random, shape, random.uniform(5, 14)) - 1.4, 0)
        z += heaps * random.uniform(1, 4)
    z += smooth_noise(random, shape, random.uniform(2, 6)) * log_uniform(random, 0.01, 0.08 + slope / 2)
    grass = ndimage.uniform_filter(smooth_noise(random, shape, 9), 3) > random.uniform(-1, 1.5)
    return Land(z + random.uniform(0, 300), land.is_water, grass)


def _direction(random: np.random.Generator) -> np.ndarray:
    angle = random.uniform(0, 2 * np.pi)
    return np.array([np.cos(angle), np.sin(angle)])
