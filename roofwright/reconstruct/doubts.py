"""The flags that a finished solid earns, by how its own points bear it out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from roofwright.reconstruct.result import Attributes
from roofwright.segment.flags import MOSTLY_UNSEEN, POOR_FIT

UNSEEN_SHARE = 0.3  # of the plan
FAR_M, FAR_SHARE = 1.0, 0.2  # chimneys and railings do not put so many points this far from the solid


def doubts_about(attributes: Attributes, gaps_m: np.ndarray) -> Iterator[str]:
    """`gaps_m` is each point's distance from the solid."""
    if (attributes.no_data_share or 0) > UNSEEN_SHARE:
        yield MOSTLY_UNSEEN
    if np.count_nonzero(gaps_m > FAR_M) > FAR_SHARE * len(gaps_m):
        yield POOR_FIT
