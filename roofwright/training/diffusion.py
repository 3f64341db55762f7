"""The scan simulator as a task for the training loop."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from roofwright.geometry.render import contact_sheet
from roofwright.nets import DIFFUSION
from roofwright.nets.diffusion.model import ScanDiffusion
from roofwright.nets.diffusion.predict import draw_pulses, restore
from roofwright.nets.diffusion.pulse_masks import Pattern, hits_mask, mask_picture, outline_mask, pattern_measures
from roofwright.nets.diffusion.settings import CELL_PX, NetworkSettings
from roofwright.nets.weights import Weights, settings_of
from roofwright.training.settings import TrainingSettings

PICTURED_ROOFS, PICTURE_PX = 8, 64
USUAL_DENSITIES = (0.02, 0.98)  # quantiles. Asked for a density beyond them, the model draws the nearest that it knows.
FILL_SAMPLES = 500


@dataclass(eq=False)
class DiffusionTask:
    network: ScanDiffusion
    training: TrainingSettings
    patterns: Sequence[Pattern]
    validation: Sequence[Pattern]
    name: str = DIFFUSION

    def settings(self) -> dict[str, Any]:
        return asdict(self.network.settings)

    @cached_property
    def _odds(self) -> np.ndarray:
        counts = np.array([len(pattern.places) for pattern in self.patterns])
        return counts / counts.sum()

    def batch(self, step: int) -> list[Tensor]:
        settings, count = self.network.settings, self.training.batch_size
        random = np.random.default_rng([self.training.seed, step])
        patterns = [self.patterns[index] for index in random.choice(len(self.patterns), count, p=self._odds)]
        crops = np.array([crop(pattern, random, settings.crop_px) for pattern in patterns])
        times = (np.arange(count) + random.random(count)) / count
        noise = random.standard_normal((count, 2 * settings.latent_width, *[settings.crop_px // CELL_PX] * 2))
        columns = (crops[:, :1], crops[:, 1:], [pattern.density for pattern in patterns], times, noise)
        return [torch.from_numpy(np.asarray(column, np.float32)) for column in columns]

    def losses(self, batch: list[Tensor], step: int, device: torch.device) -> dict[str, Tensor]:
        return self.network.losses(*(tensor.to(device) for tensor in batch))

    def validate(self) -> dict[str, float]:
        """How far each roof's new mask is from its real one, on average, in empty share and in spacing."""
        gaps = []
        for number, pattern in enumerate(self.validation):
            real, drawn = (pattern_measures(each, pattern.outline) for each in (pattern.places, self._drawn(number)))
            if real is not None:
                gaps.append(np.ones(len(real)) if drawn is None else np.abs(drawn - real))
        _, empty, spacing = np.mean(gaps or [np.ones(3)], axis=0).tolist()
        return {"empty_gap": empty, "spacing_gap": spacing, "score": 1 - empty - spacing}

    def picture(self) -> Image.Image:
        corner, shape, pictures = np.full(2, -PICTURE_PX / 2), (PICTURE_PX, PICTURE_PX), []
        for number, pattern in enumerate(self.validation[:PICTURED_ROOFS]):
            inside = outline_mask(pattern.outline, corner, shape)
            pictures += [
                mask_picture(hits_mask(each, corner, shape), inside) for each in (self._drawn(number), pattern.places)
            ]
        return contact_sheet(pictures, ["drawn", "real"] * (len(pictures) // 2), columns=4)

    def _drawn(self, number: int) -> np.ndarray:
        pattern = self.validation[number]
        return draw_pulses(self.network, pattern.outline, pattern.density, np.random.default_rng(number))


def crop(pattern: Pattern, random: np.random.Generator, size_px: int) -> np.ndarray:
    """(2, size, size) hits and footprint, about one of the pulses, and mirrored or not each way."""
    corner = pattern.places[random.integers(len(pattern.places))] - size_px * random.uniform(0.35, 0.65, 2)
    shape, (down, across) = (size_px, size_px), random.choice((-1, 1), 2)
    return np.stack([hits_mask(pattern.places, corner, shape), outline_mask(pattern.outline, corner, shape)])[
        :, ::down, ::across
    ]


def make_task(
    start: Weights, training: TrainingSettings, samples: Iterable[Pattern], validation: Iterable[Pattern]
) -> DiffusionTask:
    network = restore(start) if start.tensors else ScanDiffusion(settings_of(NetworkSettings, start.settings))
    if patterns := list(samples):
        some = patterns[:: len(patterns) // FILL_SAMPLES + 1]
        filled = [len(np.unique(np.floor(each.places) @ (1, 1j))) / each.outline.area for each in some]
        network.filled_share.fill_(float(np.median(filled)))
        network.density_range.copy_(torch.tensor(np.quantile([each.density for each in patterns], USUAL_DENSITIES)))
    return DiffusionTask(network, training, patterns, list(validation))
