"""The plane-aware Chamfer loss, and the adversarial game."""

from __future__ import annotations

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torch.func import functional_call
from torch.nn import functional

from roofwright.nets.arrays import take
from roofwright.nets.completion.model import CompletionGAN, Generated
from roofwright.nets.transformer import full_precision, least, squared_gaps

# Up to these lengths a distance counts squared, as in the paper, and beyond in proportion. Otherwise the few clouds
# whose missing part cannot be guessed would drown the rest.
POINT_KNEE, PLANE_KNEE = 0.15, 0.02
# Brings the completion loss to about 1, which is what the adversarial weight is set against.
COMPLETION_SCALE = 10.0
# Of the distances from the coarse points to their partners, after their last move and before each one.
SPREAD_WEIGHT, DRAFT_WEIGHT = 0.6, 0.2
CRITIC_WEIGHT = 0.1  # keeps the discriminator from using up the clipped gradient that both share


def chamfer(made: Tensor, true: Tensor, normals: Tensor) -> tuple[Tensor, Tensor]:
    """(b,) distances both ways between (b, n, 3) clouds: to the nearest point, and to the true plane there.

    The paper's formula for the second vanishes for an offset along the normal. Its prose asks for this. Alone, it
    would let points drift within their plane.
    """
    with torch.no_grad(), full_precision(made):
        to_true, to_made = least(squared_gaps(made, true)), least(squared_gaps(true, made))
    pairs = ((made - take(true, to_true), take(normals, to_true)), (true - take(made, to_made), normals))
    to_points = sum(_kneed(gaps.square().sum(dim=2), POINT_KNEE) for gaps, _ in pairs)
    to_planes = sum(_kneed((gaps * facing).sum(dim=2).square(), PLANE_KNEE) for gaps, facing in pairs)
    return to_points, to_planes


def _kneed(squares: Tensor, knee: float) -> Tensor:
    return ((squares + knee**2).sqrt() - knee).mean(dim=1)


def spread(coarse: list[Tensor], true: Tensor) -> Tensor:
    """(b,) distances to true points that are paired one to one. The Chamfer loss alone lets points huddle together."""
    with torch.no_grad(), full_precision(true):
        costs = squared_gaps(coarse[-1], true).nan_to_num().cpu().numpy()
    pairs = np.array([linear_sum_assignment(cost)[1] for cost in costs])
    partners = take(true, torch.from_numpy(pairs).to(true.device))
    *drafts, last = (_kneed((each - partners).square().sum(dim=2), POINT_KNEE) for each in coarse)
    return SPREAD_WEIGHT * last + DRAFT_WEIGHT * sum(drafts)


def losses(network: CompletionGAN, made: Generated, true: Tensor, normals: Tensor, sizes: Tensor) -> dict[str, Tensor]:
    """`true` points are in the order of farthest-point sampling. `sizes` turn each frame's unit into the building's."""
    settings, count, sizes = network.settings, network.settings.coarse_points, sizes[:, None, None]
    coarse, scale = [each * sizes for each in made.coarse], COMPLETION_SCALE * (1 - settings.adversarial_weight)
    fine_loss = torch.stack(chamfer(made.fine * sizes, true * sizes, normals))
    coarse_loss = torch.stack(chamfer(coarse[-1], true[:, :count] * sizes, normals[:, :count]))
    to_points, to_planes = scale * (fine_loss + coarse_loss).mean(dim=1)
    # Both players move at once. Each sees the other as fixed, so one backward pass gives each its own gradient.
    critic = network.discriminator
    fixed = {name: value.detach() for name, value in critic.named_parameters()}
    fooled, judged = functional_call(critic, fixed, made.fine), critic(torch.cat([true, made.fine.detach()]))
    real, fake = judged.chunk(2)
    return {
        "points": to_points,
        "planes": settings.plane_weight * to_planes,
        "spread": scale * spread(coarse, true[:, :count] * sizes).mean(),
        "adversarial": settings.adversarial_weight * functional.softplus(-fooled).mean(),
        "discriminator": CRITIC_WEIGHT * (functional.softplus(-real) + functional.softplus(fake)).mean(),
    }
