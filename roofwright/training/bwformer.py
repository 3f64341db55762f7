"""BWFormer as a task for the training loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from roofwright.evaluate.wireframes import WireframeScore, score_wireframe
from roofwright.nets.bwformer.decode import chosen, read_graphs
from roofwright.nets.bwformer.losses import Truth, losses
from roofwright.nets.bwformer.model import BWFormer, stack
from roofwright.nets.bwformer.settings import CELL_PX, NAME
from roofwright.nets.bwformer.surface import surface_of
from roofwright.nets.bwformer.targets import target_maps
from roofwright.nets.devices import in_batches
from roofwright.training.roofs import Roof, batch_roofs, varied
from roofwright.training.settings import TrainingSettings
from roofwright.wireframe import Wireframe

# A new network's heat map finds nothing, so true corners are added to it, ever more faintly, for this many steps.
HINT_STEPS = 300


@dataclass(frozen=True, eq=False)
class Batch:
    image: Tensor
    planes: Tensor
    maps: Tensor
    truths: list[Truth]


@dataclass(eq=False)
class BWFormerTask:
    network: BWFormer
    training: TrainingSettings
    synthetic: Sequence[Roof]
    real: Sequence[Roof]
    validation: Sequence[Roof]
    name: str = NAME

    def settings(self) -> dict[str, Any]:
        return asdict(self.network.settings)

    def batch(self, step: int) -> Batch:
        size_px, seed, count = self.network.settings.size_px, self.training.seed, self.training.batch_size
        random = np.random.default_rng([seed, step])
        surfaces, truths = [], []
        for roof in batch_roofs(self.synthetic, self.real, seed, step, count):
            points, corners = varied(roof, random)
            surfaces.append(surface := surface_of(points, size_px, angle_rad=0.0))
            truths.append(Truth(surface.frame.to_pixels(corners), roof.wireframe.edges, surface.frame.pixel_m))
        maps = np.stack([target_maps(truth.corners, truth.edges, size_px // CELL_PX) for truth in truths])
        return Batch(*stack(surfaces), torch.from_numpy(maps), truths)

    def losses(self, batch: Batch, step: int, device: torch.device) -> dict[str, Tensor]:
        image, planes, maps = (tensor.to(device) for tensor in (batch.image, batch.planes, batch.maps))
        hint = maps[:, 0] * (1 - step / HINT_STEPS) if step < HINT_STEPS else None
        return losses(self.network(image, planes, hint), maps, batch.truths, self.network.settings.heights)

    def validate(self) -> dict[str, float]:
        settings = self.network.settings
        clouds = (roof.points[: roof.roof_count if k % 2 else None] for k, roof in enumerate(self.validation))
        surfaces = (surface_of(points.astype(np.float64), settings.size_px) for points in clouds)
        total = WireframeScore()
        for roof, graph in zip(self.validation, in_batches(lambda b: read_graphs(self.network, b), surfaces, 16)):
            corners, edges = chosen(graph, settings.edge_threshold)
            total += score_wireframe(Wireframe(corners, edges, np.zeros(len(edges), np.uint8)), roof.wireframe)
        figures = {name: value for name, value in total.figures().items() if value is not None}
        return figures | {"score": (figures["corner_f1"] + figures["edge_f1"]) / 2}
