"""Clouds in, wireframes out."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.nets.bwformer.decode import chosen, read_graphs
from roofwright.nets.bwformer.model import BWFormer
from roofwright.nets.bwformer.settings import NetworkSettings
from roofwright.nets.bwformer.surface import Surface, surface_of
from roofwright.nets.devices import in_batches
from roofwright.nets.weights import Weights, settings_of
from roofwright.nets.windows import Drawing, Window, cut_windows, join
from roofwright.wireframe import EAVE, Wireframe

BATCH_SIZE = 16
# On a wider roof the pixels get too coarse for small parts, and windows score better on synthetic validation roofs.
WIDEST_M, WINDOW_M = 36.0, 30.0


def restore(weights: Weights) -> BWFormer:
    """The network on the CPU, ready to predict."""
    try:
        network = BWFormer(settings_of(NetworkSettings, weights.settings))
        network.load_state_dict(weights.tensors)
    except (TypeError, ValueError, IndexError, RuntimeError) as error:
        raise RoofwrightError(
            f"The weights do not fit the network that they describe ({str(error)[:200]}). "
            "If a later release made them, upgrade Roofwright."
        ) from None
    return network.eval()


def predict(network: BWFormer, clouds: Iterable[np.ndarray], batch_size: int = BATCH_SIZE) -> Iterator[Wireframe]:
    """A wireframe for each cloud of (n, 3) points, n ≥ 1, which are read only as they are needed.

    It is empty if the network sees no roof. The network knows no kinds, so every edge is given as an eave.
    """
    blocks: deque[list[Window]] = deque()

    def surfaces() -> Iterator[Surface]:
        for points in clouds:
            blocks.append(windows := cut_windows(points, WIDEST_M, WINDOW_M))
            angle_rad = windows[0].frame.angle_rad if len(windows) == 1 else None
            yield from (surface_of(window.points, network.settings.size_px, angle_rad) for window in windows)

    drawings: list[Drawing] = []
    for graph in in_batches(partial(read_graphs, network), surfaces(), batch_size):
        drawings.append(chosen(graph, network.settings.edge_threshold))
        if len(drawings) == len(blocks[0]):
            corners, edges = join(blocks.popleft(), drawings)
            drawings = []
            yield Wireframe(corners, edges, np.full(len(edges), EAVE, np.uint8))
