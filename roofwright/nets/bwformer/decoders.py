"""The layers of the two decoders in PyTorch. What is done with them is in `corners` and `edges`."""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn import functional

from roofwright.nets.attention import DecoderLayer, mlp, sample, zeroed
from roofwright.nets.bwformer.corners import OCTAVES, PROBES_PX, Peaks, lift_corners, strongest_peaks
from roofwright.nets.bwformer.edges import EDGE_MEASURES, HARMONICS, PAIR_MEASURES, judge_edges
from roofwright.nets.bwformer.settings import NetworkSettings


def find_peaks(heat: Tensor, offsets: Tensor, most: int) -> Peaks:
    """The highest local maxima of a (b, s, s) heat map."""
    return strongest_peaks(heat, functional.max_pool2d(heat[:, None], 3, 1, 1, return_indices=True)[1], offsets, most)


class CornerDecoder(nn.Module):
    forward, sample = lift_corners, staticmethod(sample)

    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.settings, width, probes = settings, settings.width, len(PROBES_PX)
        self.height_embeddings = nn.Parameter(torch.randn(settings.heights, width) * 0.5)
        self.content = nn.Linear(settings.value_width + 1, width)
        self.offered = mlp(3 * probes, width, width)
        self.position = mlp(6 * OCTAVES, width, width)
        self.layers = _layers(settings)
        self.norm = nn.LayerNorm(width)
        self.validity = mlp(width, width, 1)
        self.geometry = nn.Sequential(nn.Linear(width, width), nn.ReLU(), zeroed(nn.Linear(width, 5 + probes)))


class EdgeDecoder(nn.Module):
    forward, sample = judge_edges, staticmethod(sample)

    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.settings, width, narrow = settings, settings.width, settings.width // 2
        self.pair_end, self.pair_way = nn.Linear(width, narrow), nn.Linear(2 * HARMONICS, narrow)
        self.pair_measures, self.pair_validity = nn.Linear(PAIR_MEASURES, narrow), nn.Linear(narrow, 1)
        self.content = mlp(narrow + width + PAIR_MEASURES + EDGE_MEASURES, settings.hidden_width, width)
        self.position = mlp(12 * OCTAVES, width, width)
        self.layers = _layers(settings)
        self.validity = nn.Sequential(nn.LayerNorm(width), mlp(width, width, 1))


def _layers(settings: NetworkSettings) -> nn.ModuleList:
    sizes = (settings.width, settings.value_width, settings.hidden_width, settings.heads, len(settings.decoder_levels))
    return nn.ModuleList(DecoderLayer(*sizes, settings.points) for _ in range(settings.decoder_layers))
