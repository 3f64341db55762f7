"""What the segmentation network says of each cell."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

KINDS = ("ground", "building", "vegetation", "other")
# The logits of the kind of the cell's highest point, those of its lowest, and that of a party wall in the cell.
TOP, BOTTOM, PARTY_WALL = slice(0, 4), slice(4, 8), 8
OUTPUTS = 9

# From (layers, columns, rows) int8 to (OUTPUTS, columns, rows) float32.
Network = Callable[[np.ndarray], np.ndarray]
