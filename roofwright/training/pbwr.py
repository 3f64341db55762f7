"""PBWR as a task for the training loop."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from roofwright.nets import PBWR as NAME
from roofwright.nets.pbwr.losses import Truth, losses, truth_of
from roofwright.nets.pbwr.model import PBWR, stack
from roofwright.nets.pbwr.predict import predict, restore, view_for
from roofwright.nets.pbwr.settings import NetworkSettings
from roofwright.nets.point_view import POOL_POINTS
from roofwright.nets.weights import Weights, settings_of
from roofwright.simulate.samples import Sample
from roofwright.simulate.shape import LABELLED
from roofwright.simulate.surfaces import skin_of
from roofwright.training.roofs import Roof, batch_roofs, roof_of, varied
from roofwright.training.settings import TrainingSettings
from roofwright.training.wireframe_checks import wireframe_figures, wireframe_sheet

# One building in so many is also shown as a drone sees it, with whole walls and the undersides of overhangs.
ALL_ROUND_EVERY, ALL_ROUND_POINTS, ALL_ROUND_NOISE_M = 8, 3000, 0.02

Batch = tuple[Tensor, Tensor, Truth]


@dataclass(eq=False)
class PBWRTask:
    network: PBWR
    training: TrainingSettings
    synthetic: Sequence[Roof]
    real: Sequence[Roof]
    validation: Sequence[Roof]
    name: str = NAME

    def settings(self) -> dict[str, Any]:
        return asdict(self.network.settings)

    def batch(self, step: int) -> Batch:
        settings, seed = self.network.settings, self.training.seed
        random, views, ends = np.random.default_rng([seed, step]), [], []
        for roof in batch_roofs(self.synthetic, self.real, seed, step, self.training.batch_size):
            points, corners = varied(roof, random)
            views.append(view_for(settings, points[random.choice(len(points), min(len(points), POOL_POINTS), False)]))
            ends.append(views[-1].frame.to_unit(corners)[roof.wireframe.edges])
        return *stack(views), truth_of(ends, np.stack([view.points for view in views]), settings.queries)

    def losses(self, batch: Batch, step: int, device: torch.device) -> dict[str, Tensor]:
        output = self.network(batch[0].to(device), batch[1].to(device))
        return losses(output, Truth(*(tensor.to(device) for tensor in batch[2])), self.network.settings.matches)

    def validate(self) -> dict[str, float]:
        return wireframe_figures(partial(predict, self.network), self.validation)

    def picture(self) -> Image.Image:
        return wireframe_sheet(partial(predict, self.network), self.validation)


def make_task(
    start: Weights, training: TrainingSettings, samples: Iterable[Sample], validation: Iterable[Sample]
) -> PBWRTask:
    network = restore(start) if start.tensors else PBWR(settings_of(NetworkSettings, start.settings))
    synthetic: list[Roof] = []
    real: list[Roof] = []
    for number, sample in enumerate(samples, 1):
        (real if sample.source == LABELLED else synthetic).append(roof_of(sample))
        if sample.solid and number % ALL_ROUND_EVERY == 0:
            random = np.random.default_rng(number)
            points = skin_of(sample.solid).sample(random, ALL_ROUND_POINTS)[0]
            points, none = points + random.normal(0, ALL_ROUND_NOISE_M, points.shape), np.zeros(len(points), bool)
            synthetic.append(roof_of(replace(sample, points=points, point_kinds=none, hidden=none)))
    return PBWRTask(network, training, synthetic, real, [roof_of(sample) for sample in validation])
