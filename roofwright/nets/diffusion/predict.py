"""An outline in, the places of pulses out."""

from __future__ import annotations

import numpy as np
import shapely
import torch

from roofwright.nets import DIFFUSION
from roofwright.nets.devices import choose_device, place
from roofwright.nets.diffusion.model import ScanDiffusion
from roofwright.nets.diffusion.pulse_masks import outline_mask
from roofwright.nets.diffusion.settings import CELL_PX, NetworkSettings
from roofwright.nets.weights import Weights, restored, weights_of

BORDER_PX = 2


def restore(weights: Weights) -> ScanDiffusion:
    return restored(ScanDiffusion, NetworkSettings, weights)


def load(content: bytes, source: object, device_name: str) -> ScanDiffusion:
    return place(restore(weights_of(content, source, DIFFUSION)), choose_device(device_name))


def draw_pulses(
    network: ScanDiffusion, outline: shapely.Geometry, density: float, random: np.random.Generator
) -> np.ndarray:
    """(n, 2) places, each somewhere in a pixel of a new mask. They and the outline are in pixels, scanned along x."""
    low, high = np.reshape(outline.bounds, (2, 2))
    corner = np.floor(low) - BORDER_PX
    columns, rows = (np.ceil((high + BORDER_PX - corner) / network.stride_px) * network.stride_px).astype(int).tolist()
    inside = outline_mask(outline, corner, (rows, columns))
    noise = random.standard_normal((1, network.settings.latent_width, rows // CELL_PX, columns // CELL_PX))
    device = network.filled_share.device
    given = (torch.tensor(each, dtype=torch.float32, device=device) for each in (inside[None, None], [density], noise))
    with torch.inference_mode():
        logits = network.draw(*given)[0, 0].cpu().numpy()
    # The model says where pulses land, and the density how many: a threshold on the logits would let that drift.
    likeliest = np.argsort(-logits[inside], kind="stable")[: round(float(network.filled_share) * inside.sum())]
    cells = np.argwhere(inside)[np.sort(likeliest), ::-1]
    return corner + cells + random.random(cells.shape)
