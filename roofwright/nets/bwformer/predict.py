"""Clouds in, wireframes out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from roofwright.geometry.sketch import Sketch
from roofwright.geometry.wireframe import Wireframe
from roofwright.nets import BWFORMER
from roofwright.nets.bwformer.decode import read_sketches
from roofwright.nets.bwformer.model import BWFormer
from roofwright.nets.bwformer.settings import NetworkSettings
from roofwright.nets.bwformer.surface import Surface, mapped_surface, surface_of
from roofwright.nets.devices import choose_device, place
from roofwright.nets.height_map import HeightMap
from roofwright.nets.sketching import sketch_clouds
from roofwright.nets.weights import Weights, restored, weights_of


def restore(weights: Weights) -> BWFormer:
    return restored(BWFormer, NetworkSettings, weights)


def load(content: bytes, source: object, device_name: str) -> BWFormer:
    """From a file's content. A CPU's decoders work in double precision, so that rounding can hide the batch."""
    device = choose_device(device_name)
    network = place(restore(weights_of(content, source, BWFORMER)), device)
    if device.type == "cpu":
        network.corners.double()
        network.edges.double()
    return network


def predict(network: BWFormer, clouds: Iterable[np.ndarray], batch_size: int | None = None) -> Iterator[Wireframe]:
    """The network's own wireframe for each cloud. It is empty if the network sees no roof."""
    return (each.above(network.settings.edge_threshold).wireframe for each in sketch(network, clouds, batch_size))


def sketch(
    network: BWFormer,
    clouds: Iterable[np.ndarray],
    batch_size: int | None = None,
    maps: Iterable[Sequence[HeightMap]] | None = None,
) -> Iterator[Sketch]:
    """A sketch for each cloud of (n, 3) points, n ≥ 1, which are read only as they are needed."""

    def look(points: np.ndarray, angle_rad: float | None, mapped: HeightMap | None) -> Surface:
        if mapped and mapped.frame.size_px == network.settings.size_px:
            return mapped_surface(mapped)
        return surface_of(points, network.settings.size_px, angle_rad)

    read = partial(read_sketches, network)
    return sketch_clouds(network, clouds, look, read, network.settings.edge_threshold, batch_size, maps)
