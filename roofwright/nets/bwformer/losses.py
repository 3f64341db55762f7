"""The losses, and the Hungarian matching that says which query answers for which true corner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torch.nn import functional

from roofwright.nets.arrays import take
from roofwright.nets.bwformer.corners import Corners
from roofwright.nets.bwformer.edges import Pairs
from roofwright.nets.bwformer.model import Output

# A query answers only for a corner this near in plan: a metre, or on a coarse map a few pixels.
REACH_M, REACH_PX = 1.0, 4.0
# In the matching, certainty is worth this much distance. So is being a peak's first query, or else both queries of a
# lone corner would answer for it half of the time, and neither would be sure.
CONFIDENCE_M, LATER_QUERY_M = 0.5, 0.6
# Cells this hot learn their offset: those within 1.4 sigmas of a corner.
OFFSET_HEAT = 0.37
WEIGHTS = {"heat": 2.0, "lines": 15.0, "offsets": 1.0, "validity": 1.0, "places": 1.5, "pairs": 0.3, "edges": 1.0}


@dataclass(frozen=True, eq=False)
class Truth:
    corners: np.ndarray  # (n, 3) column, row, and metres above the frame's base
    edges: np.ndarray  # (m, 2)
    pixel_m: float


def losses(output: Output, maps: Tensor, truths: Sequence[Truth], heights: int) -> dict[str, Tensor]:
    """The weighted parts of the loss. `maps` are the batch's `target_maps`."""
    corners, device = output.corners, maps.device
    partners, places, joined = (torch.from_numpy(each).to(device) for each in _answers(corners, truths, heights))
    corner_count, edge_count = (max(sum(len(getattr(t, name)) for t in truths), 1) for name in ("corners", "edges"))
    matched, near = partners > 0, maps[:, 0] > OFFSET_HEAT
    metres = maps.new_tensor([[truth.pixel_m, truth.pixel_m, 1] for truth in truths])[:, None]
    # The logarithm keeps a hidden corner, whose height is a guess, from drowning the rest.
    errors = ((corners.places - places) * metres).abs().log1p().sum(dim=-1)
    # Cells that are already right count for little, as in a focal loss, since nearly all are empty.
    surprise = (output.heat.sigmoid() - maps[:, 0]).square()

    def edge_loss(pairs: Pairs) -> Tensor:
        ends = take(partners, pairs.ends)
        true = take(joined.flatten(1), ends[..., 0] * joined.shape[1] + ends[..., 1])
        return (_cross_entropy(pairs.logits, true) * pairs.real).sum() / edge_count

    parts = {
        "heat": (_cross_entropy(output.heat, maps[:, 0]) * surprise).sum() / corner_count,
        "lines": _cross_entropy(output.lines, maps[:, 1]).mean(),
        "offsets": ((output.offsets - maps[:, 2:]).abs().sum(dim=1) * near).sum() / near.sum().clamp(min=1),
        "validity": (_cross_entropy(corners.logits, matched) * corners.real).sum() / corner_count,
        "places": (errors * matched).sum() / corner_count,
        "pairs": edge_loss(output.pairs),
        "edges": edge_loss(output.edges),
    }
    return {name: WEIGHTS[name] * part for name, part in parts.items()}


def match(places: np.ndarray, penalties_m: np.ndarray, truth: Truth) -> tuple[np.ndarray, np.ndarray]:
    """Indices of (n, 3) queries and of their true corners, by least L1 distance plus each query's (n,) penalty."""
    apart_m = np.abs(places[:, None] - truth.corners) * (truth.pixel_m, truth.pixel_m, 1)
    within = np.hypot(apart_m[..., 0], apart_m[..., 1]) < max(REACH_M, REACH_PX * truth.pixel_m)
    costs_m = apart_m.sum(axis=2) + penalties_m[:, None]
    queries, corners = linear_sum_assignment(np.where(within & np.isfinite(costs_m), costs_m, 1e4))
    kept = within[queries, corners]
    return queries[kept], corners[kept]


def _answers(corners: Corners, truths: Sequence[Truth], heights: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each query's true corner counted from 1, or 0 for none; that corner's place; and which corners an edge joins."""
    places, confidence, real = (
        x.detach().cpu().numpy() for x in (corners.places, corners.logits.sigmoid(), corners.real)
    )
    penalties_m = LATER_QUERY_M * (np.arange(real.shape[1]) % heights) - CONFIDENCE_M * confidence
    partners, wanted = np.zeros(real.shape, np.int64), np.zeros_like(places)
    most = max(len(truth.corners) for truth in truths) + 1
    joined = np.zeros((len(truths), most, most), bool)
    for k, truth in enumerate(truths):
        queries, found = match(places[k, real[k]], penalties_m[k, real[k]], truth)  # padding comes last
        partners[k, queries], wanted[k, queries] = found + 1, truth.corners[found]
        first, second = truth.edges.T + 1
        joined[k, first, second] = joined[k, second, first] = True
    return partners, wanted, joined


def _cross_entropy(logits: Tensor, targets: Tensor) -> Tensor:
    return functional.binary_cross_entropy_with_logits(logits, targets.float(), reduction="none")
