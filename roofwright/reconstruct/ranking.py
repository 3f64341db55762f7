"""Which of two roofs for the same points is the better."""

from __future__ import annotations

import math

from roofwright.reconstruct.result import Reconstruction

# Roofs are tiles and gravel, so a fit that is closer than this is no better.
NOISE_M = 0.05
# The eave and the foot of a wall, or the top and the foot of a step, are one choice.
FREEDOMS_A_VERTEX = 0.5


def better(first: Reconstruction, second: Reconstruction, allowance: float = 1.0) -> Reconstruction:
    """A whole roof beats a fallback, and that beats none. Then the expected error decides, and then the order.

    The first may have `allowance` times the second's error.
    """

    def rank(result: Reconstruction, factor: float) -> tuple[bool, bool, float]:
        return result.lod is None, bool(result.reason), factor * expected_error(result)

    return first if rank(first, 1.0) <= rank(second, allowance) else second


def expected_error(result: Reconstruction) -> float:
    """The mean squared distance to expect of points that the roof was not fitted to.

    Any roof fits its own points better with more vertices. Akaike's criterion takes back what they gain by chance.
    """
    count, rmse_m = result.attributes.point_count, result.attributes.rmse_m
    if result.lod is None or rmse_m is None:
        return math.inf
    freedoms = FREEDOMS_A_VERTEX * sum(len(solid.vertices) for solid in result.solids[result.lod])
    return (rmse_m**2 + NOISE_M**2) * math.exp(min(2 * freedoms / count, 50))
