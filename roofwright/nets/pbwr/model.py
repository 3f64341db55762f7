"""Points → embedding → encoder → decoder → edges."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from roofwright.nets.arrays import sinusoids, take
from roofwright.nets.attention import mlp, zeroed
from roofwright.nets.pbwr.edges import QUADRANTS, Edges
from roofwright.nets.pbwr.settings import NetworkSettings
from roofwright.nets.point_view import FEATURES, PointView
from roofwright.nets.transformer import SetLayer, full_precision, least, nearness, softened, squared_gaps

OCTAVES = 4
USUAL_UNIT_M, STEP_M = 8.0, 0.15  # these bring inputs to about ±1
# In units of half the cloud's length: how far the nearest head hears, and how near a vote must be to draw an end.
ATTENTION_REACH, VOTE_REACH = 0.1, 0.07
MOVE_SCALE = 0.1
HINTS = 14


class Output(NamedTuple):
    layers: list[Edges]  # each query's first guess, and then that of each decoder layer
    votes: Tensor  # (b, points, 2, 3) where each token has the nearest corner, and the nearest place on an edge


def stack(views: Sequence[PointView]) -> tuple[Tensor, Tensor]:
    """(b, n, FEATURES + 1) for each token, and (b, n, k, 4) for its neighbours: offsets from it and its plane."""
    tokens, neighbours = [], []
    for view in views:
        scale = np.full((len(view.points), 1), math.log(view.frame.unit_m / USUAL_UNIT_M), np.float32)
        tokens.append(np.hstack([view.features, scale]))
        steps_m = view.offsets @ view.normals[..., None] * view.frame.unit_m
        offsets = np.concatenate([view.offsets * 10, 2 * steps_m / (np.abs(steps_m) + STEP_M)], axis=2)
        neighbours.append(offsets / np.maximum(np.abs(offsets).max(axis=2, keepdims=True) / 3, 1))
    return torch.from_numpy(np.stack(tokens)), torch.from_numpy(np.stack(neighbours).astype(np.float32))


class Embedding(nn.Module):
    """Local aggregation: a shared network looks at each neighbour, and the maximum is kept."""

    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        width = settings.local_width
        self.neighbour, self.own = nn.Linear(4, width), nn.Linear(6, width, bias=False)
        self.mix = nn.Linear(width, width)
        self.out = mlp(width + FEATURES + 1 + 6 * OCTAVES, settings.hidden_width, settings.width)

    def forward(self, tokens: Tensor, neighbours: Tensor) -> Tensor:
        seen = self.mix((self.neighbour(neighbours) + self.own(tokens[:, :, None, 4:10])).relu_())
        gathered = nn.functional.max_pool2d(seen.permute(0, 3, 1, 2), (1, seen.shape[2]))[..., 0].mT
        return self.out(torch.cat([gathered, tokens, sinusoids(tokens[..., :3] / 2, OCTAVES)], dim=2))


class EdgeLayer(nn.Module):
    """A decoder layer. It is told its edge so far and what lies at both ends, and it moves those ends."""

    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.heads, width = settings.heads, settings.width
        self.tell = nn.Linear(2 * width + HINTS + 12 * OCTAVES, width)
        self.layer = SetLayer(width, settings.hidden_width, settings.heads, decodes=True)
        self.norm, self.head = nn.LayerNorm(width), zeroed(nn.Linear(width, 8 + len(QUADRANTS) + 1))

    def forward(
        self, queries: Tensor, edges: Edges, memory: Tensor, points: Tensor, corners: Tensor
    ) -> tuple[Tensor, Edges]:
        with torch.no_grad(), full_precision(points):
            ends, spans = edges.ends.flatten(1, 2), edges.spans
            squares = squared_gaps(ends, points)
            nearest = least(squares)
            weights = softened(squared_gaps(ends, corners).add_(squares, alpha=0.25).mul_(-(VOTE_REACH**-2)))
            pulls = weights @ corners - ends
            ways = torch.cat([pulls, take(points, nearest) - ends, pulls.norm(dim=2, keepdim=True)], dim=2)
            hints = _paired(torch.cat([2 * ways / (ways.abs() + 0.05), sinusoids(ends / 2, OCTAVES)], dim=2))
            to_ends = torch.minimum(squares[:, 0::2], squares[:, 1::2])
            among = squared_gaps(edges.midpoints, edges.midpoints)
        told = self.tell(torch.cat([_paired(take(memory, nearest)), hints.to(memory.dtype)], dim=2))
        biases = [nearness(each, self.heads, ATTENTION_REACH, told) for each in (among, to_ends)]
        queries = self.layer(queries + told, biases[0], memory, biases[1])
        moves, quadrants, confidences = self.head(self.norm(queries)).float().split([8, len(QUADRANTS), 1], dim=2)
        moves = moves.unflatten(2, (2, 4))
        first, second = (MOVE_SCALE * moves[..., :3] + (moves[..., 3:] + 0.5) * pulls.unflatten(1, (-1, 2))).unbind(2)
        midpoints, spans = edges.midpoints.detach() + (first + second) / 2, spans + second - first
        return queries, Edges(midpoints, spans.abs(), _agreement(spans.detach()) + quadrants, confidences[..., 0])


def _paired(values: Tensor) -> Tensor:
    """(b, 2n, c) of ends as (b, n, 2c) of edges."""
    return values.unflatten(1, (-1, 2)).flatten(2)


def _agreement(spans: Tensor) -> Tensor:
    """(b, n, 4) logits that favour the quadrant in which a span lies."""
    fits = (spans[:, :, None] * spans.new_tensor(QUADRANTS)).sum(dim=3).abs()
    return (fits - fits.amax(dim=2, keepdim=True)).clamp(min=-0.3) * 20


class PBWR(nn.Module):
    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.settings, width, hidden = settings, settings.width, settings.hidden_width
        self.embedding = Embedding(settings)
        self.encoder = nn.ModuleList(SetLayer(width, hidden, settings.heads) for _ in range(settings.encoder_layers))
        self.norm = nn.LayerNorm(width)
        self.votes = mlp(width, hidden, 6)
        self.first = mlp(width, hidden, 6 + len(QUADRANTS) + 1)
        self.decoder = nn.ModuleList(EdgeLayer(settings) for _ in range(settings.decoder_layers))

    def forward(self, tokens: Tensor, neighbours: Tensor) -> Output:
        points, count = tokens[..., :3], self.settings.queries
        with full_precision(points):
            squashed = points * points.new_tensor([1, 1, self.settings.height_weight])
            squares = squared_gaps(squashed, squashed)
        memory = self.embedding(tokens, neighbours)
        bias = nearness(squares, self.settings.heads, ATTENTION_REACH, memory)
        for layer in self.encoder:
            memory = layer(memory, bias)
        memory = self.norm(memory)
        votes = points[:, :, None] + MOVE_SCALE * self.votes(memory).float().unflatten(2, (2, 3))
        queries = memory[:, :count]
        shifts, extents, quadrants, confidences = self.first(queries).float().split([3, 3, len(QUADRANTS), 1], dim=2)
        layers = [Edges(points[:, :count] + 0.3 * shifts, 0.5 * extents.abs(), quadrants, confidences[..., 0])]
        for layer in self.decoder:
            queries, edges = layer(queries, layers[-1], memory, points, votes[:, :, 0].detach())
            layers.append(edges)
        return Output(layers, votes)
