"""Bipartite matching of queries with true edges, and the five losses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torch.nn import functional

from roofwright.nets.arrays import take
from roofwright.nets.pbwr.edges import QUADRANTS, Edges, dissimilarities, dissimilarity
from roofwright.nets.pbwr.model import Output
from roofwright.nets.transformer import full_precision

WEIGHTS = {"midpoint": 5.0, "components": 1.0, "confidence": 1.0, "quadrant": 2.0, "similarity": 2.0}
# The loss on the tokens' votes grows with the logarithm beyond this error, as far corners cannot be told.
VOTE_WEIGHT, VOTE_KNEE = 0.5, 0.05
# A query's distance from an edge is added to the cost of their match. Otherwise matches change from step to step.
ANCHOR_WEIGHT = 6.0
# An edge along an axis lies in several quadrants at once. Any counts that is off by less than this share of its length.
QUADRANT_SLACK = 0.04
FAR = 1e3


class Truth(NamedTuple):
    """Padded to the fullest roof of a batch."""

    midpoints: Tensor  # (b, m, 3)
    spans: Tensor  # (b, m, 3)
    real: Tensor  # (b, m) bool
    reaches: Tensor  # (b, queries, m) from each query's point to each edge
    votes: Tensor  # (b, points, 2, 3)


def match(costs: Tensor, real: Tensor, copies: int) -> tuple[Tensor, Tensor]:
    """(b, n) each query's true edge, and whether it has one. Each edge is offered `copies` times, at a rising cost."""
    edges, matched = np.zeros(costs.shape[:2], np.int64), np.zeros(costs.shape[:2], bool)
    for row, (cost, count) in enumerate(zip(costs.cpu().numpy(), real.sum(dim=1).tolist(), strict=True)):
        offers = np.hstack([cost[:, :count] + 0.1 * copy for copy in range(copies)])
        queries, columns = linear_sum_assignment(np.nan_to_num(offers, nan=FAR, posinf=FAR))
        edges[row, queries], matched[row, queries] = columns % max(count, 1), True
    return torch.from_numpy(edges).to(costs.device), torch.from_numpy(matched).to(costs.device)


def losses(output: Output, truth: Truth, copies: int) -> dict[str, Tensor]:
    """Every layer learns the edges that the last one was matched with."""
    last = output.layers[-1]
    with full_precision(truth.spans):
        with torch.no_grad():
            unlike = dissimilarities(last.midpoints, last.spans, truth.midpoints, truth.spans)
            unlike = unlike.masked_fill(~truth.real[:, None], FAR)
            edges, matched = match(unlike + ANCHOR_WEIGHT * truth.reaches, truth.real, copies)
        layers = Edges(*(torch.cat(column, dim=1) for column in zip(*output.layers, strict=True)))
        edges, weights = (each.repeat(1, len(output.layers)) for each in (edges, matched.float()))
        errors = _errors(layers, take(truth.midpoints, edges), take(truth.spans, edges))
        weights = weights / weights.sum(dim=1, keepdim=True).clamp(min=1)
        parts = {name: (error * weights).sum(dim=1).mean() for name, error in errors.items()}
        # A second query on a right edge is right too, and suppression takes care of it.
        quality = (1 - unlike.amin(dim=2)).clamp(min=0)
        parts["confidence"] = functional.binary_cross_entropy_with_logits(last.confidences, quality)
        votes = VOTE_WEIGHT * ((output.votes - truth.votes).abs().sum(dim=3) / VOTE_KNEE).log1p().mean()
    return {name: WEIGHTS[name] * part for name, part in parts.items()} | {"votes": votes}


def _errors(edges: Edges, midpoints: Tensor, spans: Tensor) -> dict[str, Tensor]:
    signed = spans.abs()[:, :, None] * spans.new_tensor(QUADRANTS)
    off = torch.minimum((signed - spans[:, :, None]).norm(dim=3), (signed + spans[:, :, None]).norm(dim=3))
    wrong = off > 2 * QUADRANT_SLACK * spans.norm(dim=2, keepdim=True) + 1e-6
    return {
        "midpoint": (edges.midpoints - midpoints).abs().sum(dim=2),
        "components": (edges.extents - spans.abs()).abs().sum(dim=2),
        "quadrant": -edges.quadrants.log_softmax(dim=2).masked_fill(wrong, -FAR).logsumexp(dim=2),
        "similarity": dissimilarity(edges.midpoints, edges.spans, midpoints, spans),
    }


def truth_of(ends: list[np.ndarray], points: np.ndarray, queries: int) -> Truth:
    """From each roof's (m, 2, 3) edges, m ≥ 1, and the (b, n, 3) points of its tokens."""
    most = max(map(len, ends))
    padded, real = np.zeros((len(ends), most, 2, 3), np.float32), np.zeros((len(ends), most), bool)
    reaches, votes = np.zeros((len(ends), queries, most), np.float32), np.zeros((*points.shape[:2], 2, 3), np.float32)
    for row, (own, tokens) in enumerate(zip(ends, points, strict=True)):
        starts, spans, corners = own[:, 0], own[:, 1] - own[:, 0], own.reshape(-1, 3)
        lengths, along = (spans**2).sum(axis=1) + 1e-9, tokens @ spans.T - (starts * spans).sum(axis=1)
        to_corners = (tokens**2).sum(axis=1, keepdims=True) - 2 * tokens @ corners.T + (corners**2).sum(axis=1)
        shares = (along / lengths).clip(0, 1)
        squares = to_corners[:, ::2] - shares * (2 * along - shares * lengths)
        nearest = squares.argmin(axis=1)
        votes[row, :, 0] = corners[to_corners.argmin(axis=1)]
        votes[row, :, 1] = starts[nearest] + shares[np.arange(len(tokens)), nearest, None] * spans[nearest]
        padded[row, : len(own)], real[row, : len(own)] = own, True
        reaches[row, :, : len(own)] = np.sqrt(squares[:queries].clip(0))
    columns = (padded.mean(axis=2), padded[:, :, 1] - padded[:, :, 0], real, reaches, votes)
    return Truth(*map(torch.from_numpy, columns))
