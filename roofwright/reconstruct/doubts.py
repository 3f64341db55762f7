"""The flags that a finished solid earns, by how its own points bear it out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from roofwright.reconstruct.result import Attributes
from roofwright.segment.flags import MOSTLY_UNSEEN, POOR_FIT

UNSEEN_SHARE = 0.3  # of the plan
FAR_M, FAR_SHARE = 1.0, 0.2  # chimneys and railings do not put so many points this far from the solid
TOP_M = 2.0  # by which the solid's top and that of its points may differ
OVER_M2, OVER_POINTS = 2.0, 6  # more than a mast or a chimney returns
LOOSE_M, LOOSE_TIMES = 0.2, 5  # by which the points at the top stray from it, and how many times more than the rest


def doubts_about(attributes: Attributes, z: np.ndarray, gaps_m: np.ndarray) -> Iterator[str]:
    """`z` is each point's elevation, and `gaps_m` its distance from the solid."""
    if (attributes.no_data_share or 0) > UNSEEN_SHARE:
        yield MOSTLY_UNSEEN
    if np.count_nonzero(gaps_m > FAR_M) > FAR_SHARE * len(gaps_m) or (len(z) and _is_top_off(attributes, z, gaps_m)):
        yield POOR_FIT


def _is_top_off(attributes: Attributes, z: np.ndarray, gaps_m: np.ndarray) -> bool:
    """Whether something broad stands over the solid, or the points at its top are missing or lie on no plane."""
    top_z = (attributes.ground_z or 0) + (attributes.height_m or 0)
    if np.count_nonzero(z > top_z + TOP_M) >= max(OVER_POINTS, OVER_M2 * attributes.point_density):
        return True
    if not len(top_gaps_m := gaps_m[z > top_z - TOP_M]):
        return True
    top_gap_m = np.sort(top_gaps_m)[len(top_gaps_m) // 2]
    return bool(top_gap_m > LOOSE_M and top_gap_m > LOOSE_TIMES * np.median(gaps_m))
