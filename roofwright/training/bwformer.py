"""BWFormer as a task for the training loop."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from roofwright.geometry.wireframe import Wireframe
from roofwright.nets import BWFORMER
from roofwright.nets.bwformer.losses import Truth, losses
from roofwright.nets.bwformer.model import BWFormer, stack
from roofwright.nets.bwformer.predict import restore, sketch
from roofwright.nets.bwformer.settings import CELL_PX, NetworkSettings
from roofwright.nets.bwformer.surface import surface_of
from roofwright.nets.bwformer.targets import target_maps
from roofwright.nets.weights import Weights, settings_of
from roofwright.simulate.samples import Sample
from roofwright.training.roofs import varied
from roofwright.training.settings import TrainingSettings
from roofwright.training.wireframe_task import WireframeTask, task_roofs

# A new network's heat map finds nothing, so true corners are added to it, ever more faintly, for this many steps.
HINT_STEPS = 300
# The decoders cost as much as they have peaks, so a batch gets only a few more than its fullest roof has corners.
SPARE_SHARE, SPARE_PEAKS = 1.1, 4


@dataclass(frozen=True, eq=False)
class Batch:
    image: Tensor
    planes: Tensor
    maps: Tensor
    truths: list[Truth]


@dataclass(eq=False)
class BWFormerTask(WireframeTask):
    network: BWFormer
    hint_steps: int = HINT_STEPS
    name: str = BWFORMER

    def batch(self, step: int) -> Batch:
        size_px, random = self.network.settings.size_px, np.random.default_rng([self.training.seed, step])
        surfaces, truths = [], []
        for roof in self.roofs(step):
            points, corners = varied(roof, random)
            surfaces.append(surface := surface_of(points, size_px, angle_rad=0.0))
            truths.append(Truth(surface.frame.to_pixels(corners), roof.wireframe.edges, surface.frame.pixel_m))
        maps = np.stack([target_maps(truth.corners, truth.edges, size_px // CELL_PX) for truth in truths])
        return Batch(*stack(surfaces), torch.from_numpy(maps), truths)

    def losses(self, batch: Batch, step: int, device: torch.device) -> dict[str, Tensor]:
        image, planes, maps = (tensor.to(device) for tensor in (batch.image, batch.planes, batch.maps))
        hint = maps[:, 0] * (1 - step / self.hint_steps) if step < self.hint_steps else None
        needed = round(SPARE_SHARE * max(len(truth.corners) for truth in batch.truths)) + SPARE_PEAKS
        most = min(needed, self.network.settings.training_plan_corners)
        return losses(self.network(image, planes, most, hint), maps, batch.truths, self.network.settings.heights)

    def predict(self, clouds: Iterable[np.ndarray]) -> Iterator[Wireframe]:
        return (each.above(self.network.settings.edge_threshold).wireframe for each in sketch(self.network, clouds))


def make_task(
    start: Weights, training: TrainingSettings, samples: Iterable[Sample], validation: Iterable[Sample]
) -> BWFormerTask:
    network = restore(start) if start.tensors else BWFormer(settings_of(NetworkSettings, start.settings))
    return BWFormerTask(network, training, *task_roofs(samples, validation), 0 if start.tensors else HINT_STEPS)
