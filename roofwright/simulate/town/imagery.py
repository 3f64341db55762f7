"""What image matching and rasters make of a scene. It may be simulated, or a real laser survey with its classes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from roofwright.geometry.cloud import BUILDING, GROUND, NOISE_CLASSES, UNCLASSIFIED, VEGETATION_CLASSES, WATER, Cloud
from roofwright.simulate.flight import log_uniform
from roofwright.simulate.town.land import smooth_noise
from roofwright.simulate.town.parts import NO_HOUSE, Scene

GAP_M = 1.5  # a cell further than this from any point stays empty
SKIRT_M = 0.6  # ground that smoothing lifts by more than this is the foot of a wall or of a crown,
SKIRT_REACH_M = 2.0  # if something stands this near
RAGGED_SHARE = 0.25  # of matched surveys have crowns in shreds, because their leaves moved between the photographs


@dataclass(frozen=True, eq=False)
class _Surface:
    """For each cell, the index of its highest point or else of the nearest cell's, and how far away that is."""

    scene: Scene
    corner: np.ndarray
    cell_m: float
    tops: np.ndarray
    gaps_m: np.ndarray

    @classmethod
    def of(cls, scene: Scene, cell_m: float) -> _Surface:
        xyz = scene.cloud.xyz
        order = np.flatnonzero(~np.isin(scene.cloud.classes, NOISE_CLASSES))
        order = order[np.argsort(xyz[order, 2])]
        corner = np.array([xyz[:, 0].min(), xyz[:, 1].min()])
        column, row = (((xyz[order, axis] - corner[axis]) / cell_m).astype(np.int64) for axis in (0, 1))
        tops = np.full((column.max() + 1, row.max() + 1), -1)
        tops[column, row] = order
        gaps, nearest = ndimage.distance_transform_edt(tops < 0, return_indices=True)
        return cls(scene, corner, cell_m, tops[tuple(nearest)], gaps * cell_m)

    @property
    def z(self) -> np.ndarray:
        return self.scene.cloud.xyz[self.tops, 2]

    def noise(self, random: np.random.Generator, wave_m: float) -> np.ndarray:
        return smooth_noise(random, self.tops.shape, wave_m / self.cell_m)

    def slopes(self, z: np.ndarray) -> np.ndarray:
        return np.hypot(*np.gradient(z, self.cell_m))

    def sampled(self, z: np.ndarray, at: np.ndarray) -> Scene:
        """Points of the surface `z` at (2, n) places, counted in cells from the middle of the first."""
        cells = tuple(np.clip(np.round(at).astype(np.int64), 0, np.array(z.shape)[:, None] - 1))
        source, heights = self.scene[self.tops[cells]], ndimage.map_coordinates(z, at, order=1, mode="nearest")
        lifted = np.isin(source.cloud.classes, (GROUND, WATER)) & (heights > source.cloud.xyz[:, 2] + SKIRT_M)
        lifted &= (ndimage.maximum_filter(self.z, 2 * round(SKIRT_REACH_M / self.cell_m) + 1) > self.z + 2 * SKIRT_M)[
            cells
        ]
        classes = np.where(lifted, UNCLASSIFIED, source.cloud.classes).astype(np.uint8)
        xyz, ones = np.column_stack([self.corner + (at.T + 0.5) * self.cell_m, heights]), np.ones_like(classes)
        cloud = Cloud(xyz, classes, ones, ones, greenness=source.cloud.greenness)
        return Scene(cloud, np.where(classes == BUILDING, source.houses, NO_HOUSE))


def as_raster(random: np.random.Generator, scene: Scene, cell_m: float) -> Scene:
    """The middles of a surface model's cells: each one's highest point, with gaps left or filled, perhaps resampled."""
    surface = _Surface.of(scene, cell_m)
    z, filled = surface.z, random.random() < 0.6
    if filled:
        z = np.where(surface.gaps_m > 0, ndimage.uniform_filter(z, 3), z)
    if random.random() < 0.4:
        z = ndimage.gaussian_filter(z, random.uniform(0.35, 0.9))
    if random.random() < 0.15:
        z = z.round(1)
    raster = surface.sampled(z, np.array(np.nonzero(surface.gaps_m <= (8 * GAP_M if filled else 0)), np.float64))
    return replace(raster, cloud=replace(raster.cloud, greenness=np.zeros_like(raster.cloud.classes)))


def as_matched(random: np.random.Generator, scene: Scene, density: float) -> Scene:
    """Matching of aerial photographs: smooth crowns, rounded edges, skirts for walls, and gaps in the shade."""
    surface = _Surface.of(scene, random.uniform(0.25, 0.4))
    z = _smoothed(random, surface, log_uniform(random, 0.1, 0.8))
    z += surface.noise(random, random.uniform(0.5, 2.5)) * log_uniform(random, 0.01, 0.12)
    return _matched_points(random, surface, z, density, log_uniform(random, 0.004, 0.06))


def as_satellite(random: np.random.Generator, scene: Scene, density: float) -> Scene:
    """Satellite stereo: as matching, with errors of half a metre or more, and blunders beside tall walls."""
    surface = _Surface.of(scene, 0.5)
    z = _smoothed(random, surface, log_uniform(random, 0.35, 2.2))
    error_m = log_uniform(random, 0.12, 1.1) * (1 + np.minimum(surface.slopes(z), 3) * random.uniform(0, 0.5))
    z += error_m * (
        0.7 * surface.noise(random, random.uniform(0.7, 2)) + 0.5 * surface.noise(random, random.uniform(2, 6))
    )
    blunders = surface.noise(random, random.uniform(1, 3)) > random.uniform(2.3, 4)
    z += blunders * surface.noise(random, 6) * random.uniform(1, 5)
    return _matched_points(random, surface, z, density, log_uniform(random, 0.03, 0.45))


def as_oblique(random: np.random.Generator, scene: Scene) -> Scene:
    """Matching of a drone's slanted photographs, which keeps the walls. The scene must hold only what cameras see."""
    xyz = scene.cloud.xyz.copy()
    cells = tuple((xyz[:, :2] / 0.5).astype(np.int64).T)
    shape, error_m = (cells[0].max() + 1, cells[1].max() + 1), log_uniform(random, 0.01, 0.12)
    seen = smooth_noise(random, shape, 5)[cells] < random.uniform(1.5, 4)
    for axis in range(3):
        xyz[:, axis] += error_m * smooth_noise(random, shape, random.uniform(1.5, 5))[cells]
    xyz += random.normal(0, log_uniform(random, 0.005, 0.06), xyz.shape)
    return replace(scene, cloud=replace(scene.cloud, xyz=xyz))[np.flatnonzero(seen)]


def _smoothed(random: np.random.Generator, surface: _Surface, blur_m: float) -> np.ndarray:
    """Matching closes narrow gaps, blurs crowns more than roofs, and makes straight edges wander."""
    blur = blur_m / surface.cell_m
    z = ndimage.grey_closing(surface.z, size=int(random.integers(2, int(4 + 2 * blur))))
    is_plant = np.isin(surface.scene.cloud.classes[surface.tops], (UNCLASSIFIED, *VEGETATION_CLASSES))
    crown_blur = log_uniform(random, 0.15, 0.9) / surface.cell_m
    if random.random() < 0.5:
        z = np.where(is_plant, ndimage.gaussian_filter(z, crown_blur), z)
    else:  # some software keeps a crown's rim sharp, and gives it a top as smooth as a roof
        total, weight = (ndimage.gaussian_filter(each * is_plant, 2 * crown_blur) for each in (z, 1.0))
        is_crown = np.isin(surface.scene.cloud.classes[surface.tops], VEGETATION_CLASSES)
        steps_m = random.uniform(0, 1) * np.tanh(3 * surface.noise(random, random.uniform(2, 5)))
        z = np.where(is_crown, total / np.maximum(weight, 1e-9) + steps_m, z)
    if random.random() < RAGGED_SHARE:
        is_crown = np.isin(surface.scene.cloud.classes[surface.tops], VEGETATION_CLASSES)
        depths_m = z - ndimage.minimum_filter(z, round(15 / surface.cell_m))
        torn = np.tanh(4 * np.maximum(surface.noise(random, random.uniform(1, 3)) - random.uniform(0, 1), 0))
        z = z - is_crown * torn * depths_m * random.uniform(0.1, 0.8)
    wander = [surface.noise(random, 2.5) * blur * random.uniform(0, 0.5) for _ in range(2)]
    z = ndimage.map_coordinates(z, np.indices(z.shape) + np.array(wander), order=0, mode="nearest")
    return ndimage.gaussian_filter(z, blur * random.choice((0.3, 1, 1)))


def _matched_points(
    random: np.random.Generator, surface: _Surface, z: np.ndarray, density: float, scatter_m: float
) -> Scene:
    """Points on a grid or at random. Some software spreads them over the walls too, and some finds none there."""
    slopes, walls = surface.slopes(z), random.random()
    weights = (surface.gaps_m <= GAP_M) * (surface.noise(random, random.uniform(1.5, 5)) < random.uniform(1.2, 4))
    if walls < 0.35:
        weights &= slopes < random.uniform(1.5, 4)
    if walls < 0.5:
        shade = np.roll(z, random.integers(-4, 5, 2), (0, 1)) - z
        weights &= shade < random.uniform(2, 12)
    if walls < 0.7 and random.random() < 0.6:
        pace = density**-0.5 / surface.cell_m
        at = np.reshape(np.meshgrid(*(np.arange(0, side - 1, pace) for side in z.shape)), (2, -1))
        at = at + random.normal(0, pace * random.uniform(0, 0.2), at.shape)
        at = at[:, ndimage.map_coordinates(weights, at, order=0, mode="nearest")]
    else:
        expected = weights * density * surface.cell_m**2 * (np.minimum(np.hypot(1, slopes), 5) if walls > 0.7 else 1)
        counts = (expected + random.random(z.shape)).astype(np.int64)
        at = np.repeat(np.indices(z.shape).reshape(2, -1), counts.ravel(), axis=1)
        at = at + random.uniform(-0.5, 0.5, at.shape)
    matched = surface.sampled(z, at)
    matched.cloud.xyz[:, 2] += random.normal(0, scatter_m, len(matched.houses))
    return matched
