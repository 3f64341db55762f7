"""The generator, from a cloud with gaps to the points that belong in them, and the discriminator that judges those."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn

from roofwright.nets.attention import mlp
from roofwright.nets.completion.refine import Refiner
from roofwright.nets.completion.settings import NetworkSettings
from roofwright.nets.point_view import FEATURES
from roofwright.nets.transformer import full_precision, squared_gaps

POOLED_LAYERS = 4
BOX_SLACK = 0.06  # coarse points are placed in the cloud's box, widened by this much so that a flat one has a height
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
        # Each layer is pooled before its activation, so that no channel of the vector can die.
        lifted = [self.layers[0](features)]
        for layer in self.layers[1:]:
            lifted.append(layer(nn.functional.leaky_relu(lifted[-1], 0.1)))
        weights = self._weights(features, noise)
        return torch.cat([_pooled(each, weights) for each in lifted[-POOLED_LAYERS:]], dim=1), lifted[1]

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


class Survey(nn.Module):
    """How far each node of a grid over the cloud's box is from a point: pooling cannot see what is absent."""

    nodes: Tensor

    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        axes = [torch.linspace(-1, 1, count) for count in settings.survey_cells]
        self.register_buffer("nodes", torch.cartesian_prod(*axes), persistent=False)
        self.read = mlp(len(self.nodes) + 3, settings.fine_width, settings.fine_width)

    def forward(self, points: Tensor, halves: Tensor) -> Tensor:
        with torch.no_grad(), full_precision(points):
            gaps = squared_gaps(self.nodes.expand(len(points), -1, -1), points / (halves - BOX_SLACK / 2)).amin(dim=2)
        return self.read(torch.cat([4 * gaps.clamp(min=0).sqrt() - 1, 2 * halves[:, 0]], dim=1))


class Generator(nn.Module):
    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__()
        self.settings, pooled = settings, sum(settings.widths[-POOLED_LAYERS:])
        self.dense, self.sparse = CombinedMLP(settings), CombinedMLP(settings)
        self.blend, self.norm = nn.Parameter(torch.zeros(2)), nn.LayerNorm(pooled)
        self.fine_layer = nn.Linear(pooled, settings.fine_width)
        self.survey = Survey(settings) if settings.survey_cells else None
        self.coarse_layer = nn.Linear(settings.fine_width, settings.coarse_width)
        self.coarse = nn.Linear(settings.coarse_width, 3 * settings.coarse_points)
        self.offsets = nn.Linear(settings.fine_width, 3 * settings.coarse_points * settings.offspring)
        self.refiner = Refiner(settings) if settings.refine_layers else None

    def forward(self, features: Tensor, normals: Tensor, noise: Tensor | None = None) -> Generated:
        """From (b, n, FEATURES) and (b, n, 3) of `PointView`s. (b, n) Gumbel `noise` is for training."""
        dense, lifted = self.dense(features, noise)
        sparse, _ = self.sparse(features[:, : features.shape[1] // self.settings.thinning], noise)
        shares, points = self.blend.softmax(dim=0), features[..., :3]
        halves = points.abs().amax(dim=1, keepdim=True) + BOX_SLACK
        fine_code = self.fine_layer(self.norm(shares[0] * dense.float() + shares[1] * sparse.float()))
        fine_code = nn.functional.gelu(fine_code + self.survey(points, halves) if self.survey else fine_code)
        coarse = [halves * self.coarse(nn.functional.gelu(self.coarse_layer(fine_code))).unflatten(1, (-1, 3))]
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
