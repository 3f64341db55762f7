"""From the image to feature maps: a ResNet, the deformable encoder, and a way back to the finest level."""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn import functional

from roofwright.nets.arrays import cell_places, sinusoids
from roofwright.nets.attention import EncoderLayer
from roofwright.nets.bwformer.settings import CELL_OCTAVES, NetworkSettings
from roofwright.nets.bwformer.surface import IMAGE_CHANNELS


def convolution(
    width_in: int, width_out: int, side: int = 3, stride: int = 1, dilation: int = 1, active: bool = True
) -> nn.Sequential:
    padding = dilation * (side - 1) // 2
    layer = nn.Conv2d(width_in, width_out, side, stride, padding, dilation, bias=False)
    return nn.Sequential(layer, nn.BatchNorm2d(width_out, momentum=0.05), *[nn.ReLU(inplace=True)] * active)


class Residual(nn.Module):
    def __init__(self, body: list[nn.Module], shortcut: nn.Module | None = None) -> None:
        super().__init__()
        self.body, self.shortcut = nn.Sequential(*body), shortcut or nn.Identity()

    def forward(self, maps: Tensor) -> Tensor:
        return (self.body(maps) + self.shortcut(maps)).relu_()


def _stage(width_in: int, width: int, blocks: int, bottleneck: bool) -> nn.Sequential:
    """Halves the map."""
    if not bottleneck:
        plain = (Residual([convolution(width, width), convolution(width, width, active=False)]) for _ in range(blocks))
        return nn.Sequential(convolution(width_in, width, stride=2), *plain)

    def body(first: int, stride: int) -> list[nn.Module]:
        neck = width // 4
        return [
            convolution(first, neck, 1),
            convolution(neck, neck, 3, stride),
            convolution(neck, width, 1, active=False),
        ]

    halving = Residual(body(width_in, 2), convolution(width_in, width, 1, 2, active=False))
    return nn.Sequential(halving, *(Residual(body(width, 1)) for _ in range(blocks - 1)))


class Features(nn.Module):
    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        found = (settings.stem_width, *settings.stage_widths)
        fine, coarse = settings.pyramid_widths, found[len(settings.pyramid_widths) :]
        self.widths = (*fine, *[settings.width] * len(coarse))
        stages = zip(found, settings.stage_widths, settings.stage_blocks, strict=False)
        self.backbone = nn.ModuleList(
            [convolution(IMAGE_CHANNELS, found[0], 4, 2), *(_stage(*stage, settings.bottleneck) for stage in stages)]
        )
        self.to_tokens = nn.ModuleList(convolution(width, settings.width, 1, active=False) for width in coarse)
        self.position = nn.Linear(6 * CELL_OCTAVES, settings.width)
        sizes = (settings.width, settings.value_width, settings.hidden_width, settings.heads)
        self.encoder = nn.ModuleList(
            EncoderLayer(*sizes, len(coarse), settings.points) for _ in range(settings.encoder_layers)
        )
        self.narrow = nn.ModuleList(nn.Conv2d(self.widths[k + 1], found[k], 1) for k in range(len(fine)))
        self.blend = nn.ModuleList(convolution(found[k], fine[k]) for k in range(len(fine)))

    def forward(self, image: Tensor) -> list[Tensor]:
        """One map for each level, finest first."""
        levels = []
        for stage in self.backbone:
            levels.append(image := stage(image))
        fine = len(self.blend)
        levels[fine:] = self._encode(levels[fine:])
        for k in reversed(range(fine)):
            above = functional.interpolate(self.narrow[k](levels[k + 1]), scale_factor=2)
            levels[k] = self.blend[k](levels[k] + above)
        return levels

    def _encode(self, levels: list[Tensor]) -> list[Tensor]:
        sides = [level.shape[-1] for level in levels]
        maps = [project(level) for project, level in zip(self.to_tokens, levels, strict=True)]
        tokens = torch.cat([level.permute(0, 2, 3, 1).flatten(1, 2) for level in maps], dim=1)
        cells = torch.asarray(cell_places(sides), device=tokens.device)
        positions = self.position(sinusoids(cells, CELL_OCTAVES))
        for layer in self.encoder:
            tokens = layer(tokens, positions, cells[..., :2], sides)
        parts = tokens.split([side**2 for side in sides], dim=1)
        maps = [part.unflatten(1, (side, side)).permute(0, 3, 1, 2) for part, side in zip(parts, sides, strict=True)]
        for k in reversed(range(len(maps) - 1)):
            maps[k] = maps[k] + functional.interpolate(maps[k + 1], scale_factor=2)
        return maps
