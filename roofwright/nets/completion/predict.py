"""Clouds with gaps in, the points for those gaps out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely
import torch

from roofwright.nets import COMPLETION
from roofwright.nets.completion.model import CompletionGAN
from roofwright.nets.completion.settings import NetworkSettings
from roofwright.nets.devices import choose_device, place
from roofwright.nets.point_view import PointView, pool_of, view_of
from roofwright.nets.weights import Weights, restored, weights_of
from roofwright.reconstruct.completion.gaps import in_gaps
from roofwright.reconstruct.completion.passes import combined
from roofwright.reconstruct.completion.room import agreed_share, sees_walls, with_room
from roofwright.reconstruct.spacing import spacing_of

NEIGHBOURS = 10
FEWEST_POINTS = 50  # a smaller cloud shows no shape to go on from
# The generator errs differently in each, and one pass has too few points for a large gap.
MIRRORS = np.array([(1, 1, 1), (-1, -1, 1), (-1, 1, 1), (1, -1, 1)], np.float32)


def restore(weights: Weights) -> CompletionGAN:
    return restored(CompletionGAN, NetworkSettings, weights)


def load(content: bytes, source: object, device_name: str) -> CompletionGAN:
    return place(restore(weights_of(content, source, COMPLETION)), choose_device(device_name))


def complete(network: CompletionGAN, points: np.ndarray, outline: shapely.Geometry | None = None) -> np.ndarray:
    """(m, 3) points that belong in the gaps of (n, 3) measured ones, on the local planes of both.

    A scan from the air is seldom completed beyond its `outline`, which is traced from the points if it is not given.
    """
    if len(points) < FEWEST_POINTS:
        return np.empty((0, 3))
    view = view_of(pool := pool_of(points), network.settings.points, NEIGHBOURS)
    passes, spacing_m = view.frame.to_world(_passes(network, view)), spacing_of(pool)
    from_side = sees_walls(view.normals, np.linalg.norm(view.offsets[:, -1], axis=1))
    made = in_gaps(combined(passes, pool, spacing_m), points, spacing_m)
    return with_room(made, points, from_side, agreed_share(passes, points, spacing_m), outline)


def _passes(network: CompletionGAN, view: PointView) -> np.ndarray:
    """(4, m, 3) in the view's frame."""
    device = next(network.parameters()).device
    images = [
        replace(view, points=view.points * mirror, normals=view.normals * mirror, offsets=view.offsets * mirror)
        for mirror in MIRRORS
    ]
    inputs = (np.stack([getattr(image, name) for image in images]) for name in ("features", "normals"))
    with torch.inference_mode():
        made = network.generator(*(torch.from_numpy(each).to(device) for each in inputs)).fine.cpu().numpy()
    return (made * MIRRORS[:, None]).astype(np.float64)
