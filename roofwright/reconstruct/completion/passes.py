"""One set of points from several passes of the network, which err differently."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from roofwright.jit import kernel
from roofwright.reconstruct.completion.gaps import projected

PULL = 0.7  # of the way to the mean of the passes. All the way would round every corner off.
NEAREST_SPACINGS = 0.55  # chosen points keep this far apart, which makes them about as dense as the scan
CHANCE_SPACINGS = 0.55  # passes that sample the very same surface are this far apart


def combined(passes: np.ndarray, measured: np.ndarray, spacing_m: float) -> np.ndarray:
    """From (k, m, 3) points of k passes: as dense as the scan where they agree, and ever sparser as they differ.

    An even choice would favour the strays, since they are furthest from all the rest.
    """
    made = passes.reshape(-1, 3)
    ways = np.stack([each[cKDTree(each).query(made)[1]] for each in passes]) - made
    doubts_m2 = ((ways**2).sum(axis=(0, 2)) / (len(passes) - 1) - (CHANCE_SPACINGS * spacing_m) ** 2).clip(0)
    made = projected(made + PULL * ways.mean(axis=0), measured)
    gaps_m = cKDTree(measured, balanced_tree=False).query(made)[0]
    return made[_spread_out(made, gaps_m**2, (NEAREST_SPACINGS * spacing_m) ** 2 + doubts_m2 + 1e-12)]


@kernel
def _spread_out(points: np.ndarray, squares: np.ndarray, least: np.ndarray) -> np.ndarray:
    """A mask, by farthest-point sampling in which each point has its own `least` squared distance from the rest.

    `squares` begin as the squared distances from the points that there are already.
    """
    chosen, best = np.zeros(len(points), np.bool_), (squares / least).argmax()
    while squares[best] > least[best]:
        chosen[best], most = True, -1.0
        x, y, z = points[best, 0], points[best, 1], points[best, 2]
        for point in range(len(points)):
            square = (points[point, 0] - x) ** 2 + (points[point, 1] - y) ** 2 + (points[point, 2] - z) ** 2
            squares[point] = min(squares[point], square)
            if squares[point] > most * least[point]:
                best, most = point, squares[point] / least[point]
    return chosen
