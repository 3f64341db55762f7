"""A small U-Net of plain operators, so that any runtime can run it."""

from __future__ import annotations

from itertools import pairwise

from torch import Tensor, nn
from torch.nn import functional

from roofwright.nets.segmentation.settings import NetworkSettings
from roofwright.segment.layers import LAYERS, STEPS
from roofwright.segment.outputs import OUTPUTS


def _convolution(inputs: int, outputs: int, stride: int = 1) -> nn.Sequential:
    """One that strides has an even kernel, so that a mirrored raster is sampled at the mirrored places."""
    size = 3 if stride == 1 else 2
    convolution = nn.Conv2d(inputs, outputs, size, stride, padding=size % 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class _Down(nn.Module):
    def __init__(self, inputs: int, outputs: int, depth: int) -> None:
        super().__init__()
        self.halve = _convolution(inputs, outputs, stride=2)
        self.body = nn.Sequential(*(_convolution(outputs, outputs) for _ in range(depth)))

    def forward(self, features: Tensor) -> Tensor:
        features = self.halve(features)
        return features + self.body(features)


class _Up(nn.Module):
    def __init__(self, outputs: int, inputs: int) -> None:
        super().__init__()
        self.narrow = nn.Conv2d(inputs, outputs, 1, bias=False)
        self.body = _convolution(outputs, outputs)

    def forward(self, coarse: Tensor, fine: Tensor) -> Tensor:
        return self.body(fine + functional.interpolate(self.narrow(coarse), scale_factor=2.0, mode="nearest"))


class SceneNetwork(nn.Module):
    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.settings = settings
        steps = list(pairwise(settings.widths))
        self.stem = _convolution(len(LAYERS), settings.widths[0])
        self.downs = nn.ModuleList(_Down(*step, depth=1 if level == 0 else 2) for level, step in enumerate(steps))
        self.ups = nn.ModuleList(_Up(*step) for step in reversed(steps))
        self.head = nn.Conv2d(settings.widths[0], OUTPUTS, 1)

    def forward(self, layers: Tensor) -> Tensor:
        """From the layers' steps, as floats, to logits."""
        levels = [self.stem(layers / STEPS)]
        for down in self.downs:
            levels.append(down(levels[-1]))
        features = levels.pop()
        for up in self.ups:
            features = up(features, levels.pop())
        return self.head(features)
