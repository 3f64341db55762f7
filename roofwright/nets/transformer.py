"""Transformer layers over sets of points. Each head may lean towards what is near."""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn import functional

from roofwright.nets.attention import mlp

WIDER = 4.0  # from one head to the next
FAINTEST = -30.0


def squared_gaps(first: Tensor, second: Tensor) -> Tensor:
    """(b, n, m) between (b, n, 3) and (b, m, 3) points. Call it outside mixed precision."""
    own, other = (each.square().sum(dim=2, keepdim=True) for each in (first, second))
    left = torch.cat([-2 * first, own, torch.ones_like(own)], dim=2)
    return left @ torch.cat([second, torch.ones_like(other), other], dim=2).mT


def least(values: Tensor) -> Tensor:
    """Where each row has its minimum. On a CPU, NumPy finds that ten times faster."""
    return torch.from_numpy(values.detach().numpy().argmin(axis=-1)) if values.is_cpu else values.argmin(dim=-1)


def nearness(squares: Tensor, heads: int, reach: float, like: Tensor) -> Tensor:
    """(b, heads, n, m) to add to attention scores. The first head hears about `reach` far, and the next further."""
    widths = reach * WIDER ** torch.arange(heads, device=squares.device)
    return (squares.to(like.dtype)[:, None] * (-0.5 / widths**2).to(like.dtype)[:, None, None]).clamp_(min=FAINTEST)


def softened(scores: Tensor) -> Tensor:
    """A softmax along the rows, whose small values stay normal numbers: a CPU is slow with the others."""
    return scores.sub_(scores.amax(dim=-1, keepdim=True)).clamp_(min=FAINTEST).softmax(dim=-1)


def full_precision(tensor: Tensor) -> torch.autocast:
    """For sums over coordinates, which bfloat16 would round to a hundredth of the building."""
    return torch.autocast("cuda" if tensor.is_cuda else "cpu", enabled=False)


class Attention(nn.Module):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.ask, self.tell, self.out = nn.Linear(width, width), nn.Linear(width, 2 * width), nn.Linear(width, width)

    def forward(self, queries: Tensor, memory: Tensor, bias: Tensor) -> Tensor:
        asking = self.ask(queries).unflatten(2, (self.heads, -1)).transpose(1, 2)
        keys, values = self.tell(memory).unflatten(2, (2, self.heads, -1)).permute(2, 0, 3, 1, 4)
        if asking.is_cpu:  # where the fused operator takes twice as long on sets this small
            scale = asking.shape[3] ** -0.5
            scores = torch.baddbmm(bias.flatten(0, 1), asking.flatten(0, 1), keys.flatten(0, 1).mT, alpha=scale)
            heard = scores.softmax(dim=2).unflatten(0, (-1, self.heads)) @ values
        else:
            heard = functional.scaled_dot_product_attention(asking, keys, values, attn_mask=bias.to(asking.dtype))
        return self.out(heard.transpose(1, 2).flatten(2))


class SetLayer(nn.Module):
    """Self-attention, then attention to a memory if it is a decoder's layer, then a feed-forward network."""

    def __init__(self, width: int, hidden: int, heads: int, decodes: bool = False) -> None:
        super().__init__()
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(2 + decodes))
        self.own = Attention(width, heads)
        self.cross = Attention(width, heads) if decodes else None
        self.feed = mlp(width, hidden, width)

    def forward(
        self, tokens: Tensor, bias: Tensor, memory: Tensor | None = None, memory_bias: Tensor | None = None
    ) -> Tensor:
        normed = self.norms[0](tokens)
        tokens = tokens + self.own(normed, normed, bias)
        if self.cross:
            tokens = tokens + self.cross(self.norms[2](tokens), memory, memory_bias)
        return tokens + self.feed(self.norms[1](tokens))
