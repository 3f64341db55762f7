"""Edges: every pair of corners is a candidate, one cheap layer keeps the likeliest, and a decoder judges those."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from roofwright.nets.attention import DecoderLayer, attention_mask, mlp, sample, take
from roofwright.nets.bwformer.corners import OCTAVES, Corners, encode_places, probe, squash
from roofwright.nets.bwformer.settings import NetworkSettings
from roofwright.nets.bwformer.surface import GAP

# A less likely corner ends no edge.
FAINTEST_CORNER = 0.1
# The places along a pair at which the line map and the surface are read, and how far to each side the surface is.
LINE_POINTS, ASIDE_PX = 7, 2.0
PAIR_MEASURES, EDGE_MEASURES, HARMONICS = 12, 9, 4


@dataclass(frozen=True)
class Pairs:
    ends: Tensor  # (b, n, 2) indices of corner queries
    logits: Tensor  # (b, n)
    real: Tensor  # (b, n) bool


class EdgeDecoder(nn.Module):
    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.settings, width, narrow = settings, settings.width, settings.width // 2
        self.pair_end, self.pair_way = nn.Linear(width, narrow), nn.Linear(2 * HARMONICS, narrow)
        self.pair_measures, self.pair_validity = nn.Linear(PAIR_MEASURES, narrow), nn.Linear(narrow, 1)
        self.content = mlp(narrow + width + PAIR_MEASURES + EDGE_MEASURES, settings.hidden_width, width)
        self.position = mlp(12 * OCTAVES, width, width)
        sizes = (width, settings.value_width, settings.hidden_width, settings.heads, len(settings.decoder_levels))
        self.layers = nn.ModuleList(DecoderLayer(*sizes, settings.points) for _ in range(settings.decoder_layers))
        self.validity = nn.Sequential(nn.LayerNorm(width), mlp(width, width, 1))

    def forward(
        self, corners: Corners, most: int, lines: Tensor, values: Sequence[Tensor], planes: Tensor
    ) -> tuple[Pairs, Pairs]:
        """All pairs of the `most` likeliest corners as the cheap layer sees them, and the best as the decoder does."""
        settings, places = self.settings, corners.places.detach()
        confidence = corners.logits.detach().sigmoid() * corners.real
        ends, real, chosen = _all_pairs(confidence, most)
        segments = take(places, ends)
        measures = self._pair_measures(segments, take(confidence, ends), lines)
        hidden = self._pair_layer(corners.features, ends, segments, measures)
        pairs = Pairs(ends, self.pair_validity(hidden)[..., 0], real)

        # Each roof has its own allowance, so that what else is in the batch changes nothing.
        allowance = torch.minimum(chosen.sum(dim=1) * settings.edges_per_corner, real.sum(dim=1))
        best = pairs.logits.detach().masked_fill(~real, -math.inf).topk(max(int(allowance.max()), 1)).indices
        real = torch.arange(best.shape[1], device=best.device) < allowance[:, None]
        ends, segments, measures, hidden, prior = (
            take(x, best) for x in (ends, segments, measures, hidden, pairs.logits)
        )

        fit = self._surface_measures(segments, planes)
        passed = _passed_corners(segments, places, confidence * chosen)
        content = [hidden, take(corners.features, ends).mean(dim=2), measures, fit, passed]
        queries = self.content(torch.cat(content, dim=-1))
        first, second = encode_places(segments, settings.size_px).unbind(dim=2)
        positions = self.position(torch.cat([first + second, first * second], dim=-1))
        meeting = [
            (ends[:, :, None, k] == ends[:, None, :, 0]) | (ends[:, :, None, k] == ends[:, None, :, 1]) for k in (0, 1)
        ]
        mask = attention_mask(real, meeting, settings.heads)
        references = self._along(segments, settings.edge_points)[..., :2] / settings.size_px
        for layer in self.layers:
            queries = layer(queries, positions, mask, references, values)
        return pairs, Pairs(ends, self.validity(queries)[..., 0] + prior.detach(), real)

    def _along(self, segments: Tensor, count: int) -> Tensor:
        """(b, n, count, 3) evenly spread places on (b, n, 2, 3) segments, or the midpoint alone."""
        count = 1 if self.settings.midpoint_only else count
        shares = (torch.arange(count, device=segments.device, dtype=segments.dtype)[:, None] + 0.5) / count
        return torch.lerp(segments[:, :, :1], segments[:, :, 1:], shares)

    def _pair_measures(self, segments: Tensor, confidence: Tensor, lines: Tensor) -> Tensor:
        """A pair's shape, the confidence in its ends, and how well it follows the map of lines."""
        across, down, rise_m = (segments[:, :, 1] - segments[:, :, 0]).abs().unbind(dim=-1)
        length_px = torch.hypot(across, down) + 1e-3
        aside_px = torch.minimum(across, down)
        drawn = sample(lines, self._along(segments, LINE_POINTS)[..., :2] / self.settings.size_px)[:, 0]
        measures = [
            *(squash(length_px, scale) for scale in (3.0, 25.0)),
            aside_px / length_px,
            squash(aside_px, 1.5),
            squash(rise_m, 0.3),
            squash(rise_m / length_px, 0.15),
            confidence.amin(dim=-1),
            confidence.amax(dim=-1),
            drawn.mean(dim=-1),
            drawn.amin(dim=-1),
            (drawn + 0.02).log().mean(dim=-1) / 4 + 1,
            torch.minimum(drawn[..., 0], drawn[..., -1]),
        ]
        return 4 * torch.stack(measures, dim=-1) - 2

    def _pair_layer(self, features: Tensor, ends: Tensor, segments: Tensor, measures: Tensor) -> Tensor:
        """Each end is asked whether an edge leaves it towards the other."""
        span = segments[:, :, 1] - segments[:, :, 0]
        bearings = torch.atan2(span[..., 1], span[..., 0])[..., None] + span.new_tensor([0, math.pi])
        angles = bearings[..., None] * torch.arange(1, HARMONICS + 1, device=span.device)
        leaving = take(self.pair_end(features), ends) * self.pair_way(torch.cat([angles.sin(), angles.cos()], dim=-1))
        return (leaving.sum(dim=2) + self.pair_measures(measures)).relu()

    def _surface_measures(self, segments: Tensor, planes: Tensor) -> Tensor:
        """How far an edge is from the surface on its two sides. A true edge lies on at least one of them."""
        spots = self._along(segments, LINE_POINTS)[:, :, None]
        span = segments[:, :, 1, :2] - segments[:, :, 0, :2]
        normal = torch.stack([-span[..., 1], span[..., 0]], dim=-1) / (span.norm(dim=-1, keepdim=True) + 1e-3)
        aside = torch.stack([normal, -normal], dim=2)[:, :, :, None] * ASIDE_PX
        heights_m, found = probe(planes, spots[..., :2] + aside, spots[..., :2])
        over = squash(heights_m - spots[..., 2], 0.3)
        sides = torch.stack([over.abs(), over, squash(found[..., GAP], 0.4)], dim=-1).mean(dim=3)
        worst = over.abs().amin(dim=2).amax(dim=-1, keepdim=True)
        return 3 * torch.cat([sides.amin(dim=2), sides.amax(dim=2), worst], dim=-1) - 1


def _all_pairs(confidence: Tensor, most: int) -> tuple[Tensor, Tensor, Tensor]:
    """(b, p, 2) ends, (b, p) which pairs are no padding, and (b, n) which corners take part."""
    count = min(max(int((confidence > FAINTEST_CORNER).sum(dim=1).max()), 2), most)
    scores, order = confidence.topk(count)
    likely = scores > FAINTEST_CORNER
    slots = torch.triu_indices(count, count, 1, device=confidence.device).T
    chosen = torch.zeros_like(confidence, dtype=torch.bool).scatter(1, order, likely)
    return order[:, slots], likely[:, slots[:, 1]], chosen


def _passed_corners(segments: Tensor, places: Tensor, confidence: Tensor) -> Tensor:
    """(b, n, 2) the strongest corner that an edge runs through, in plan and in space. It should have ended there."""
    start, span = segments[:, :, 0], segments[:, :, 1] - segments[:, :, 0]
    length_px = span[..., :2].norm(dim=-1, keepdim=True) + 1e-3
    x, y, z = (places[:, None, :, k] - start[..., k, None] for k in range(3))
    cos, sin, rise = (span[..., k, None] / length_px for k in range(3))
    along_px = x * cos + y * sin
    between = (along_px > 1.5) & (along_px < length_px - 1.5)
    in_plan = confidence[:, None] * between / (1 + ((y * cos - x * sin) / 2).square())
    in_space = in_plan / (1 + ((z - along_px * rise) / 0.3).square())
    return 3 * torch.stack([in_plan.amax(dim=-1), in_space.amax(dim=-1)], dim=-1)
