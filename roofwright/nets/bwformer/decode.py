"""From the network's output to sketches."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch

from roofwright.geometry.sketch import Sketch
from roofwright.nets.bwformer.model import BWFormer, stack
from roofwright.nets.bwformer.surface import Surface
from roofwright.nets.devices import mixed_precision

# What else is in a batch changes the last digits. Rounding them off keeps a roof the same in any tiling.
DECIMALS = 3


def read_sketches(network: BWFormer, surfaces: Sequence[Surface]) -> list[Sketch]:
    """One batch through a network that is in evaluation mode. Every candidate edge is kept, with its confidence."""
    device = next(network.parameters()).device
    with torch.inference_mode(), mixed_precision(device):
        output = network(*(tensor.to(device) for tensor in stack(surfaces)))
    found = (output.corners.places, output.edges.ends, output.edges.logits.sigmoid(), output.edges.real)
    return [
        Sketch(surface.frame.to_world(_rounded(places)), ends[real], _rounded(confidences[real]))
        for surface, places, ends, confidences, real in zip(surfaces, *(x.cpu().numpy() for x in found), strict=True)
    ]


def _rounded(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float64).round(DECIMALS)
