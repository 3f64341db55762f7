"""Clouds in, wireframes out."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.nets.bwformer.decode import read_sketches
from roofwright.nets.bwformer.model import BWFormer
from roofwright.nets.bwformer.settings import NAME, NetworkSettings
from roofwright.nets.bwformer.surface import Surface, surface_of
from roofwright.nets.devices import choose_device, in_batches, place
from roofwright.nets.weights import Weights, settings_of, weights_of
from roofwright.nets.windows import Window, cut_windows, join
from roofwright.sketch import Sketch
from roofwright.wireframe import Wireframe

# On a CPU, a larger batch no longer fits the caches: it is slower, and takes 25 MB a roof.
CPU_BATCH, GPU_BATCH = 4, 16
# On a wider roof the pixels get too coarse for small parts, and windows score better on synthetic validation roofs.
WIDEST_M, WINDOW_M = 36.0, 30.0
FAINTEST_EDGE = 0.1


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


def load(content: bytes, source: object, device_name: str) -> BWFormer:
    """From a file's content. A CPU's decoders work in double precision, so that rounding can hide the batch."""
    device = choose_device(device_name)
    network = place(restore(weights_of(content, source, NAME)), device)
    if device.type == "cpu":
        network.corners.double()
        network.edges.double()
    return network


def predict(network: BWFormer, clouds: Iterable[np.ndarray], batch_size: int | None = None) -> Iterator[Wireframe]:
    """The network's own wireframe for each cloud. It is empty if the network sees no roof."""
    return (each.above(network.settings.edge_threshold).wireframe for each in sketch(network, clouds, batch_size))


def sketch(network: BWFormer, clouds: Iterable[np.ndarray], batch_size: int | None = None) -> Iterator[Sketch]:
    """A sketch for each cloud of (n, 3) points, n ≥ 1, which are read only as they are needed."""
    blocks: deque[list[Window]] = deque()

    def surfaces() -> Iterator[Surface]:
        for points in clouds:
            blocks.append(windows := cut_windows(points, WIDEST_M, WINDOW_M))
            angle_rad = windows[0].frame.angle_rad if len(windows) == 1 else None
            yield from (surface_of(window.points, network.settings.size_px, angle_rad) for window in windows)

    batch_size = batch_size or (CPU_BATCH if next(network.parameters()).device.type == "cpu" else GPU_BATCH)
    drawn: list[Sketch] = []
    for found in in_batches(partial(read_sketches, network), surfaces(), batch_size):
        drawn.append(found)
        if len(drawn) == len(blocks[0]):
            yield _joined(blocks.popleft(), drawn, network.settings.edge_threshold)
            drawn = []


def _joined(windows: list[Window], drawn: list[Sketch], threshold: float) -> Sketch:
    """All that is known of an edge across windows is that each believed in it more than the threshold."""
    if len(windows) == 1:
        return drawn[0].above(min(FAINTEST_EDGE, threshold))
    sure = [each.above(threshold) for each in drawn]
    corners, edges = join(windows, [(each.corners, each.edges) for each in sure])
    return Sketch(corners, edges, np.full(len(edges), (1 + threshold) / 2))
