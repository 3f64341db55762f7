"""The generator, from a cloud with gaps to the points that belong in them, and the discriminator that judges those."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn

from roofwright.nets.completion.refine import Refiner
from roofwright.nets.completion.settings import NetworkSettings
from roofwright.nets.point_view import FEATURES

POOLED_LAYERS = 4
OFFSET_SCALE = 0.05  # fine points lie about this far from their coarse one


class Generated(NamedTuple):
    coarse: list[Tensor]  # each (b, coarse_points, 3): the first guess, and then that of each refining layer
    fine: Tensor  # (b, coarse_points × offspring, 3)


class CombinedMLP(nn.Module):
    """Lifts each point through ever wider layers, and pools each of the last four under the attention weights."""

    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.temperature = settings.temperature
        self.layers = nn.ModuleList(nn.Linear(*sizes) for sizes in pairwise((FEATURES, *settings.widths)))
        self.attention = nn.Linear(4, 1) if settings.curvature_attention else None

    def forward(self, features: Tensor, noise: Tensor | None) -> tuple[Tensor, Tensor]:
        """The pooled vector, and each point's features at the second layer."""
        lifted = [features]
        for layer in self.layers:
            lifted.append(layer(lifted[-1]).relu_())
        weights = self._weights(features, noise)
        return torch.cat([_pooled(each, weights) for each in lifted[-POOLED_LAYERS:]], dim=1), lifted[2]

    def _weights(self, features: Tensor, noise: Tensor | None) -> Tensor | None:
        """(b, n, 1), a Gumbel-softmax of place and curvature, scaled to a mean of 1."""
        if not self.attention:
            return None
        scores = self.attention(features[..., :4]).float()
        scores = scores if noise is None else scores + noise[:, : scores.shape[1], None]
        return (scores / self.temperature).softmax(dim=1) * scores.shape[1]


def _pooled(features: Tensor, weights: Tensor | None = None) -> Tensor:
    """(b, c) maxima of weighted (b, n, c) features. Only the winners are kept for the backward pass."""
    with torch.no_grad():
        weighted = features if weights is None else features * weights.to(features.dtype)
        image = weighted[:, None].permute(0, 3, 1, 2)  # pooling an image is several times faster than argmax
        winners = nn.functional.adaptive_max_pool2d(image, 1, return_indices=True)[1].flatten(1)
    best = features.gather(1, winners[:, None])[:, 0]
    return best if weights is None else best * weights[..., 0].gather(1, winners)


class Generator(nn.Module):
    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.settings, pooled = settings, sum(settings.widths[-POOLED_LAYERS:])
        self.dense, self.sparse = CombinedMLP(settings), CombinedMLP(settings)
        self.blend, self.norm = nn.Linear(2, 1), nn.BatchNorm1d(pooled)
        nn.init.constant_(self.blend.weight, 0.5)
        self.fine_layer = nn.Linear(pooled, settings.fine_width)
        self.coarse_layer = nn.Linear(settings.fine_width, settings.coarse_width)
        self.coarse = nn.Linear(settings.coarse_width, 3 * settings.coarse_points)
        self.offsets = nn.Linear(settings.fine_width, 3 * settings.coarse_points * settings.offspring)
        self.refiner = Refiner(settings) if settings.refine_layers else None

    def forward(self, features: Tensor, normals: Tensor, noise: Tensor | None = None) -> Generated:
        """From (b, n, FEATURES) and (b, n, 3) of `PointView`s. (b, n) Gumbel `noise` is for training."""
        dense, lifted = self.dense(features, noise)
        sparse, _ = self.sparse(features[:, : features.shape[1] // self.settings.thinning], noise)
        blended = (torch.stack([dense, sparse], dim=2).float() * self.blend.weight).sum(dim=2) + self.blend.bias
        # One sample has no statistics of its own.
        self.norm.training &= len(features) > 1
        fine_code = self.fine_layer(self.norm(blended)).relu()
        coarse = [self.coarse(self.coarse_layer(fine_code).relu()).float().unflatten(1, (-1, 3))]
        offsets = self.offsets(fine_code).float().unflatten(1, (self.settings.coarse_points, -1, 3))
        if self.refiner:
            coarse, corrections = self.refiner(coarse[0], fine_code, features, normals, lifted)
            offsets = 0.1 * offsets + corrections
        return Generated(coarse, (coarse[-1][:, :, None] + OFFSET_SCALE * offsets).flatten(1, 2))


class Discriminator(nn.Module):
    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.lift = _stack((3, *settings.critic_widths))
        head = (settings.critic_widths[-1], *settings.critic_head)
        self.head = nn.Sequential(_stack(head), nn.Linear(head[-1], 1))

    def forward(self, points: Tensor) -> Tensor:
        """(b,) logits of (b, n, 3) points being real."""
        return self.head(_pooled(self.lift(points)))[:, 0].float()


def _stack(widths: tuple[int, ...]) -> nn.Sequential:
    return nn.Sequential(*(part for sizes in pairwise(widths) for part in (nn.Linear(*sizes), nn.ReLU(inplace=True))))


class CompletionGAN(nn.Module):
    """The discriminator is stored too, so that training can go on."""

    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.settings = settings
        self.generator, self.discriminator = Generator(settings), Discriminator(settings)
