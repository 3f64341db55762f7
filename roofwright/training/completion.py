"""The completion GAN as a task for the training loop."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from roofwright.evaluate.clouds import score_cloud
from roofwright.geometry.render import contact_sheet, picture
from roofwright.nets import COMPLETION
from roofwright.nets.completion.losses import losses
from roofwright.nets.completion.model import CompletionGAN
from roofwright.nets.completion.predict import NEIGHBOURS, complete, restore
from roofwright.nets.completion.settings import NetworkSettings
from roofwright.nets.point_view import farthest_points, view_of
from roofwright.nets.weights import Weights, settings_of
from roofwright.simulate.samples import Sample
from roofwright.simulate.shape import GENERATED
from roofwright.training.cut_clouds import Whole, cut_as_published, cut_at_random, whole_of
from roofwright.training.roofs import series
from roofwright.training.settings import TrainingSettings

PICTURED_CLOUDS = 8
VALIDATION_SHARE = 0.25
REAL_REPEATS = 4  # a real building is shown this much more often than a generated one, since a set has few


@dataclass(eq=False)
class CompletionTask:
    network: CompletionGAN
    training: TrainingSettings
    wholes: Sequence[Whole]
    validation: Sequence[Whole]
    name: str = COMPLETION

    def settings(self) -> dict[str, Any]:
        return asdict(self.network.settings)

    def batch(self, step: int) -> list[Tensor]:
        settings, random = self.network.settings, np.random.default_rng([self.training.seed, step])
        rows = []
        for whole in series(self.wholes, self.training.seed, step, self.training.batch_size):
            cut = cut_at_random(whole, random)
            view = view_of(cut.seen, settings.points, NEIGHBOURS)
            true = view.frame.to_unit(cut.hidden)
            chosen = farthest_points(true, settings.coarse_points * settings.offspring)
            normals, size = cut.normals[chosen] @ view.frame.axes, view.frame.unit_m / cut.unit_m
            rows.append((view.features, view.normals, random.gumbel(size=settings.points), true[chosen], normals, size))
        return [torch.from_numpy(np.array(column, np.float32)) for column in zip(*rows, strict=True)]

    def losses(self, batch: list[Tensor], step: int, device: torch.device) -> dict[str, Tensor]:
        features, normals, noise, *truth = (tensor.to(device) for tensor in batch)
        return losses(self.network, self.network.generator(features, normals, noise), *truth)

    def validate(self) -> dict[str, float]:
        """The Chamfer distance of the completed cloud to the whole one, in thousandths, scaled as in the paper."""
        scores = [score_cloud(np.vstack([seen, made]), np.vstack([seen, true])) for seen, made, true in self._clouds()]
        to_truth = 1000 * float(np.mean([score.scaled_to_truth or 0 for score in scores]))
        from_truth = 1000 * float(np.mean([score.scaled_from_truth or 0 for score in scores]))
        total = to_truth + from_truth
        return {"to_truth": to_truth, "from_truth": from_truth, "chamfer": total, "score": 1 / (1 + total)}

    def picture(self) -> Image.Image:
        pictures = []
        for seen, made, true in islice(self._clouds(), PICTURED_CLOUDS):
            pictures += [picture(points=seen, marked=made), picture(points=seen, marked=true)]
        return contact_sheet(pictures, ["generated", "hidden"] * (len(pictures) // 2), columns=4)

    def _clouds(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for number, whole in enumerate(self.validation):
            seen, hidden = cut_as_published(whole, np.random.default_rng(number), VALIDATION_SHARE)
            yield seen, complete(self.network, seen), hidden


def make_task(
    start: Weights, training: TrainingSettings, samples: Iterable[Sample], validation: Iterable[Sample]
) -> CompletionTask:
    network = restore(start) if start.tensors else CompletionGAN(settings_of(NetworkSettings, start.settings))
    wholes = [each for s in samples for each in [whole_of(s)] * (1 if s.source == GENERATED else REAL_REPEATS)]
    return CompletionTask(network, training, wholes, list(map(whole_of, validation)))
