"""Many solids in one set of arrays, so that NumPy treats them all at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from roofwright.geometry.solid import Solid


def merge_solids(solids: Sequence[Solid]) -> Solid:
    """The faces of one or more solids, in order. They share no vertices."""

    def joined(arrays: list[np.ndarray], sizes: list[int]) -> np.ndarray:
        return np.concatenate(arrays) + np.repeat(np.cumsum([0, *sizes[:-1]]), [len(array) for array in arrays])

    return Solid(
        np.vstack([s.vertices for s in solids]),
        joined([s.indices for s in solids], [len(s.vertices) for s in solids]),
        np.append(0, joined([s.ring_starts[1:] for s in solids], [len(s.indices) for s in solids])),
        np.append(0, joined([s.face_starts[1:] for s in solids], [len(s.ring_starts) - 1 for s in solids])),
        np.concatenate([s.surfaces for s in solids]),
    )
