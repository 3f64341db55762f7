"""Edges as PBWR writes them, and how unlike two of them are.

An edge has no first end. So it is a midpoint, three extents that are never negative, and a quadrant: the signs of y
and z when x is taken to grow.
"""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

QUADRANTS = ((1, 1, 1), (1, -1, 1), (1, 1, -1), (1, -1, -1))
HAUSDORFF_WEIGHT, DIRECTION_WEIGHT, LENGTH_WEIGHT = 2.0, 0.5, 0.5


class Edges(NamedTuple):
    midpoints: Tensor  # (b, n, 3)
    extents: Tensor  # (b, n, 3)
    quadrants: Tensor  # (b, n, 4) logits
    confidences: Tensor  # (b, n) logits

    @property
    def signs(self) -> Tensor:
        return self.extents.new_tensor(QUADRANTS)[self.quadrants.argmax(dim=2)]

    @property
    def spans(self) -> Tensor:
        """From one end to the other."""
        return self.extents * self.signs

    @property
    def ends(self) -> Tensor:
        """(b, n, 2, 3)"""
        half = self.spans / 2
        return torch.stack([self.midpoints - half, self.midpoints + half], dim=2)


def dissimilarity(middles: Tensor, spans: Tensor, other_middles: Tensor, other_spans: Tensor) -> Tensor:
    """(...) between edges that are given as (..., 3) and matched up one to one. It is 0 for the same edge."""
    apart = middles - other_middles
    products = [(apart, apart), (apart, spans), (apart, other_spans), (spans, other_spans)]
    products += [(spans, spans), (other_spans, other_spans)]
    return _from_products(*((first * second).sum(dim=-1) for first, second in products))


def dissimilarities(middles: Tensor, spans: Tensor, other_middles: Tensor, other_spans: Tensor) -> Tensor:
    """(..., n, m) between each of (..., n, 3) edges and each of (..., m, 3) others."""

    def own(first: Tensor, second: Tensor) -> Tensor:
        return (first * second).sum(dim=-1, keepdim=True)

    return _from_products(
        own(middles, middles) + own(other_middles, other_middles).mT - 2 * middles @ other_middles.mT,
        own(middles, spans) - spans @ other_middles.mT,
        middles @ other_spans.mT - own(other_middles, other_spans).mT,
        spans @ other_spans.mT,
        own(spans, spans),
        own(other_spans, other_spans).mT,
    )


def _from_products(dd: Tensor, da: Tensor, db: Tensor, ab: Tensor, aa: Tensor, bb: Tensor) -> Tensor:
    """From the dot products of d, which leads from the second midpoint to the first, and the spans a and b."""
    aa, bb, farthest = aa + 1e-8, bb + 1e-8, torch.zeros_like(dd)
    # The distance to a segment is convex, so the Hausdorff distance is reached at one of the four ends.
    for side in (-0.5, 0.5):
        for square, along, length in (
            (dd + 2 * side * da + aa / 4, db + side * ab, bb),
            (dd - 2 * side * db + bb / 4, side * ab - da, aa),
        ):
            share = (along / length).clamp(-0.5, 0.5)
            farthest = torch.maximum(farthest, square - share * (2 * along - share * length))
    direction = 1 - ab.abs() / (aa * bb).sqrt()
    length = 1 - (torch.minimum(aa, bb) / torch.maximum(aa, bb)).sqrt()
    return HAUSDORFF_WEIGHT * (farthest + 1e-8).sqrt() + DIRECTION_WEIGHT * direction + LENGTH_WEIGHT * length
