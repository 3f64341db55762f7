"""Two ways to fill a gap without a network. Like the network's, their points are kept only where none was measured."""

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import cKDTree

from roofwright.gaps import in_gaps, spacing_of
from roofwright.nets.point_view import POOL_POINTS, pool_of, view_of
from roofwright.simulate.surfaces import skin_of

SHIFTS = np.linspace(-0.3, 0.3, 25)  # of a mirror from the cloud's middle, in units of half its length
CELLS, SHORTLIST = 16, 12
MIRRORS = np.array([(1, 1, 1), (-1, 1, 1), (1, -1, 1), (-1, -1, 1)])


def frame_of(points):
    return view_of(pool_of(points), 256, 10).frame


def mirrored(points, variant=0):
    """The cloud's image in the upright plane, square to its walls, that best maps it onto itself."""
    frame = frame_of(points)
    unit = frame.to_unit(points)
    tree, spacing, found = cKDTree(unit), spacing_of(unit), []
    for axis in range(2):
        images = [unit * MIRRORS[axis + 1] + 2 * shift * np.eye(3)[axis] for shift in SHIFTS]
        overlaps = [np.mean(tree.query(image[::6], distance_upper_bound=spacing)[0] < spacing) for image in images]
        found.append((max(overlaps), in_gaps(images[np.argmax(overlaps) if variant < 3 else 12], unit, spacing)))
    if variant % 3 == 0:
        return frame.to_world(max(found, key=lambda each: each[0])[1])
    if variant % 3 == 1:
        return frame.to_world(max(found, key=lambda each: (len(each[1]) > 0.1 * len(unit), each[0]))[1])
    return frame.to_world(np.vstack([image for _, image in found]))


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
