"""A roof shown to a network in its four mirror images. Their errors differ, so what they agree on is more exact."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from roofwright.geometry.consensus import consensus, select_edges
from roofwright.geometry.rotation import rotation_about_z
from roofwright.geometry.sketch import Sketch
from roofwright.geometry.wireframe import Wireframe
from roofwright.nets.height_map import fit_frame

Draw = Callable[[Iterable[np.ndarray]], Iterable[Sketch]]  # gives a sketch for each cloud

MIRRORS = ((1, 1, 1), (1, -1, 1), (-1, 1, 1), (-1, -1, 1))
# Where the images disagree the confidence is shared out, so their consensus needs less than one image's threshold.
CONSENSUS_SHARE = 0.7
LOOSE_PENALTY = 0.12  # the confidence that it is worth to spare a corner from having only one edge


def mirrored_sketch(draw: Draw, points: np.ndarray) -> Sketch:
    """Of (n, 3) points, n ≥ 1."""
    return next(mirrored_sketches(draw, [points]))


def mirrored_sketches(draw: Draw, clouds: Iterable[np.ndarray]) -> Iterator[Sketch]:
    """The clouds are read only as they are needed, and their images share batches."""
    waiting: deque[tuple[np.ndarray, np.ndarray]] = deque()

    def images() -> Iterator[np.ndarray]:
        for points in clouds:
            frame = fit_frame(points)
            centre, turn = np.array([frame.centre_x, frame.centre_y, 0]), rotation_about_z(-frame.angle_rad)
            for signs in MIRRORS:
                waiting.append((centre, mirror := turn * signs))
                yield (points - centre) @ mirror

    drawn = []
    for sketch in draw(images()):
        centre, mirror = waiting.popleft()
        drawn.append(replace(sketch, corners=sketch.corners @ mirror.T + centre))
        if len(drawn) == len(MIRRORS):
            yield consensus(drawn)
            drawn = []


def mirrored_wireframes(draw: Draw, clouds: Iterable[np.ndarray], threshold: float) -> Iterator[Wireframe]:
    """`threshold` is the confidence from which the network draws an edge in one image."""
    for sketch in mirrored_sketches(draw, clouds):
        yield select_edges(sketch, CONSENSUS_SHARE * threshold, LOOSE_PENALTY).wireframe
