"""Scans whose pattern is the diffusion model's: it says where pulses land, and the true shape gives their heights."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import shapely

from roofwright import nets
from roofwright.geometry.mesh import Mesh
from roofwright.nets.diffusion.pulse_masks import pixel_m, turning
from roofwright.simulate.flight import Survey
from roofwright.simulate.scanner import Scan, first_hits

if TYPE_CHECKING:
    from roofwright.nets.diffusion.model import ScanDiffusion

MOST_PIXELS = 1_500_000  # 75 m across at 40 points/m². The network takes a mask whole, in about 200 bytes a pixel.
LEARNED = "learned"  # in place of a mirror's pattern


def is_drawable(outline: shapely.Geometry, density: float) -> bool:
    """Whether its mask is small enough, at any heading."""
    return (2 * shapely.minimum_bounding_radius(outline) / pixel_m(density)) ** 2 <= MOST_PIXELS


def learned_scan(
    random: np.random.Generator, weights: bytes, survey: Survey, mesh: Mesh, outline: shapely.Geometry
) -> Scan:
    """Of the survey it takes the density, the heading and the noise. A mask is flat, so no pulse meets a wall."""
    from roofwright.nets.diffusion.predict import draw_pulses

    to_pixels = turning(math.radians(survey.heading_deg)) / pixel_m(survey.density)
    places = draw_pulses(
        _network(weights), shapely.transform(outline, lambda xy: xy @ to_pixels), survey.density, random
    )
    starts = np.column_stack(
        [places @ np.linalg.inv(to_pixels), np.full(len(places), mesh.triangles[..., 2].max() + 1)]
    )
    ranges_m, triangles = first_hits(mesh, starts, np.tile((0, 0, -1.0), (len(starts), 1)))
    hit = np.flatnonzero(np.isfinite(ranges_m))
    points = starts[hit] - np.outer(ranges_m[hit] + random.normal(0, survey.range_noise_m, len(hit)), (0, 0, 1))
    # Trees and neighbours cast their shadows as if the pulses had come in at a slant.
    direction = np.append(math.tan(math.radians(survey.half_angle_deg)) * random.uniform(-0.7, 0.7, 2), -1)
    directions = np.tile(direction / np.linalg.norm(direction), (len(hit), 1))
    return Scan(points, directions, mesh.kinds[triangles[hit]], hit, np.zeros(len(hit), np.int64))


@lru_cache(maxsize=1)
def _network(weights: bytes) -> ScanDiffusion:
    """On the CPU, where the same seed gives the same scan."""
    return nets.predictor(nets.DIFFUSION).load(weights, "The scan model", "cpu")
