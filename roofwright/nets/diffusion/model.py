"""The autoencoder and the denoiser. Both are all convolutions, so a building may be larger than any they saw."""

from __future__ import annotations

import math
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from roofwright.nets.arrays import sinusoids
from roofwright.nets.attention import mlp
from roofwright.nets.diffusion.pulse_masks import PIXEL_SPACINGS
from roofwright.nets.diffusion.settings import CELL_PX, NetworkSettings

OCTAVES = 4
# The decoder learns from latents that are blurred this much, so it forgives the denoiser as much.
LATENT_NOISE = 0.35


def _convolution(width_in: int, width_out: int, stride: int = 1) -> nn.Conv2d:
    return nn.Conv2d(width_in, width_out, 3, stride, 1)


class Block(nn.Module):
    def __init__(self, width: int, told_width: int = 0) -> None:
        super().__init__()
        self.spread, self.mix = _convolution(width, width), nn.Conv2d(width, width, 1)
        self.told = nn.Linear(told_width, 2 * width) if told_width else None
        nn.init.zeros_(self.mix.weight)

    def forward(self, maps: Tensor, told: Tensor | None = None) -> Tensor:
        inner = self.spread(maps)
        if self.told:
            scale, shift = self.told(told)[..., None, None].chunk(2, dim=1)
            inner = torch.addcmul(shift, inner, 1 + scale)
        return maps + self.mix(functional.silu(inner))


def _coder(width_in: int, width_out: int, settings: NetworkSettings) -> nn.Sequential:
    blocks = (Block(settings.coder_width) for _ in range(settings.coder_blocks))
    return nn.Sequential(
        _convolution(width_in, settings.coder_width), *blocks, nn.Conv2d(settings.coder_width, width_out, 1)
    )


class Denoiser(nn.Module):
    """A U-Net that is shown the footprint, and told the noise level and the survey's density."""

    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        widths, told = settings.widths, settings.widths[0]
        self.tell = mlp(4 * OCTAVES, 2 * told, told)
        self.enter = _convolution(settings.latent_width + 4, widths[0])
        self.downs = nn.ModuleList(nn.Conv2d(wide, wider, 2, 2) for wide, wider in pairwise(widths))
        self.ups = nn.ModuleList(nn.Conv2d(wider, wide, 1) for wide, wider in pairwise(widths))
        self.before, self.after = (
            nn.ModuleList(nn.ModuleList(Block(width, told) for _ in range(settings.blocks)) for width in levels)
            for levels in (widths, widths[:-1])
        )
        self.leave = _convolution(widths[0], settings.latent_width)

    def forward(self, noisy: Tensor, inside: Tensor, times: Tensor, densities: Tensor) -> Tensor:
        told = self.tell(sinusoids(torch.stack([times / 2, densities.log() / 8], dim=1), OCTAVES))
        footprint = functional.pixel_unshuffle(functional.avg_pool2d(inside, CELL_PX // 2), 2)
        maps, skipped = self.enter(torch.cat([noisy, footprint], dim=1)), []
        for level, blocks in enumerate(self.before):
            if level:
                skipped.append(maps)
                maps = self.downs[level - 1](maps)
            for block in blocks:
                maps = block(maps, told)
        for up, blocks in zip(self.ups[::-1], self.after[::-1], strict=True):
            maps = skipped.pop() + functional.interpolate(up(maps), scale_factor=2)
            for block in blocks:
                maps = block(maps, told)
        return self.leave(maps).float()


class ScanDiffusion(nn.Module):
    """Masks and footprints are (b, 1, rows, columns), with sides that are multiples of `stride_px`."""

    density_range: Tensor  # the least and the most points per m² that it was trained on
    filled_share: Tensor  # of the pixels inside those footprints

    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.settings, self.stride_px = settings, CELL_PX * 2 ** (len(settings.widths) - 1)
        self.encoder = _coder(CELL_PX**2, settings.latent_width, settings)
        self.decoder = _coder(settings.latent_width, CELL_PX**2, settings)
        self.denoiser = Denoiser(settings)
        self.register_buffer("density_range", torch.tensor([1.0, 50.0]))
        self.register_buffer("filled_share", torch.tensor(PIXEL_SPACINGS**2))

    def encode(self, masks: Tensor) -> Tensor:
        """Every cell has unit length, so the encoder cannot outgrow the noise."""
        latents = self.encoder(functional.pixel_unshuffle(2 * masks, CELL_PX)).float()
        return latents * (latents.square().mean(dim=1, keepdim=True) + 1e-4).rsqrt()

    def decode(self, latents: Tensor) -> Tensor:
        """Logits of a pulse in each pixel."""
        return functional.pixel_shuffle(self.decoder(latents).float(), CELL_PX)

    def losses(
        self, masks: Tensor, inside: Tensor, densities: Tensor, times: Tensor, noise: Tensor
    ) -> dict[str, Tensor]:
        """Both parts learn at once, and only the mask's loss reaches the encoder. `noise` is for two latent maps."""
        latents, (blur, noise) = self.encode(masks), noise.chunk(2, dim=1)
        rebuilt = functional.binary_cross_entropy_with_logits(self.decode(latents + LATENT_NOISE * blur), masks)
        latents, (signal, spread) = latents.detach(), _mixture(times)
        velocity = self.denoiser(signal * latents + spread * noise, inside, times, densities)
        return {"mask": 3 * rebuilt, "diffusion": functional.mse_loss(velocity, signal * noise - spread * latents)}

    def draw(self, inside: Tensor, densities: Tensor, noise: Tensor) -> Tensor:
        """Logits of a new mask, by DDIM steps from a latent map of pure `noise`."""
        densities, steps = densities.clamp(*self.density_range), self.settings.sampling_steps
        latents, turn = noise, math.pi / 2 / steps
        for step in range(steps):
            velocity = self.denoiser(latents, inside, torch.full_like(densities, 1 - step / steps), densities)
            latents = math.cos(turn) * latents - math.sin(turn) * velocity
        return self.decode(latents)


def _mixture(times: Tensor) -> tuple[Tensor, Tensor]:
    """The shares of signal and of noise, on the cosine schedule. Time runs from 0, clean, to 1."""
    angles = times[:, None, None, None] * math.pi / 2
    return angles.cos(), angles.sin()
