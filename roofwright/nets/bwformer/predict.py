"""Clouds in, wireframes out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from roofwright.geometry.sketch import Sketch
from roofwright.geometry.wireframe import Wireframe
from roofwright.nets import BWFORMER, is_gpu
from roofwright.nets.bwformer.graph import OnnxBWFormer
from roofwright.nets.bwformer.settings import NetworkSettings
from roofwright.nets.bwformer.surface import IMAGE_CHANNELS, Surface, mapped_surface, surface_of
from roofwright.nets.graphs import building
from roofwright.nets.height_map import HeightMap, fit_frame
from roofwright.nets.sketching import sketch_clouds
from roofwright.nets.weight_files import read_arrays, read_header, settings_of

if TYPE_CHECKING:
    from roofwright.nets.bwformer.model import BWFormer
    from roofwright.nets.weights import Weights


def restore(weights: Weights) -> BWFormer:
    from roofwright.nets.bwformer.model import BWFormer
    from roofwright.nets.weights import restored

    return restored(BWFormer, NetworkSettings, weights)


def load(content: bytes, source: object, device_name: str) -> BWFormer | OnnxBWFormer:
    """From a file's content. PyTorch runs it on a GPU, and ONNX Runtime on the CPU."""
    if is_gpu(device_name):
        from roofwright.nets.devices import choose_device, place
        from roofwright.nets.weights import weights_of

        return place(restore(weights_of(content, source, BWFORMER)), choose_device(device_name))
    settings, _ = read_header(content, source, BWFORMER)
    with building(read_arrays(content), source) as graph:
        network = OnnxBWFormer(graph, settings_of(NetworkSettings, settings))
        size_px = network.settings.size_px
        image, planes = (np.zeros((size_px, size_px, channels), np.float32) for channels in (IMAGE_CHANNELS, 4))
        network.sketches([Surface(fit_frame(np.zeros((1, 3)), size_px), image, planes)])
    return network


def predict(
    network: BWFormer | OnnxBWFormer, clouds: Iterable[np.ndarray], batch_size: int | None = None
) -> Iterator[Wireframe]:
    """The network's own wireframe for each cloud. It is empty if the network sees no roof."""
    from roofwright.nets.mirrors import mirrored_wireframes  # loads SciPy's solvers, which a city never needs

    draw = partial(sketch, network, batch_size=batch_size)
    return mirrored_wireframes(draw, clouds, network.settings.edge_threshold)


def sketch(
    network: BWFormer | OnnxBWFormer,
    clouds: Iterable[np.ndarray],
    batch_size: int | None = None,
    maps: Iterable[Sequence[HeightMap]] | None = None,
) -> Iterator[Sketch]:
    """A sketch for each cloud of (n, 3) points, n ≥ 1, which are read only as they are needed."""

    def look(points: np.ndarray, angle_rad: float | None, mapped: HeightMap | None) -> Surface:
        if mapped and mapped.frame.size_px == network.settings.size_px:
            return mapped_surface(mapped)
        return surface_of(points, network.settings.size_px, angle_rad)

    return sketch_clouds(network, clouds, look, network.sketches, network.settings.edge_threshold, batch_size, maps)
