"""A roof shown to a network in its four mirror images. Their errors differ, so what they agree on is more exact."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from roofwright.geometry.sketch import Sketch
from roofwright.geometry.wireframe_score import pair_up
from roofwright.nets.height_map import fit_frame

SAME_CORNER_M = 0.8


def mirrored_sketch(draw: Callable[[list[np.ndarray]], Iterable[Sketch]], points: np.ndarray) -> Sketch:
    """Of (n, 3) points, n ≥ 1. `draw` gives a sketch for each cloud."""
    frame = fit_frame(points)
    centre, cos, sin = np.array([frame.centre_x, frame.centre_y, 0]), np.cos(frame.angle_rad), np.sin(frame.angle_rad)
    mirrors = [np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) * (x, y, 1) for x in (1, -1) for y in (1, -1)]
    drawn = zip(draw([(points - centre) @ mirror for mirror in mirrors]), mirrors, strict=True)
    return consensus([replace(sketch, corners=sketch.corners @ mirror.T + centre) for sketch, mirror in drawn])


def consensus(sketches: Sequence[Sketch]) -> Sketch:
    """Each corner at its mean place, and each edge with its mean confidence, which is 0 where it was not drawn."""
    sums, weights = np.zeros((0, 3)), np.zeros(0)
    confidences: dict[tuple[int, int], float] = defaultdict(float)
    for sketch in sketches:
        names = np.full(len(sketch.corners), -1)
        own, known = pair_up(cdist(sketch.corners, sums / weights[:, None]), SAME_CORNER_M)
        names[own] = known
        new = len(names) - len(own)
        names[names < 0] = len(sums) + np.arange(new)
        sums, weights, sure = np.pad(sums, ((0, new), (0, 0))), np.pad(weights, (0, new)), sketch.corner_confidences
        sums[names] += sure[:, None] * sketch.corners
        weights[names] += sure
        for (first, second), confidence in zip(np.sort(names[sketch.edges]).tolist(), sketch.confidences, strict=True):
            confidences[first, second] += confidence / len(sketches)
    edges = np.array(list(confidences), np.int64).reshape(-1, 2)
    return Sketch(sums / weights[:, None], edges, np.array(list(confidences.values())))
