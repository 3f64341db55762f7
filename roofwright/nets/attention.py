"""Transformer parts that look at feature maps. Places are (x, y), from 0 to 1 across a map."""

from __future__ import annotations

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional


def mlp(width_in: int, hidden: int, width_out: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(width_in, hidden), nn.ReLU(inplace=True), nn.Linear(hidden, width_out))


def zeroed(layer: nn.Linear) -> nn.Linear:
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def sample(maps: Tensor, places: Tensor) -> Tensor:
    """(b, c, h, w) maps at (b, n, m, 2) places, as (b, c, n, m). Outside is 0."""
    return functional.grid_sample(maps, 2 * places - 1, align_corners=False)


def split_heads(values: Tensor, heads: int) -> Tensor:
    """A (b, c, h, w) map as (b × heads, c / heads, h, w), in the full precision that sampling needs."""
    values = values.to(torch.float32, memory_format=torch.contiguous_format)
    return values.reshape(len(values) * heads, -1, *values.shape[2:])


class DeformableAttention(nn.Module):
    """Each head samples a few points on each level, at learned offsets from a reference (Zhu et al., 2021).

    A query with several references does so at each and keeps the maximum, which is BWFormer's edge attention.
    """

    def __init__(self, width: int, value_width: int, heads: int, levels: int, points: int) -> None:
        super().__init__()
        self.heads, self.levels, self.points = heads, levels, points
        self.offsets = zeroed(nn.Linear(width, heads * levels * points * 2))
        self.weights = zeroed(nn.Linear(width, heads * levels * points))
        self.out = nn.Linear(value_width, width)
        # At first each head looks its own way, and each of its points a little further.
        angles = torch.arange(heads) * math.tau / heads
        ways = torch.stack([angles.cos(), angles.sin()], dim=-1)[:, None, None]
        self.offsets.bias.data.copy_((ways * (torch.arange(points)[:, None] + 0.5)).repeat(1, levels, 1, 1).flatten())

    def forward(self, queries: Tensor, references: Tensor, values: Sequence[Tensor]) -> Tensor:
        """(b, n, width) queries with (b, n, m, 2) references, over one `split_heads` map for each level."""
        batch, count, spots, _ = references.shape
        offsets = self.offsets(queries).to(references.dtype).view(batch, count, self.heads, self.levels, self.points, 2)
        weights = (
            self.weights(queries)
            .to(references.dtype)
            .view(batch, count, self.heads, -1)
            .permute(0, 2, 3, 1)
            .softmax(dim=2)
        )
        weights = weights.reshape(batch * self.heads, 1, self.levels, self.points, 1, count)
        offsets, references = offsets.permute(3, 0, 2, 4, 1, 5), references.transpose(1, 2)[:, None, None]
        found = []
        for level, value in enumerate(values):
            places = references + offsets[level, :, :, :, None] / value.shape[-1]
            seen = sample(value, places.reshape(len(value), -1, count, 2)).unflatten(2, (self.points, spots))
            found.append((seen * weights[:, :, level]).sum(dim=2))
        mixed = sum(found[1:], found[0]).view(batch, -1, spots, count)
        return self.out(mixed.permute(0, 2, 3, 1)).max(dim=1).values


class EncoderLayer(nn.Module):
    """Deformable self-attention between the cells of several square maps."""

    def __init__(self, width: int, value_width: int, hidden: int, heads: int, levels: int, points: int) -> None:
        super().__init__()
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(2))
        self.values = nn.Linear(width, value_width)
        self.attention = DeformableAttention(width, value_width, heads, levels, points)
        self.feed = mlp(width, hidden, width)

    def forward(self, tokens: Tensor, positions: Tensor, places: Tensor, sides: Sequence[int]) -> Tensor:
        normed = self.norms[0](tokens)
        levels = self.values(normed).transpose(1, 2).split([side**2 for side in sides], dim=2)
        values = [
            split_heads(level.unflatten(2, (side, side)), self.attention.heads)
            for level, side in zip(levels, sides, strict=True)
        ]
        tokens = tokens + self.attention(normed + positions, places.expand(len(tokens), -1, -1)[:, :, None], values)
        return tokens + self.feed(self.norms[1](tokens))


class DecoderLayer(nn.Module):
    """Queries attend to each other, then to the maps."""

    def __init__(self, width: int, value_width: int, hidden: int, heads: int, levels: int, points: int) -> None:
        super().__init__()
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(3))
        self.mix, self.mixed = nn.Linear(width, 3 * width), nn.Linear(width, width)
        self.attention = DeformableAttention(width, value_width, heads, levels, points)
        self.feed = mlp(width, hidden, width)

    def forward(
        self, queries: Tensor, positions: Tensor, mask: Tensor, references: Tensor, values: Sequence[Tensor]
    ) -> Tensor:
        """`mask` comes from `arrays.attention_mask`."""
        parts = self.mix(self.norms[0](queries) + positions).unflatten(2, (3, self.attention.heads, -1))
        asking, keys, told = parts.permute(2, 0, 3, 1, 4)
        heard = functional.scaled_dot_product_attention(asking, keys, told, attn_mask=mask.to(asking.dtype))
        queries = queries + self.mixed(heard.transpose(1, 2).flatten(2))
        queries = queries + self.attention(self.norms[1](queries) + positions, references, values)
        return queries + self.feed(self.norms[2](queries))
