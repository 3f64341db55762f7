"""The whole network in PyTorch, for training and for GPUs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from roofwright.geometry.sketch import Sketch
from roofwright.nets.attention import split_heads
from roofwright.nets.bwformer.corners import Corners
from roofwright.nets.bwformer.decode import sketches_of
from roofwright.nets.bwformer.decoders import CornerDecoder, EdgeDecoder, find_peaks
from roofwright.nets.bwformer.edges import Pairs
from roofwright.nets.bwformer.features import Features, convolution
from roofwright.nets.bwformer.settings import NetworkSettings
from roofwright.nets.bwformer.surface import Surface
from roofwright.nets.devices import mixed_precision

# Few cells hold a corner or a line, and starting from that confidence spares the first steps.
EMPTY_LOGIT = -3.0


@dataclass(frozen=True)
class Output:
    heat: Tensor  # (b, s, s) logits of a corner in plan
    lines: Tensor  # (b, s, s) logits of an edge in plan
    offsets: Tensor  # (b, 2, s, s) from a cell's middle to its corner, in cells
    corners: Corners
    pairs: Pairs
    edges: Pairs


class BWFormer(nn.Module):
    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.settings = settings
        self.features = Features(settings)
        widths = self.features.widths
        self.dilated = nn.ModuleList(convolution(widths[0], widths[0], dilation=step) for step in settings.dilations)
        self.maps = nn.Conv2d(widths[0], 4, 1)
        self.maps.state_dict()["bias"][:2] = EMPTY_LOGIT
        self.values = nn.ModuleList(nn.Conv2d(widths[k], settings.value_width, 1) for k in settings.decoder_levels)
        self.corners = CornerDecoder(settings)
        self.edges = EdgeDecoder(settings)

    def forward(self, image: Tensor, planes: Tensor, most: int | None = None, hint: Tensor | None = None) -> Output:
        """Takes what `stack` gives.

        Training may ask for at `most` so many peaks, and early on adds a `hint` to the heat map to start the decoders.
        """
        settings = self.settings
        levels = self.features(image.permute(0, 3, 1, 2))
        for layer in self.dilated:
            levels[0] = levels[0] + layer(levels[0])
        maps = self.maps(levels[0]).to(torch.float32, memory_format=torch.contiguous_format)
        values = [
            split_heads(project(levels[k]), settings.heads)
            for project, k in zip(self.values, settings.decoder_levels, strict=True)
        ]
        heat, lines, offsets = maps[:, 0], maps[:, 1], maps[:, 2:]
        most = most or settings.plan_corners
        # The decoders handle coordinates, for which half precision is too coarse.
        with torch.autocast(image.device.type, enabled=False):
            confidence = heat.detach().sigmoid()
            peaks = find_peaks(confidence if hint is None else torch.maximum(confidence, hint), offsets.detach(), most)
            corners = self.corners(peaks, values, planes)
            pairs, edges = self.edges(corners, most, lines.detach().sigmoid()[:, None], values, planes)
        return Output(heat, lines, offsets, corners, pairs, edges)

    def sketches(self, surfaces: Sequence[Surface]) -> list[Sketch]:
        """Of one batch. The network must be in evaluation mode."""
        device = self.maps.weight.device
        with torch.inference_mode(), mixed_precision(device):
            output = self(*(tensor.to(device) for tensor in stack(surfaces)))
        return sketches_of(surfaces, output.corners, output.edges)


def stack(surfaces: Sequence[Surface]) -> tuple[Tensor, Tensor]:
    """The images and the planes of a batch."""
    images, planes = np.stack([each.image for each in surfaces]), np.stack([each.planes for each in surfaces])
    return torch.from_numpy(images), torch.from_numpy(planes)
