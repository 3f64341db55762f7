"""Clouds in, wireframes out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from roofwright.geometry.sketch import Sketch
from roofwright.geometry.wireframe import Wireframe
from roofwright.nets import PBWR as NAME
from roofwright.nets.devices import choose_device, place
from roofwright.nets.mirrors import mirrored_wireframes
from roofwright.nets.pbwr.decode import merge_ends, suppress
from roofwright.nets.pbwr.model import PBWR, stack
from roofwright.nets.pbwr.settings import NetworkSettings
from roofwright.nets.point_view import PointView, pool_of, view_of
from roofwright.nets.sketching import SURE_CONFIDENCE, sketch_clouds
from roofwright.nets.weights import Weights, restored, weights_of

# An edge whose confidence is this far under the threshold has no confidence left.
FAINTER = 0.15
# Its mirror images seldom share a wrong edge, and often miss a right one. So their consensus needs less confidence.
MIRRORED_CONFIDENCE = 0.29
# What else is in a batch changes the last digits. Rounding them off keeps a roof the same in any tiling.
DECIMALS = 4


def restore(weights: Weights) -> PBWR:
    return restored(PBWR, NetworkSettings, weights)


def load(content: bytes, source: object, device_name: str) -> PBWR:
    return place(restore(weights_of(content, source, NAME)), choose_device(device_name))


def predict(network: PBWR, clouds: Iterable[np.ndarray], batch_size: int | None = None) -> Iterator[Wireframe]:
    """The network's own wireframe for each cloud. It is empty if the network sees no roof."""
    return mirrored_wireframes(partial(sketch, network, batch_size=batch_size), clouds, MIRRORED_CONFIDENCE)


def sketch(
    network: PBWR, clouds: Iterable[np.ndarray], batch_size: int | None = None, maps: object = None
) -> Iterator[Sketch]:
    """A sketch for each cloud of (n, 3) points, n ≥ 1, which are read only as they are needed. PBWR uses no maps."""
    look, read = partial(_look, network.settings), partial(read_sketches, network)
    return sketch_clouds(network, clouds, look, read, SURE_CONFIDENCE, batch_size)


def view_for(settings: NetworkSettings, pool: np.ndarray) -> PointView:
    return view_of(pool, settings.points, settings.neighbours, settings.height_weight)


def _look(settings: NetworkSettings, points: np.ndarray, *_: object) -> PointView:
    return view_for(settings, pool_of(points))


def read_sketches(network: PBWR, views: Sequence[PointView]) -> list[Sketch]:
    """One batch through a network that is in evaluation mode."""
    settings, device = network.settings, next(network.parameters()).device
    with torch.inference_mode():
        edges = network(*(tensor.to(device) for tensor in stack(views))).layers[-1]
    found = (
        each.cpu().numpy().astype(np.float64).round(DECIMALS) for each in (edges.ends, edges.confidences.sigmoid())
    )
    levels = (settings.edge_threshold - FAINTER, settings.edge_threshold, 1)
    sketches = []
    for view, ends, confidences in zip(views, *found, strict=True):
        confident = confidences > levels[0]
        drawn = merge_ends(
            *suppress(ends[confident], confidences[confident], settings.suppression), settings.corner_reach
        )
        confidences = np.interp(drawn.confidences, levels, (0, SURE_CONFIDENCE, 1))
        sketches.append(replace(drawn, corners=view.frame.to_world(drawn.corners), confidences=confidences))
    return sketches
