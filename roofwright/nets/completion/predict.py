"""Clouds with gaps in, the points for those gaps out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch

from roofwright.gaps import in_gaps, projected, spacing_of
from roofwright.nets import COMPLETION
from roofwright.nets.completion.model import CompletionGAN
from roofwright.nets.completion.settings import NetworkSettings
from roofwright.nets.devices import choose_device, place
from roofwright.nets.point_view import PointView, pool_of, view_of
from roofwright.nets.weights import Weights, restored, weights_of

NEIGHBOURS = 10
FEWEST_POINTS = 50  # a smaller cloud shows no shape to go on from
# One pass gives a fixed number of points. A large gap gets more from the cloud's mirror images.
MIRRORS = np.array([(1, 1, 1), (-1, -1, 1), (-1, 1, 1), (1, -1, 1)], np.float32)


def restore(weights: Weights) -> CompletionGAN:
    return restored(CompletionGAN, NetworkSettings, weights)


def load(content: bytes, source: object, device_name: str) -> CompletionGAN:
    return place(restore(weights_of(content, source, COMPLETION)), choose_device(device_name))


def complete(network: CompletionGAN, points: np.ndarray) -> np.ndarray:
    """(m, 3) points that belong in the gaps of (n, 3) measured ones, on the local planes of both."""
    if len(points) < FEWEST_POINTS:
        return np.empty((0, 3))
    pool = pool_of(points)
    return projected(in_gaps(generate(network, pool), points, spacing_of(pool)), pool)


def generate(network: CompletionGAN, pool: np.ndarray) -> np.ndarray:
    """The generator's own points, about as dense as the pool if that takes no more than four passes."""
    view = view_of(pool, network.settings.points, NEIGHBOURS)
    made = _passes(network, view, MIRRORS[:1])
    count = round((spacing_of(made) / max(spacing_of(pool), 1e-9)) ** 2)
    return np.vstack([made, _passes(network, view, MIRRORS[1:count])]) if count > 1 else made


def _passes(network: CompletionGAN, view: PointView, mirrors: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    device = next(network.parameters()).device
    images = [
        PointView(view.frame, view.points * each, view.normals * each, view.curvatures, view.offsets * each)
        for each in mirrors
    ]
    inputs = (np.stack([getattr(image, name) for image in images]) for name in ("features", "normals"))
    with torch.inference_mode():
        made = network.generator(*(torch.from_numpy(each).to(device) for each in inputs)).fine.cpu().numpy()
    return view.frame.to_world((made * np.asarray(mirrors)[:, None]).reshape(-1, 3))
