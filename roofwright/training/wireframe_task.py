"""What the networks that draw wireframes share in training: their roofs, and how they are validated."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from PIL import Image

from roofwright.geometry.render import contact_sheet, picture
from roofwright.geometry.wireframe import Wireframe
from roofwright.geometry.wireframe_score import WireframeScore, score_wireframe
from roofwright.simulate.samples import Sample
from roofwright.simulate.shape import LABELLED
from roofwright.training.roofs import Roof, batch_roofs, roof_of
from roofwright.training.settings import TrainingSettings

PICTURED_ROOFS = 8


@dataclass(eq=False)
class WireframeTask(ABC):
    """A task for the training loop. A subclass adds its network's batches, losses and predictions."""

    network: Any
    training: TrainingSettings
    synthetic: Sequence[Roof]
    real: Sequence[Roof]
    validation: Sequence[Roof]

    @abstractmethod
    def predict(self, clouds: Iterable[np.ndarray]) -> Iterator[Wireframe]:
        """From one image of each cloud, which ranks networks as four would in a quarter of the time."""

    def settings(self) -> dict[str, Any]:
        return asdict(self.network.settings)

    def roofs(self, step: int) -> list[Roof]:
        return batch_roofs(self.synthetic, self.real, self.training.seed, step, self.training.batch_size)

    def validate(self) -> dict[str, float]:
        found = zip(self.predict(_clouds(self.validation)), self.validation, strict=True)
        total = sum((score_wireframe(wireframe, roof.wireframe) for wireframe, roof in found), WireframeScore())
        figures = {name: value for name, value in total.figures().items() if value is not None}
        return figures | {"score": (figures["corner_f1"] + figures["edge_f1"]) / 2}

    def picture(self) -> Image.Image:
        clouds = list(_clouds(self.validation[:PICTURED_ROOFS]))
        pictures = []
        for points, wireframe, roof in zip(clouds, self.predict(clouds), self.validation, strict=False):
            pictures += [picture(wireframes=[wireframe], points=points), picture(wireframes=[roof.wireframe])]
        return contact_sheet(pictures, ["predicted", "true"] * len(clouds), columns=4)


def task_roofs(samples: Iterable[Sample], validation: Iterable[Sample]) -> tuple[list[Roof], list[Roof], list[Roof]]:
    """The synthetic and the real roofs to train on, and those to validate on."""
    synthetic: list[Roof] = []
    real: list[Roof] = []
    for sample in samples:
        (real if sample.source == LABELLED else synthetic).append(roof_of(sample))
    return synthetic, real, [roof_of(sample) for sample in validation]


def _clouds(roofs: Sequence[Roof]) -> Iterator[np.ndarray]:
    """Every second cloud is cut to its roof, and the others keep their walls."""
    for number, roof in enumerate(roofs):
        yield roof.points[: roof.roof_count if number % 2 else None].astype(np.float64)
