"""Coarse points look at the measured ones, and move.

One pooled vector says roughly where a gap is, but not to the decimetre where the walls around it stand.
"""

from __future__ import annotations

import torch
from torch import Tensor, nn

from roofwright.nets.arrays import sinusoids, take
from roofwright.nets.attention import zeroed
from roofwright.nets.completion.settings import NetworkSettings
from roofwright.nets.transformer import SetLayer, full_precision, least, nearness, softened, squared_gaps

OCTAVES = 4
# In units of half the cloud's length: how far a plane is carried on past its points, and how near it must pass.
CARRIED, ON_PLANE = 0.35, 0.06
ATTENTION_REACH = 0.25
MIRRORS = ((1, 1, 1), (-1, 1, 1), (1, -1, 1))
MOVES, HINTS = len(MIRRORS) + 1, 7 * len(MIRRORS) + 9


class Refiner(nn.Module):
    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.settings, width, count = settings, settings.refine_width, settings.refine_layers
        self.start = nn.Parameter(0.1 * torch.randn(settings.coarse_points, width))
        self.shape = nn.Linear(settings.fine_width, width)
        self.remember = nn.Sequential(nn.Linear(settings.widths[1] + 6 * OCTAVES, width), nn.LayerNorm(width))
        self.tell = nn.ModuleList(nn.Linear(HINTS + 6 * OCTAVES, width) for _ in range(count))
        self.layers = nn.ModuleList(SetLayer(width, 2 * width, settings.refine_heads, True) for _ in range(count))
        self.norm = nn.LayerNorm(width)
        self.moves = nn.ModuleList(zeroed(nn.Linear(width, 3 + 3 * MOVES)) for _ in range(count))
        self.offsets = nn.Linear(width, 3 * settings.offspring)

    def forward(
        self, coarse: Tensor, code: Tensor, features: Tensor, normals: Tensor, lifted: Tensor
    ) -> tuple[list[Tensor], Tensor]:
        """The coarse points before and after each layer, and (b, n, offspring, 3) offsets of their fine points."""
        heard, heads = self.settings.refine_points, self.settings.refine_heads
        memory = self.remember(torch.cat([lifted[:, :heard], sinusoids(features[:, :heard, :3] / 2, OCTAVES)], dim=2))
        queries, steps = self.start + self.shape(code)[:, None], [coarse]
        for tell, layer, move in zip(self.tell, self.layers, self.moves, strict=True):
            places = steps[-1].detach()
            with torch.no_grad(), full_precision(places):
                ways, hints, squares = _hints(places, features, normals, heard)
                among = squared_gaps(places, places)
            queries = queries + tell(torch.cat([hints, sinusoids(places / 2, OCTAVES)], dim=2))
            biases = [nearness(each, heads, ATTENTION_REACH, code) for each in (among, squares)]
            queries = layer(queries, biases[0], memory, biases[1])
            shift, shares = move(self.norm(queries)).float().split([3, 3 * MOVES], dim=2)
            steps.append(steps[-1] + 0.1 * shift + (shares.unflatten(2, (MOVES, 3)) * ways).sum(dim=2))
        return steps, self.offsets(self.norm(queries)).float().unflatten(2, (-1, 3))


def _hints(places: Tensor, features: Tensor, normals: Tensor, heard: int) -> tuple[Tensor, Tensor, Tensor]:
    """Where each place might go, as (b, n, MOVES, 3), all that as features, and squared gaps to the points heard.

    It might go onto the nearest measured plane, onto the nearest one in a mirror image, or onto one that runs on to it.
    """
    points, normals, features = features[:, :heard, :3], normals[:, :heard], features[:, :heard]
    mirrors = places.new_tensor(MIRRORS)
    images = (places[:, :, None] * mirrors).flatten(1, 2)
    squares = squared_gaps(images, points)
    nearest = least(squares)
    reach, facing = take(points, nearest) - images, take(normals, nearest)
    onto = (facing * (facing * reach).sum(dim=2, keepdim=True)).unflatten(1, (-1, len(MIRRORS))) * mirrors
    reach = reach.unflatten(1, (-1, len(MIRRORS))) * mirrors

    squares = squares[:, :: len(MIRRORS)]
    heights = torch.baddbmm((normals * points).sum(dim=2)[:, None], places, normals.mT, alpha=-1)
    weights = softened(squares / -(CARRIED**2) - (heights / ON_PLANE).abs() - 8 * features[:, None, :, 3])
    carried = (weights * heights) @ normals
    ways = torch.cat([onto, carried[:, :, None]], dim=2)
    lengths = torch.cat([ways.flatten(2), reach.flatten(2), reach.norm(dim=3)], dim=2)
    return ways, torch.cat([2 * lengths / (lengths.abs() + 0.1), weights @ features[..., 4:10]], dim=2), squares
