"""What the networks that draw edges share: clouds go through in batches, and long ones in windows."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any, TypeVar

import numpy as np

from roofwright.geometry.sketch import Sketch
from roofwright.nets.batches import in_batches
from roofwright.nets.height_map import HeightMap
from roofwright.nets.roof_maps import roof_windows
from roofwright.nets.windows import Window, join

Input = TypeVar("Input")

# On a CPU, a larger batch no longer fits the caches: it is slower, and takes 25 MB a roof.
CPU_BATCH, GPU_BATCH = 4, 16
# The confidences from which an edge is in a sketch, and from which it is more likely right than worth leaving out.
FAINTEST_CONFIDENCE, SURE_CONFIDENCE = 0.1, 0.4


def sketch_clouds(
    network: Any,
    clouds: Iterable[np.ndarray],
    look: Callable[[np.ndarray, float | None, HeightMap | None], Input],
    read: Callable[[list[Input]], list[Sketch]],
    threshold: float,
    batch_size: int | None,
    maps: Iterable[Sequence[HeightMap]] | None = None,
) -> Iterator[Sketch]:
    """`look` makes the network's input from a window's points, direction and height map. `read` draws a batch.

    The direction and the map may be None. `maps` are each cloud's `window_maps`, if they were made beforehand.
    """
    blocks: deque[list[Window]] = deque()

    def inputs() -> Iterator[Input]:
        for points, made in zip(clouds, repeat(()) if maps is None else maps, strict=False):
            windows, angle_rad = roof_windows(points)
            blocks.append(windows)
            for number, window in enumerate(windows):
                yield look(window.points, angle_rad, made[number] if made else None)

    batch_size = batch_size or (CPU_BATCH if device_of(network) == "cpu" else GPU_BATCH)
    drawn: list[Sketch] = []
    for found in in_batches(read, inputs(), batch_size):
        drawn.append(found)
        if len(drawn) == len(blocks[0]):
            yield _joined(blocks.popleft(), drawn, threshold)
            drawn = []


def device_of(network: Any) -> str:
    """ONNX Runtime's networks have no parameters to ask, and run on the CPU."""
    return next(network.parameters()).device.type if hasattr(network, "parameters") else "cpu"


def _joined(windows: list[Window], drawn: list[Sketch], threshold: float) -> Sketch:
    """For an edge that spans windows, it is only known that its confidence passed the threshold in each."""
    if len(windows) == 1:
        return drawn[0].above(min(FAINTEST_CONFIDENCE, threshold))
    sure = [each.above(threshold) for each in drawn]
    corners, edges = join(windows, [(each.corners, each.edges) for each in sure])
    return Sketch(corners, edges, np.full(len(edges), (1 + threshold) / 2))
