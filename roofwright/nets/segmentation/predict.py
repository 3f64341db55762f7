"""Running the segmentation network on ONNX Runtime, which the base install has."""

from __future__ import annotations

import numpy as np

from roofwright.nets import SEGMENTATION
from roofwright.nets.graphs import Graph, Value, building
from roofwright.nets.weight_files import read_arrays, read_header
from roofwright.segment.layers import LAYERS, SIDE_STEP, STEPS
from roofwright.segment.outputs import OUTPUTS, Network


def load(content: bytes, source: object, device: str = "cpu") -> Network:
    """It runs on the processor whatever the device: every worker reads its own part of the survey."""
    settings, _ = read_header(content, source, SEGMENTATION)
    with building(read_arrays(content), source) as graph:
        run = graph.compiled(_logits(graph, len(settings["widths"]) - 1))
        run(np.zeros((1, len(LAYERS), SIDE_STEP, SIDE_STEP))).reshape(OUTPUTS, SIDE_STEP, SIDE_STEP)
    return lambda layers: run(layers[None])[0]


def _logits(graph: Graph, halvings: int) -> Value:
    """What `SceneNetwork.forward` computes."""

    def rectified(features: Value, name: str, stride: int = 1) -> Value:
        return graph.op("Relu", graph.convolution(features, f"{name}.0", f"{name}.1", stride))

    levels = [rectified(graph.op("Div", graph.input(1, len(LAYERS), None, None), float(STEPS)), "stem")]
    for down in range(halvings):
        features = halved = rectified(levels[-1], f"downs.{down}.halve", stride=2)
        for depth in range(2 if down else 1):
            features = rectified(features, f"downs.{down}.body.{depth}")
        levels.append(graph.op("Add", halved, features))
    features = levels.pop()
    for up, fine in enumerate(reversed(levels)):
        coarse = graph.doubled(graph.convolution(features, f"ups.{up}.narrow"))
        features = rectified(graph.op("Add", fine, coarse), f"ups.{up}.body")
    return graph.convolution(features, "head")
