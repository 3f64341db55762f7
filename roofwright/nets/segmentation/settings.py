"""The shape of the segmentation network. The presets in models/segmentation/ give the values."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class NetworkSettings:
    widths: tuple[int, ...]  # channels at cells of 0.5, 1, 2, 4 and 8 m
    crop_cells: int  # the side of a training sample
