"""One sketch from several of the same roof, and the edges of it that are best believed together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp
from scipy.spatial.distance import cdist

from roofwright.geometry.sketch import Sketch
from roofwright.geometry.wireframe_score import pair_up

SAME_CORNER_M = 0.8
FAINTEST_CONFIDENCE = 0.03  # a fainter edge is not drawn even to close a face
# Of two edges from one corner, the shorter lies along the longer if it ends this near it. A stub has no direction.
ALONG_M, STUB_M = 0.35, 0.7
MOST_NODES = 200  # of the search, which nearly always ends at its first


def consensus(sketches: Sequence[Sketch], shares: Sequence[float] | None = None) -> Sketch:
    """Each corner at its mean place, and each edge with its mean confidence, which is 0 where it was not drawn.

    The `shares` of the sketches in both means add up to 1, and are equal by default.
    """
    sums, weights = np.zeros((0, 3)), np.zeros(0)
    confidences: dict[tuple[int, int], float] = defaultdict(float)
    for drawn, share in zip(sketches, shares or [1 / len(sketches)] * len(sketches), strict=True):
        sketch = drawn.above(0)
        names = np.full(len(sketch.corners), -1)
        own, known = pair_up(cdist(sketch.corners, sums / weights[:, None]), SAME_CORNER_M)
        names[own] = known
        new = len(names) - len(own)
        names[names < 0] = len(sums) + np.arange(new)
        sums, weights = np.pad(sums, ((0, new), (0, 0))), np.pad(weights, (0, new))
        sure = share * sketch.corner_confidences
        sums[names] += sure[:, None] * sketch.corners
        weights[names] += sure
        for (first, second), confidence in zip(np.sort(names[sketch.edges]).tolist(), sketch.confidences, strict=True):
            confidences[first, second] += share * confidence
    edges = np.array(list(confidences), np.int64).reshape(-1, 2)
    return Sketch(sums / weights[:, None], edges, np.array(list(confidences.values())))


def select_edges(sketch: Sketch, threshold: float, loose_penalty: float | None = None) -> Sketch:
    """The edges whose confidences exceed the threshold by most in all, with none that lies along another.

    A corner with one edge costs `loose_penalty`, or is forbidden without it. So a faint edge is drawn if it closes a
    face, and a lone one is dropped.
    """
    sketch = sketch.above(FAINTEST_CONFIDENCE)
    count, ends = len(sketch.edges), sketch.edges.ravel()
    if not count:
        return sketch
    # A row for each end of each edge: if the edge is drawn, so is another at that corner, or the corner is loose.
    at_corner, of_edge = _ones(ends, len(sketch.corners)), _ones(np.arange(2 * count) // 2, count)
    meeting = at_corner @ at_corner.T
    closing = sparse.hstack([2 * of_edge - meeting @ of_edge, -at_corner])
    pairs = _overlapping(sketch, *meeting.nonzero())
    apart = _ones(pairs[:, 0], closing.shape[1]) + _ones(pairs[:, 1], closing.shape[1])
    costs = np.append(threshold - sketch.confidences, np.full(len(sketch.corners), loose_penalty or count))
    rules = LinearConstraint(sparse.vstack([closing, apart]), ub=np.repeat((0, 1), (2 * count, len(pairs))))
    drawn = milp(costs, constraints=rules, integrality=1, bounds=(0, 1), options={"node_limit": MOST_NODES}).x
    return sketch.above(threshold) if drawn is None else sketch.only(drawn[:count] > 0.5)


def _ones(columns: np.ndarray, width: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), (len(columns), width))


def _overlapping(sketch: Sketch, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(k, 2) edges of which the first lies along the second, from pairs of ends that are at one corner."""
    spans = (sketch.corners[sketch.edges[:, ::-1]] - sketch.corners[sketch.edges]).reshape(-1, 3)
    short, long = spans[first], spans[second]
    shares = ((short * long).sum(axis=1) / (long**2).sum(axis=1).clip(1e-12)).clip(0, 1)
    along = np.linalg.norm(short - shares[:, None] * long, axis=1) < ALONG_M
    along &= (first // 2 != second // 2) & (np.linalg.norm(short, axis=1) > STUB_M)
    return np.column_stack([first[along], second[along]]) // 2
