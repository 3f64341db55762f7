"""Made-up roofs, and a network small enough to train in a test."""

from dataclasses import replace

import numpy as np
import torch

from roofwright.geometry.wireframe import Wireframe
from roofwright.nets.bwformer.model import BWFormer
from roofwright.nets.bwformer.settings import NetworkSettings
from roofwright.nets.weights import read_preset, settings_of
from roofwright.training.bwformer import BWFormerTask
from roofwright.training.roofs import Roof
from roofwright.training.settings import TrainingSettings

TINY = {"size_px": 32, "stem_width": 24, "stage_widths": (24, 24), "stage_blocks": (0, 0), "pyramid_widths": (24,)}
TINY |= {"width": 32, "hidden_width": 32, "decoder_layers": 1, "plan_corners": 12, "training_plan_corners": 12}


def hip_roof(length=14.0, width=9.0, inset=4.5, rise=3.0, density=15, seed=0):
    """Points and their wireframe. An inset of 0 makes a gable."""
    random = np.random.default_rng(seed)
    x, y = (random.uniform(-0.5, 0.5, (int(density * length * width), 2)) * (length, width)).T
    z = rise * np.minimum(1 - 2 * np.abs(y) / width, (length / 2 - np.abs(x)) / max(inset, 1e-9))
    corners = [(a * length / 2, b * width / 2, 0) for a, b in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
    corners += [(a * (length / 2 - inset), 0, rise) for a in (-1, 1)]
    edges = [(0, 1), (2, 3), (4, 5), (0, 4), (3, 4), (1, 5), (2, 5), *([(1, 2), (0, 3)] if inset else [])]
    points = np.column_stack([x, y, z + random.normal(0, 0.02, len(z))])
    return points, Wireframe(np.array(corners, dtype=float), np.array(edges), np.zeros(len(edges), np.uint8))


def roof(**shape):
    points, wireframe = hip_roof(**shape)
    return Roof(points.astype(np.float32), len(points), wireframe)


def task(preset="compact", network=TINY, **training):
    tables = read_preset("bwformer", preset)
    settings = replace(settings_of(TrainingSettings, tables["training"]), **{"batch_size": 2} | training)
    torch.manual_seed(settings.seed)
    roofs = [roof(), roof(inset=0, width=7, rise=2)]
    return BWFormerTask(BWFormer(settings_of(NetworkSettings, tables["network"] | network)), settings, roofs, [], roofs)
