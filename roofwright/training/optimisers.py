"""AdamW, as the papers use it, and Muon for short runs."""

from __future__ import annotations

import math
from collections import defaultdict

import torch
from torch import Tensor, nn

from roofwright.nets.devices import has_bfloat16
from roofwright.training.settings import TrainingSettings

MOMENTUM = 0.92
# The quintic that, applied five times, takes every singular value to about 1 (Jordan et al., 2024).
QUINTIC, ROUNDS = (3.4445, -4.7750, 2.0315), 5
# An update is scaled to this root mean square, AdamW's usual one, so that both take one learning rate.
UPDATE_RMS = 0.2
# A matrix with fewer rows or columns is an input or an output, not a map between features.
NARROWEST = 24


class Muon(torch.optim.Optimizer):
    """Momentum, orthogonalised. PyTorch's own takes no convolutions, and goes through small matrices one at a time."""

    def __init__(self, parameters: list[nn.Parameter], lr: float, weight_decay: float) -> None:
        super().__init__(parameters, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            alike = defaultdict(list)
            for parameter in group["params"]:
                if parameter.grad is not None:
                    alike[parameter.shape].append(parameter)
            for shape, parameters in alike.items():
                pushes = torch.stack([self._push(parameter) for parameter in parameters]).flatten(2)
                rate = group["lr"] * UPDATE_RMS * math.sqrt(max(pushes.shape[1:]))
                for parameter, update in zip(parameters, _orthogonal(pushes), strict=True):
                    parameter.mul_(1 - group["lr"] * group["weight_decay"]).sub_(update.reshape(shape), alpha=rate)

    def _push(self, parameter: Tensor) -> Tensor:
        state, gradient = self.state[parameter], parameter.grad
        assert gradient is not None
        if not state:
            state["momentum"] = torch.zeros_like(parameter)
        return gradient.lerp(state["momentum"].lerp_(gradient, 1 - MOMENTUM), MOMENTUM)


def _orthogonal(matrices: Tensor) -> Tensor:
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonal(matrices.mT).mT
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    matrices = matrices.bfloat16() if has_bfloat16(matrices.device) else matrices
    a, b, c = QUINTIC
    for _ in range(ROUNDS):
        gram = matrices @ matrices.mT
        matrices = torch.baddbmm(matrices, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), matrices, beta=a)
    return matrices


def make_optimisers(network: nn.Module, settings: TrainingSettings) -> list[torch.optim.Optimizer]:
    rate, decay = settings.learning_rate, settings.weight_decay
    matrices: list[nn.Parameter] = []
    rest: list[nn.Parameter] = []
    for parameter in network.parameters():
        wide = min(len(parameter), parameter.numel() // len(parameter)) >= NARROWEST
        (matrices if wide else rest).append(parameter)
    if settings.optimiser == "muon":
        return [Muon(matrices, rate, decay), torch.optim.AdamW(rest, rate, (0.9, 0.98), weight_decay=0, fused=True)]
    groups = [{"params": matrices, "weight_decay": decay}, {"params": rest, "weight_decay": 0}]
    return [torch.optim.AdamW(groups, rate, fused=True)]
