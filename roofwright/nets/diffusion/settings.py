"""The shape of the network. It is stored with weights, so fields may be added, with defaults, but never changed."""

from __future__ import annotations

from dataclasses import dataclass

CELL_PX = 4  # the latent map has one cell for this many pixels each way


@dataclass(frozen=True)
class NetworkSettings:
    crop_px: int  # the side of the pieces that it trains on. It draws masks of any size.
    latent_width: int
    coder_width: int  # of the encoder and the decoder
    coder_blocks: int
    widths: tuple[int, ...]  # of the denoiser's levels, each half the size of the one before
    blocks: int  # on each level, each way
    sampling_steps: int
