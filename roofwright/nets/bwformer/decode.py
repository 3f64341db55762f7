"""From the network's output to wireframes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from roofwright.nets.bwformer.model import BWFormer, stack
from roofwright.nets.bwformer.surface import Surface
from roofwright.nets.devices import mixed_precision


@dataclass(frozen=True, eq=False)
class Graph:
    """Candidate edges, before any is chosen."""

    corners: np.ndarray  # (n, 3) in the world
    edges: np.ndarray  # (m, 2)
    beliefs: np.ndarray  # (m,) from 0 to 1


def read_graphs(network: BWFormer, surfaces: Sequence[Surface]) -> list[Graph]:
    """One batch through a network that is in evaluation mode."""
    device = next(network.parameters()).device
    with torch.inference_mode(), mixed_precision(device):
        output = network(*(tensor.to(device) for tensor in stack(surfaces)))
    found = (output.corners.places, output.edges.ends, output.edges.logits.sigmoid(), output.edges.real)
    return [
        Graph(surface.frame.to_world(places), ends[real], beliefs[real])
        for surface, places, ends, beliefs, real in zip(surfaces, *(x.cpu().numpy() for x in found), strict=True)
    ]


def chosen(graph: Graph, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """The corners and edges of the wireframe. A corner that no edge reaches is left out."""
    used, edges = np.unique(graph.edges[graph.beliefs > threshold], return_inverse=True)
    return graph.corners[used], edges.reshape(-1, 2).astype(np.int64)
