"""A building together with the points that were generated for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from roofwright.cloud import BuildingCloud
from roofwright.segment.outline import trace_outline

# An outline is traced anew if this many generated points lie this far outside it. Fewer are the network's noise.
LEAST_OUTSIDE, OUTSIDE_M = 8, 0.3


def with_generated(building: BuildingCloud, generated: np.ndarray, is_traced: bool) -> BuildingCloud:
    """A footprint stays as it was given. An outline that was traced from the points grows over a hidden corner."""
    outside = ~shapely.intersects_xy(building.outline.buffer(OUTSIDE_M), generated[:, 0], generated[:, 1])
    if not is_traced or np.count_nonzero(outside) < LEAST_OUTSIDE:
        return replace(building, generated=generated)
    outline = trace_outline(np.vstack([building.points, generated]))
    return replace(building, generated=generated, outline=building.outline if outline.is_empty else outline)
