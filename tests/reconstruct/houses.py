"""Houses seen from all sides."""

import numpy as np

from roofwright.geometry.repair import repaired
from roofwright.geometry.solid import Solid
from roofwright.simulate.surfaces import skin_of

GABLE = [(0, 0), (8, 0), (8, 6), (4, 9), (0, 6)]
CANTILEVER = [(0, 0), (5, 0), (5, 3.5), (9, 3.5), (9, 7), (0, 7)]  # its upper floor juts out by 4 m
LEANING = [(0, 0), (6, 0), (9, 6), (0, 6)]


def prism(profile, length_m=12):
    """A (y, z) profile, drawn out along x."""
    count = len(profile)
    vertices = np.array([(x, y, z) for x in (0, length_m) for y, z in profile], float)
    sides = [[[k, (k + 1) % count, (k + 1) % count + count, k + count]] for k in range(count)]
    faces = [[list(range(count))[::-1]], [list(range(count, 2 * count))], *sides]
    return repaired(Solid.from_faces(vertices, faces, [0] * len(faces)))


def gabled_skin():
    return skin_of(prism(GABLE))


def from_all_sides(solid, count=3000, seed=0):
    random = np.random.default_rng(seed)
    return skin_of(solid).sample(random, count)[0] + random.normal(0, 0.015, (count, 3))
