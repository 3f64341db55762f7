"""Regular outlines of roof points."""

from __future__ import annotations

import numpy as np
import shapely

from roofwright.segment.grid import cell_keys, key_cells
from roofwright.segment.plan import Outline


def trace_outline(points: np.ndarray) -> Outline:
    """The outline of one roof-only (n, 3) cloud."""
    cells = (key_cells(np.unique(cell_keys(points, 0.25))) + 0.5) * 0.25
    region = shapely.union_all(shapely.buffer(shapely.points(cells), 1.0, quad_segs=2))
    return region.buffer(-0.9, join_style="mitre").simplify(0.5)
