"""The segmentation network as a task for the training loop."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional

from roofwright.geometry.render import contact_sheet
from roofwright.nets import SEGMENTATION
from roofwright.nets.segmentation.model import SceneNetwork
from roofwright.nets.segmentation.settings import NetworkSettings
from roofwright.nets.weights import Weights, restored, settings_of
from roofwright.segment.layers import LAYERS, LIMIT, STEPS, height_layer, mirrored
from roofwright.segment.outputs import BOTTOM, KINDS, PARTY_WALL, TOP
from roofwright.training.scene_examples import BOTTOM_KINDS, IS_BUILDING, TOP_KINDS, WALL_NEARNESS
from roofwright.training.settings import TrainingSettings

# How often a sample keeps what a survey may lack, so that the network does well without it.
KEPT_SHARES = {"early_returns": 0.7, "brightness": 0.4, "greenness": 0.7}
# What differs from one instrument to the next is made stronger or weaker.
SENSOR_LAYERS, SENSOR_GAINS = (
    ("points", "top_roughness", "bottom_roughness", "early_returns", "brightness"),
    (0.75, 1.25),
)
FALSE_COLOUR_SHARE = 0.04  # infrared, or colours that stand for heights
CROP_TRIES = 4
HIDDEN_WEIGHT = 4.0  # of a roof under a tree
LOW_ROOF_WEIGHT, LOW_ROOF_M = 2.0, 4.0  # sheds and porches are few, and easily taken for cars and hedges
BOTTOM_WEIGHT, KIND_WEIGHT, WALL_WEIGHT = 0.5, 0.3, 2.5
SURVEYED, GREENNESS = LAYERS.index("surveyed"), LAYERS.index("greenness")
KIND_COLOURS = np.array([(205, 195, 175), (215, 75, 60), (60, 160, 70), (235, 200, 70), (0, 0, 0)], np.uint8)
PICTURED = 6


@dataclass(eq=False)
class SegmentationTask:
    network: SceneNetwork
    training: TrainingSettings
    examples: Sequence[np.ndarray]
    validation: Sequence[np.ndarray]
    name: str = SEGMENTATION

    def settings(self) -> dict[str, Any]:
        return asdict(self.network.settings)

    def batch(self, step: int) -> Tensor:
        random = np.random.default_rng([self.training.seed, step])
        side, size = self.network.settings.crop_cells, self.training.batch_size
        return torch.from_numpy(np.stack([varied(random, crop(random, self.examples, side)) for _ in range(size)]))

    def losses(self, batch: Tensor, step: int, device: torch.device) -> dict[str, Tensor]:
        batch = batch.to(device)
        logits = self._logits(batch)
        is_low = batch[:, LAYERS.index("top_height")] < STEPS * float(height_layer(LOW_ROOF_M))
        top = kind_loss(logits[:, TOP], batch[:, TOP_KINDS], is_low, LOW_ROOF_WEIGHT)
        bottom = kind_loss(logits[:, BOTTOM], batch[:, BOTTOM_KINDS], batch[:, TOP_KINDS] != IS_BUILDING, HIDDEN_WEIGHT)
        nearness, known = batch[:, WALL_NEARNESS].clamp(min=0) / LIMIT, (batch[:, WALL_NEARNESS] >= 0).float()
        wall = functional.binary_cross_entropy_with_logits(logits[:, PARTY_WALL], nearness, known)
        return {"top": top, "bottom": BOTTOM_WEIGHT * bottom, "party_wall": WALL_WEIGHT * wall}

    def validate(self) -> dict[str, float]:
        """Intersection over union of the built cells and of those on party walls. The first counts for more."""
        counts = np.zeros((2, 2))
        for example in self.validation:
            logits = self._predicted(example)
            built = (logits[TOP].argmax(0) == KINDS.index("building"), example[TOP_KINDS] == IS_BUILDING)
            walls = (logits[PARTY_WALL] > -0.5, example[WALL_NEARNESS] > LIMIT / 2)
            for row, ((found, true), known) in enumerate(
                ((built, example[TOP_KINDS] > 0), (walls, example[WALL_NEARNESS] >= 0))
            ):
                counts[row] += np.sum(found & true & known), np.sum((found | true) & known)
        building, wall = (counts[:, 0] / np.maximum(counts[:, 1], 1)).tolist()
        return {"building_iou": building, "party_wall_iou": wall, "score": 0.8 * building + 0.2 * wall}

    def picture(self) -> Image.Image:
        pictures = []
        for example in self.validation[:: len(self.validation) // PICTURED + 1]:
            logits = self._predicted(example)
            found = np.where((logits[PARTY_WALL] > 0) | (example[SURVEYED] == 0), -1, logits[TOP].argmax(0))
            known = (example[WALL_NEARNESS] <= LIMIT / 2) & (example[TOP_KINDS] > 0)
            true = np.where(known, np.log2(np.maximum(example[TOP_KINDS], 1)).astype(int), -1)
            pictures += [
                Image.fromarray(np.rot90(KIND_COLOURS[kinds])).resize((256, 256), 0) for kinds in (found, true)
            ]
        return contact_sheet(pictures, ["found", "true"] * (len(pictures) // 2), columns=4)

    def _logits(self, examples: Tensor) -> Tensor:
        layers = examples[:, : len(LAYERS)].contiguous(memory_format=torch.channels_last).float()
        return self.network(layers).float().contiguous()

    @torch.no_grad()
    def _predicted(self, example: np.ndarray) -> np.ndarray:
        return self._logits(torch.tensor(example[None], device=self.network.head.weight.device))[0].cpu().numpy()


def make_task(
    start: Weights, training: TrainingSettings, examples: Iterable[np.ndarray], validation: Iterable[np.ndarray]
) -> SegmentationTask:
    if start.tensors:
        network = restored(SceneNetwork, NetworkSettings, start)
    else:
        network = SceneNetwork(settings_of(NetworkSettings, start.settings))
    return SegmentationTask(network, training, list(examples), list(validation))


def kind_loss(logits: Tensor, allowed: Tensor, is_rare: Tensor, rare_weight: float) -> Tensor:
    """Cross entropy where a label allows several kinds, and again for building against the rest, which matters most."""
    bits = (allowed[:, None] >> torch.arange(len(KINDS), device=allowed.device, dtype=torch.int8)[:, None, None]) & 1
    shares, is_building = logits.softmax(1), allowed == IS_BUILDING
    building = shares[:, KINDS.index("building")]
    right = torch.where(is_building, building, 1 - building)
    losses = KIND_WEIGHT * ((shares * bits).sum(1) + 1e-6).log() + (right + 1e-6).log()
    return -(losses * ((allowed > 0) + (rare_weight - 1) * (is_building & is_rare))).mean()


def crop(random: np.random.Generator, examples: Sequence[np.ndarray], side: int) -> np.ndarray:
    """One of a few random squares, padded if need be. Plain fields teach little, so the odds of each grow with its
    buildings' borders, its party walls and its roofs under trees, and a little with all that stands on the ground."""
    parts, odds = [], []
    for example in (examples[each] for each in random.integers(len(examples), size=CROP_TRIES)):
        i, j = (random.integers(max(length - side, 0) + 1) for length in example.shape[1:])
        parts.append(part := example[:, i : i + side, j : j + side])
        built, is_standing = part[TOP_KINDS] == IS_BUILDING, part[TOP_KINDS] >= IS_BUILDING
        border = np.sum(built[2:] & built[1:-1] & ~built[:-2]) + np.sum(built[:, 2:] & built[:, 1:-1] & ~built[:, :-2])
        rare = (part[WALL_NEARNESS] > LIMIT / 2) | ((part[BOTTOM_KINDS] == IS_BUILDING) & ~built)
        odds.append((1 + border + 0.2 * rare.sum() + 0.04 * is_standing.sum()) ** 1.5)
    part = parts[random.choice(CROP_TRIES, p=np.divide(odds, sum(odds)))]
    square = np.zeros((len(part), side, side), np.int8)
    square[WALL_NEARNESS] = -1
    square[:, : part.shape[1], : part.shape[2]] = part
    return square


def varied(random: np.random.Generator, square: np.ndarray) -> np.ndarray:
    """Mirrored and turned, with some layers weakened or dropped, and with colours that are off in tone and in place."""
    square = mirrored(square, [axis for axis in (1, 2) if random.random() < 0.5], random.random() < 0.5)
    if square[GREENNESS].any():
        green = np.roll(square[GREENNESS], random.normal(0, 1.2, 2).astype(int), (0, 1)) * random.uniform(0.4, 1.3)
        if random.random() < FALSE_COLOUR_SHARE:
            green = random.choice((-1, 1)) * (green.T if random.random() < 0.5 else square[LAYERS.index("top_height")])
        square[GREENNESS] = ((green + random.normal(0, STEPS / 4)) * (square[SURVEYED] > 0)).clip(-LIMIT, LIMIT)
    for layer in map(LAYERS.index, SENSOR_LAYERS):
        square[layer] = np.rint(square[layer] * np.float32(random.uniform(*SENSOR_GAINS))).clip(-LIMIT, LIMIT)
    for name, share in KEPT_SHARES.items():
        square[LAYERS.index(name)] *= random.random() < share
    return square
