"""The network on ONNX Runtime. It has the layers of `model`, under the same names, and takes one roof at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from roofwright.geometry.sketch import Sketch
from roofwright.nets.arrays import cell_places, sinusoids
from roofwright.nets.attention_graphs import Attention, decoder_layer, encoder_layer, sample
from roofwright.nets.bwformer.corners import Corners, lift_corners, strongest_peaks
from roofwright.nets.bwformer.decode import sketches_of
from roofwright.nets.bwformer.edges import Pairs, judge_edges
from roofwright.nets.bwformer.settings import CELL_OCTAVES, NetworkSettings
from roofwright.nets.bwformer.surface import IMAGE_CHANNELS, Surface
from roofwright.nets.graphs import Graph, Value


class OnnxBWFormer:
    def __init__(self, graph: Graph, settings: NetworkSettings) -> None:
        self.settings = settings
        self._maps = graph.compiled(*_maps(graph, settings))
        read = graph.compiled(sample(graph, graph.input(1, None, None, None), graph.input(1, None, None, 2)))
        self._corners = _corner_decoder(graph, settings, read)
        self._edges = _edge_decoder(graph, settings, read)

    def sketches(self, surfaces: Sequence[Surface]) -> list[Sketch]:
        """Each roof goes through alone, so that no other can change a digit of it."""
        return [each for surface in surfaces for each in sketches_of([surface], *self._decoded(surface))]

    def _decoded(self, surface: Surface) -> tuple[Corners, Pairs]:
        heat, highest, lines, offsets, *values = self._maps(surface.image[None])
        most, planes = self.settings.plan_corners, surface.planes[None]
        corners = lift_corners(self._corners, strongest_peaks(heat, highest, offsets, most), values, planes)
        return corners, judge_edges(self._edges, corners, most, lines, values, planes)[1]


def _maps(graph: Graph, settings: NetworkSettings) -> list[Value]:
    """Heat, the hottest cell around each, lines, offsets, and the maps that the decoders attend to."""
    image = graph.input(1, settings.size_px, settings.size_px, IMAGE_CHANNELS)
    levels = _features(graph, settings, graph.op("Transpose", image, perm=(0, 3, 1, 2)))
    for k, step in enumerate(settings.dilations):
        levels[0] = graph.op("Add", levels[0], _convolution(graph, levels[0], f"dilated.{k}", dilation=step))
    heat, lines, offsets = graph.op_with_outputs("Split", 3, graph.convolution(levels[0], "maps"), [1, 1, 2], axis=1)
    heat, lines = graph.op("Sigmoid", heat), graph.op("Sigmoid", lines)
    _, highest = graph.op_with_outputs("MaxPool", 2, heat, kernel_shape=(3, 3), pads=(1, 1, 1, 1))
    values = [
        graph.reshaped(graph.convolution(levels[level], f"values.{k}"), settings.heads, -1, side, side)
        for k, level in enumerate(settings.decoder_levels)
        for side in [_side(settings, level)]
    ]
    return [heat, highest, lines, offsets, *values]


def _features(graph: Graph, settings: NetworkSettings, image: Value) -> list[Value]:
    levels = [_convolution(graph, image, "features.backbone.0", stride=2)]
    stage = _bottleneck_stage if settings.bottleneck else _plain_stage
    for k, (_, blocks) in enumerate(zip(settings.stage_widths, settings.stage_blocks, strict=False), start=1):
        levels.append(stage(graph, levels[-1], f"features.backbone.{k}", blocks))
    fine = len(settings.pyramid_widths)
    levels[fine:] = _encoded(graph, settings, levels[fine:], [_side(settings, k) for k in range(fine, len(levels))])
    for k in reversed(range(fine)):
        above = graph.doubled(graph.convolution(levels[k + 1], f"features.narrow.{k}"))
        levels[k] = _convolution(graph, graph.op("Add", levels[k], above), f"features.blend.{k}")
    return levels


def _plain_stage(graph: Graph, maps: Value, name: str, blocks: int) -> Value:
    maps = _convolution(graph, maps, f"{name}.0", stride=2)
    for k in range(1, blocks + 1):
        body = _convolution(graph, maps, f"{name}.{k}.body.0")
        maps = graph.op("Relu", graph.op("Add", _convolution(graph, body, f"{name}.{k}.body.1", active=False), maps))
    return maps


def _bottleneck_stage(graph: Graph, maps: Value, name: str, blocks: int) -> Value:
    for k in range(max(blocks, 1)):
        body = _convolution(graph, maps, f"{name}.{k}.body.0")
        body = _convolution(graph, body, f"{name}.{k}.body.1", stride=1 if k else 2)
        body = _convolution(graph, body, f"{name}.{k}.body.2", active=False)
        shortcut = maps if k else _convolution(graph, maps, f"{name}.0.shortcut", stride=2, active=False)
        maps = graph.op("Relu", graph.op("Add", body, shortcut))
    return maps


def _encoded(graph: Graph, settings: NetworkSettings, levels: list[Value], sides: list[int]) -> list[Value]:
    maps = [_convolution(graph, level, f"features.to_tokens.{k}", active=False) for k, level in enumerate(levels)]
    rows = [graph.reshaped(level, 1, settings.width, -1, order=(0, 2, 1)) for level in maps]
    tokens, cells = graph.op("Concat", *rows, axis=1), cell_places(sides)
    positions = graph.linear(graph.op("Identity", sinusoids(cells, CELL_OCTAVES)), "features.position")
    places, sizes = graph.op("Identity", cells[:, :, None, :2]), _attention(settings, sides)
    for k in range(settings.encoder_layers):
        tokens = encoder_layer(graph, f"features.encoder.{k}", sizes, tokens, positions, places)
    parts = graph.op_with_outputs("Split", len(sides), tokens, [side**2 for side in sides], axis=1)
    maps = [
        graph.reshaped(part, 1, side, side, settings.width, order=(0, 3, 1, 2))
        for part, side in zip(parts, sides, strict=True)
    ]
    for k in reversed(range(len(maps) - 1)):
        maps[k] = graph.op("Add", maps[k], graph.doubled(maps[k + 1]))
    return maps


def _corner_decoder(graph: Graph, settings: NetworkSettings, read: Callable[..., np.ndarray]) -> Any:
    kinds = {"content": graph.linear, "norm": graph.layer_norm}
    kinds |= dict.fromkeys(("offered", "position", "validity", "geometry"), graph.mlp)
    return SimpleNamespace(
        settings=settings,
        sample=read,
        height_embeddings=graph.weight("corners.height_embeddings"),
        layers=_decoder_layers(graph, settings, "corners", spots=1),
        **{name: _row_layer(graph, kind, f"corners.{name}") for name, kind in kinds.items()},
    )


def _edge_decoder(graph: Graph, settings: NetworkSettings, read: Callable[..., np.ndarray]) -> Any:
    def normed_mlp(rows: Value, name: str) -> Value:
        return graph.mlp(graph.layer_norm(rows, f"{name}.0"), f"{name}.1")

    kinds = {"content": graph.mlp, "position": graph.mlp, "validity": normed_mlp}
    kinds |= dict.fromkeys(("pair_end", "pair_way", "pair_measures", "pair_validity"), graph.linear)
    return SimpleNamespace(
        settings=settings,
        sample=read,
        layers=_decoder_layers(graph, settings, "edges", 1 if settings.midpoint_only else settings.edge_points),
        **{name: _row_layer(graph, kind, f"edges.{name}") for name, kind in kinds.items()},
    )


def _row_layer(graph: Graph, add: Callable[[Value, str], Value], name: str) -> Callable[[np.ndarray], np.ndarray]:
    """A layer that works on the last axis of an array of any shape."""
    run = graph.compiled(add(graph.input(None, None), name))
    return lambda rows: run(rows.reshape(-1, rows.shape[-1])).reshape(*rows.shape[:-1], -1)


def _decoder_layers(graph: Graph, settings: NetworkSettings, name: str, spots: int) -> list[Callable[..., np.ndarray]]:
    def with_maps(run: Callable[..., np.ndarray], *arrays: Any) -> np.ndarray:
        return run(*arrays[:-1], *arrays[-1])

    sizes = _attention(settings, [_side(settings, level) for level in settings.decoder_levels], spots)
    names = (f"{name}.layers.{k}" for k in range(settings.decoder_layers))
    return [partial(with_maps, graph.compiled(decoder_layer(graph, each, sizes))) for each in names]


def _convolution(
    graph: Graph, maps: Value, name: str, stride: int = 1, dilation: int = 1, active: bool = True
) -> Value:
    maps = graph.convolution(maps, f"{name}.0", f"{name}.1", stride, dilation)
    return graph.op("Relu", maps) if active else maps


def _attention(settings: NetworkSettings, sides: list[int], spots: int = 1) -> Attention:
    return Attention(settings.width, settings.value_width, settings.heads, settings.points, sides, spots)


def _side(settings: NetworkSettings, level: int) -> int:
    return settings.size_px // 2 ** (level + 1)
