"""Two ways to fill a gap without a network. Like the network's, their points are kept only where none was measured."""

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import cKDTree

from roofwright.nets.point_view import POOL_POINTS, pool_of, view_of
from roofwright.reconstruct.completion.gaps import in_gaps
from roofwright.reconstruct.spacing import spacing_of
from roofwright.simulate.surfaces import skin_of

CELLS, SHORTLIST = 16, 12
MIRRORS = np.array([(1, 1, 1), (-1, 1, 1), (1, -1, 1), (-1, -1, 1)])


def frame_of(points):
    return view_of(pool_of(points), 256, 10).frame


def mirrored(points):
    """The cloud's images in the two upright planes through its middle that are square to its walls.

    One image alone scores worse, and so do planes that are shifted to where the cloud best maps onto itself.
    """
    frame = frame_of(points)
    unit = frame.to_unit(points)
    return frame.to_world(np.vstack([in_gaps(unit * mirror, unit, spacing_of(unit)) for mirror in MIRRORS[1:3]]))


class Library:
    """Training shapes, each stretched to fill a cube, as a cloud is before it is looked up."""

    def __init__(self, solids):
        random, self.clouds, fields = np.random.default_rng(0), [], []
        for solid in solids:
            points = skin_of(solid).sample(random, POOL_POINTS)[0]
            self.clouds.append(cube := _stretched(view_of(points, 64, 10).frame.to_unit(points))[0])
            fields.append(distance_transform_edt(_counts(cube).reshape(CELLS, CELLS, CELLS) == 0).ravel() ** 2)
        self.fields = np.array(fields, np.float32)

    def nearest(self, points):
        """The points of the shape that, in one of its mirror images, lies closest to all of the cloud's."""
        frame = frame_of(points)
        unit = frame.to_unit(points)
        cube, middle, halves = _stretched(unit)
        misfits = self.fields @ np.array([_counts(cube * mirror) for mirror in MIRRORS], np.float32).T
        shapes, mirrors = np.unravel_index(np.argsort(misfits, axis=None)[:SHORTLIST], misfits.shape)
        trials = [
            self.clouds[shape] * MIRRORS[way] * halves + middle for shape, way in zip(shapes, mirrors, strict=True)
        ]
        best = min(trials, key=lambda trial: np.mean(cKDTree(trial).query(unit[::3])[0] ** 2))
        return frame.to_world(in_gaps(best, unit, spacing_of(unit)))


def _stretched(points):
    low, high = points.min(axis=0), points.max(axis=0)
    middle, halves = (low + high) / 2, (high - low).clip(1e-6) / 2
    return (points - middle) / halves, middle, halves


def _counts(cube):
    cells = ((cube + 1) / 2 * CELLS).astype(int).clip(0, CELLS - 1)
    return np.bincount(cells @ (CELLS**2, CELLS, 1), minlength=CELLS**3)
