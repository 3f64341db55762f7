"""From the network's output to sketches. Every candidate edge is kept, with its confidence."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from roofwright.geometry.sketch import Sketch
from roofwright.nets.arrays import sigmoid
from roofwright.nets.bwformer.corners import Corners
from roofwright.nets.bwformer.edges import Pairs
from roofwright.nets.bwformer.surface import Surface

# A millimetre in height and a thousandth of a pixel. Further digits differ between processors.
DECIMALS = 3


def sketches_of(surfaces: Sequence[Surface], corners: Corners, edges: Pairs) -> list[Sketch]:
    found = (corners.places, edges.ends, sigmoid(edges.logits), edges.real)
    arrays = (each if isinstance(each, np.ndarray) else each.cpu().numpy() for each in found)
    return [
        Sketch(surface.frame.to_world(_rounded(places)), ends[real], _rounded(confidences[real]))
        for surface, places, ends, confidences, real in zip(surfaces, *arrays, strict=True)
    ]


def _rounded(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float64).round(DECIMALS)
