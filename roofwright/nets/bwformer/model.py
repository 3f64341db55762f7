"""The whole network."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from roofwright.nets.attention import split_heads
from roofwright.nets.bwformer.corners import CornerDecoder, Corners, find_peaks
from roofwright.nets.bwformer.edges import EdgeDecoder, Pairs
from roofwright.nets.bwformer.features import Features, convolution
from roofwright.nets.bwformer.settings import NetworkSettings
from roofwright.nets.bwformer.surface import Surface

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
        self.corners = CornerDecoder(settings, settings.value_width)
        self.edges = EdgeDecoder(settings)

    def forward(self, image: Tensor, planes: Tensor, most: int | None = None, hint: Tensor | None = None) -> Output:
        """Takes what `stack` gives.

        Training may ask for at `most` so many peaks, and early on adds a `hint` to the heat map to start the decoders.
        """
        settings = self.settings
        levels = self.features(image.permute(0, 3, 1, 2))
        for layer in self.dilated:
            levels[0] = levels[0] + layer(levels[0])
        exact = self.corners.height_embeddings.dtype
        maps, planes = self.maps(levels[0]).to(exact, memory_format=torch.contiguous_format), planes.to(exact)
        values = [
            split_heads(project(levels[k]), settings.heads).to(exact)
            for project, k in zip(self.values, settings.decoder_levels, strict=True)
        ]
        heat, lines, offsets = maps[:, 0], maps[:, 1], maps[:, 2:]
        most = most or settings.plan_corners
        # The decoders handle coordinates, for which half precision is too coarse.
        with torch.autocast(image.device.type, enabled=False):
            confidence = heat.detach().sigmoid()
            peaks = find_peaks(confidence if hint is None else torch.maximum(confidence, hint), offsets.detach(), most)
            finest = values[0].view(len(image), -1, *values[0].shape[2:])
            corners = self.corners(peaks, finest, values, planes)
            pairs, edges = self.edges(corners, most * 5 // 4, lines.detach().sigmoid()[:, None], values, planes)
        return Output(heat, lines, offsets, corners, pairs, edges)


def stack(surfaces: Sequence[Surface]) -> tuple[Tensor, Tensor]:
    """The images and the planes of a batch."""
    images, planes = np.stack([each.image for each in surfaces]), np.stack([each.planes for each in surfaces])
    return torch.from_numpy(images), torch.from_numpy(planes)
