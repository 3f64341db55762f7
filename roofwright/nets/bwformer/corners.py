"""Corners: peaks of a heat map in plan, then queries that lift each peak to its heights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from roofwright.nets.attention import DecoderLayer, attention_mask, mlp, sample, sinusoids, take, zeroed
from roofwright.nets.bwformer.settings import CELL_PX, NetworkSettings
from roofwright.nets.bwformer.surface import GAP, HEIGHT, RISE_ACROSS, RISE_ALONG

# A fainter peak starts no query.
FAINTEST_PEAK = 0.18
# Where a corner reads the surface for heights that it might have: at itself, and on two rings of eight.
PROBES_PX = [(0.0, 0.0)] + [
    (radius * math.cos(k * math.tau / 8), radius * math.sin(k * math.tau / 8)) for radius in (2.5, 6) for k in range(8)
]
# Queries this close in plan may be after the same corner, and have an attention head to settle it.
RIVAL_PX = 7.0
OCTAVES = 6
# The height that counts as the width of the map, when positions are encoded.
HEIGHT_SPAN_M = 20.0


@dataclass(frozen=True)
class Peaks:
    places_px: Tensor  # (b, n, 2)
    heat: Tensor  # (b, n)
    real: Tensor  # (b, n) bool; the rest pads the batch


@dataclass(frozen=True)
class Corners:
    """Query k × H + h is height h of peak k."""

    places: Tensor  # (b, n, 3) column, row, and metres above the frame's base
    logits: Tensor  # (b, n)
    real: Tensor  # (b, n) bool
    features: Tensor  # (b, n, width)


def find_peaks(heat: Tensor, offsets: Tensor, most: int) -> Peaks:
    """The highest local maxima of a (b, s, s) heat map, each moved by its cell's (b, 2, s, s) offset in cells."""
    # Going by index and not by value leaves one peak where two cells are equally hot, as they often are in bfloat16.
    highest = functional.max_pool2d(heat[:, None], 3, 1, 1, return_indices=True)[1].flatten(1)
    scores, cells = (heat.flatten(1) * (highest == torch.arange(highest.shape[1], device=heat.device))).topk(most)
    real = scores > FAINTEST_PEAK
    count = max(int(real.sum(dim=1).max()), 2)
    scores, cells, side = scores[:, :count], cells[:, :count], heat.shape[-1]
    middles = torch.stack([cells % side, cells // side], dim=-1) + 0.5
    return Peaks((middles + take(offsets.flatten(2).transpose(1, 2), cells)) * CELL_PX, scores, real[:, :count])


def probe(planes: Tensor, at_px: Tensor, towards_px: Tensor) -> tuple[Tensor, Tensor]:
    """The height that the plane under each (b, ..., 2) place has at another place, and the planes themselves."""
    size = planes.shape[1]
    pixels = at_px.floor().clamp(0, size - 1)
    found = take(planes.flatten(1, 2), (pixels[..., 1] * size + pixels[..., 0]).long())
    run = towards_px - pixels - 0.5
    return found[..., HEIGHT] + found[..., RISE_ALONG] * run[..., 0] + found[..., RISE_ACROSS] * run[..., 1], found


def squash(values: Tensor, scale: float) -> Tensor:
    """To between −1 and 1, with `scale` at a half."""
    return values / (values.abs() + scale)


def encode_places(places: Tensor, size_px: int) -> Tensor:
    return sinusoids(places / places.new_tensor([size_px, size_px, HEIGHT_SPAN_M]), OCTAVES)


class CornerDecoder(nn.Module):
    """A height is a learned blend of those that the surface offers around the peak, plus a correction.

    That is exact for any roof from the first step on, where a height regressed from features takes long to learn.
    """

    def __init__(self, settings: NetworkSettings, fine_width: int) -> None:
        super().__init__()
        self.settings, width, probes = settings, settings.width, len(PROBES_PX)
        self.height_embeddings = nn.Parameter(torch.randn(settings.heights, width) * 0.5)
        self.content = nn.Linear(fine_width + 1, width)
        self.offered = mlp(3 * probes, width, width)
        self.position = mlp(6 * OCTAVES, width, width)
        sizes = (width, settings.value_width, settings.hidden_width, settings.heads, len(settings.decoder_levels))
        self.layers = nn.ModuleList(DecoderLayer(*sizes, settings.points) for _ in range(settings.decoder_layers))
        self.norm = nn.LayerNorm(width)
        self.validity = mlp(width, width, 1)
        self.geometry = nn.Sequential(nn.Linear(width, width), nn.ReLU(), zeroed(nn.Linear(width, 5 + probes)))

    def forward(self, peaks: Peaks, fine: Tensor, values: Sequence[Tensor], planes: Tensor) -> Corners:
        size_px, heights = self.settings.size_px, self.settings.heights
        at = peaks.places_px[:, :, None]
        offers_m, found = probe(planes, at + at.new_tensor(PROBES_PX), at)
        # The first query of a peak starts near the highest offer, and the last near the lowest.
        ranks = torch.linspace(0.8 * len(PROBES_PX), 0.15 * len(PROBES_PX), heights, device=at.device).long()
        starts_m = offers_m.sort(dim=-1).values[..., ranks].flatten(1)
        seen = torch.cat([sample(fine, at / size_px)[..., 0].transpose(1, 2), 4 * peaks.heat[..., None] - 2], dim=-1)
        queries = (self.content(seen)[:, :, None] + self.height_embeddings).flatten(1, 2)

        plan, real, offers_m, found = (
            each.repeat_interleave(heights, dim=1) for each in (peaks.places_px, peaks.real, offers_m, found)
        )
        above_m, gaps = offers_m - starts_m[..., None], squash(found[..., GAP], 0.5)
        around = squash(found[..., HEIGHT] - starts_m[..., None], 1.0)
        queries = queries + self.offered(2 * torch.cat([squash(above_m, 0.5), around, gaps], dim=-1))
        positions = self.position(encode_places(torch.cat([plan, starts_m[..., None]], dim=-1), size_px))
        apart_px = (plan[:, :, None] - plan[:, None]).abs()
        rivals = torch.maximum(apart_px[..., 0], apart_px[..., 1]) < RIVAL_PX
        mask = attention_mask(real, [rivals], self.settings.heads)
        for layer in self.layers:
            queries = layer(queries, positions, mask, plan[:, :, None] / size_px, values)

        features = self.norm(queries)
        shift_px, lift_m, wariness, liking = self.geometry(features).split([2, 1, 2, len(PROBES_PX)], dim=-1)
        wariness = 4 * (1 + wariness)  # of offers far from the start, and of those far from any hit
        blend = (2 * liking - wariness[..., :1] * squash(above_m.abs(), 1.0) - wariness[..., 1:] * gaps).softmax(dim=-1)
        height_m = (blend * offers_m).sum(dim=-1, keepdim=True) + 0.3 * lift_m
        return Corners(torch.cat([plan + shift_px, height_m], dim=-1), self.validity(features)[..., 0], real, features)
