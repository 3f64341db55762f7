"""The corners and edges of a roof."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

RIDGE, HIP, VALLEY, EAVE, VERGE, STEP = range(6)
EDGE_KINDS = ("ridge", "hip", "valley", "eave", "verge", "step")


@dataclass(frozen=True, eq=False)
class Wireframe:
    """Roof edges only. Roof levels that do not touch are separate components."""

    corners: np.ndarray  # (n, 3) float64, metres
    edges: np.ndarray  # (m, 2) int64, indices into corners
    kinds: np.ndarray  # (m,) uint8, an index into EDGE_KINDS
