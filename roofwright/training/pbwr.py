"""PBWR as a task for the training loop."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from roofwright.geometry.wireframe import Wireframe
from roofwright.nets import PBWR as NAME
from roofwright.nets.pbwr.losses import Truth, losses, truth_of
from roofwright.nets.pbwr.model import PBWR, stack
from roofwright.nets.pbwr.predict import restore, sketch, view_for
from roofwright.nets.pbwr.settings import NetworkSettings
from roofwright.nets.point_view import POOL_POINTS
from roofwright.nets.sketching import SURE_CONFIDENCE
from roofwright.nets.weights import Weights, settings_of
from roofwright.simulate.samples import Sample
from roofwright.simulate.surfaces import skin_of
from roofwright.training.roofs import varied
from roofwright.training.settings import TrainingSettings
from roofwright.training.wireframe_task import WireframeTask, task_roofs

# One building in so many is also shown as a drone sees it, with whole walls and the undersides of overhangs.
ALL_ROUND_EVERY, ALL_ROUND_POINTS, ALL_ROUND_NOISE_M = 8, 3000, 0.02

Batch = tuple[Tensor, Tensor, Truth]


@dataclass(eq=False)
class PBWRTask(WireframeTask):
    network: PBWR
    name: str = NAME

    def batch(self, step: int) -> Batch:
        settings, seed = self.network.settings, self.training.seed
        random, views, ends = np.random.default_rng([seed, step]), [], []
        for roof in self.roofs(step):
            points, corners = varied(roof, random)
            views.append(view_for(settings, points[random.choice(len(points), min(len(points), POOL_POINTS), False)]))
            ends.append(views[-1].frame.to_unit(corners)[roof.wireframe.edges])
        return *stack(views), truth_of(ends, np.stack([view.points for view in views]), settings.queries)

    def losses(self, batch: Batch, step: int, device: torch.device) -> dict[str, Tensor]:
        output = self.network(batch[0].to(device), batch[1].to(device))
        return losses(output, Truth(*(tensor.to(device) for tensor in batch[2])), self.network.settings.matches)

    def predict(self, clouds: Iterable[np.ndarray]) -> Iterator[Wireframe]:
        return (each.above(SURE_CONFIDENCE).wireframe for each in sketch(self.network, clouds))


def make_task(
    start: Weights, training: TrainingSettings, samples: Iterable[Sample], validation: Iterable[Sample]
) -> PBWRTask:
    network = restore(start) if start.tensors else PBWR(settings_of(NetworkSettings, start.settings))
    return PBWRTask(network, training, *task_roofs(_with_all_round_views(samples), validation))


def _with_all_round_views(samples: Iterable[Sample]) -> Iterator[Sample]:
    for number, sample in enumerate(samples, 1):
        yield sample
        if sample.solid and number % ALL_ROUND_EVERY == 0:
            random = np.random.default_rng(number)
            points = skin_of(sample.solid).sample(random, ALL_ROUND_POINTS)[0]
            points, none = points + random.normal(0, ALL_ROUND_NOISE_M, points.shape), np.zeros(len(points), bool)
            yield replace(sample, points=points, point_kinds=none, hidden=none)
