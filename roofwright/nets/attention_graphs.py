"""The layers of `attention` as graphs for ONNX Runtime, for a batch of one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from roofwright.nets.graphs import Graph, Value


@dataclass(frozen=True)
class Attention:
    """The sizes of a deformable attention. `sides` are those of its square maps, and `spots` a query's references."""

    width: int
    value_width: int
    heads: int
    points: int
    sides: Sequence[int]
    spots: int = 1


def sample(graph: Graph, maps: Value, places: Value) -> Value:
    return graph.op("GridSample", maps, graph.op("Sub", graph.op("Mul", places, 2.0), 1.0), align_corners=0)


def encoder_layer(graph: Graph, name: str, sizes: Attention, tokens: Value, positions: Value, places: Value) -> Value:
    normed = graph.layer_norm(tokens, f"{name}.norms.0")
    channels = graph.op("Transpose", graph.linear(normed, f"{name}.values"), perm=(0, 2, 1))
    levels = graph.op_with_outputs("Split", len(sizes.sides), channels, [side**2 for side in sizes.sides], axis=2)
    values = [graph.reshaped(each, sizes.heads, -1, side, side) for each, side in zip(levels, sizes.sides, strict=True)]
    seen = _deformable(graph, f"{name}.attention", sizes, graph.op("Add", normed, positions), places, values)
    return _fed(graph, name, graph.op("Add", tokens, seen), f"{name}.norms.1")


def decoder_layer(graph: Graph, name: str, sizes: Attention) -> Value:
    """Its inputs are queries, positions, a mask, references, and a map for each level."""
    queries, positions = graph.input(1, None, sizes.width), graph.input(1, None, sizes.width)
    mask, references = graph.input(1, sizes.heads, None, None), graph.input(1, None, sizes.spots, 2)
    values = [graph.input(sizes.heads, None, side, side) for side in sizes.sides]
    asked = graph.op("Add", graph.layer_norm(queries, f"{name}.norms.0"), positions)
    queries = graph.op("Add", queries, _self_attention(graph, name, sizes, asked, mask))
    asked = graph.op("Add", graph.layer_norm(queries, f"{name}.norms.1"), positions)
    seen = _deformable(graph, f"{name}.attention", sizes, asked, references, values)
    return _fed(graph, name, graph.op("Add", queries, seen), f"{name}.norms.2")


def _fed(graph: Graph, name: str, rows: Value, norm: str) -> Value:
    return graph.op("Add", rows, graph.mlp(graph.layer_norm(rows, norm), f"{name}.feed"))


def _self_attention(graph: Graph, name: str, sizes: Attention, queries: Value, mask: Value) -> Value:
    depth = sizes.width // sizes.heads
    parts = graph.reshaped(graph.linear(queries, f"{name}.mix"), -1, 3, sizes.heads, depth, order=(1, 2, 0, 3))
    asking, keys, told = graph.op_with_outputs("Split", 3, parts, axis=0)
    scores = graph.op("MatMul", graph.op("Mul", asking, depth**-0.5), graph.op("Transpose", keys, perm=(0, 1, 3, 2)))
    heard = graph.op("MatMul", graph.op("Softmax", graph.op("Add", scores, mask)), told)
    heard = graph.reshaped(graph.op("Transpose", heard, perm=(0, 2, 1, 3)), 1, -1, sizes.width)
    return graph.linear(heard, f"{name}.mixed")


def _deformable(
    graph: Graph, name: str, sizes: Attention, queries: Value, references: Value, values: Sequence[Value]
) -> Value:
    """(1, n, width) queries with (1, n, spots, 2) references, over a (heads, c, side, side) map for each level."""
    heads, levels, points, spots = sizes.heads, len(sizes.sides), sizes.points, sizes.spots
    offsets = graph.linear(queries, f"{name}.offsets")
    offsets = graph.reshaped(offsets, -1, heads, levels, points, 1, 2, order=(2, 1, 3, 0, 4, 5))
    weights = graph.op("Softmax", graph.reshaped(graph.linear(queries, f"{name}.weights"), -1, heads, levels * points))
    weights = graph.reshaped(weights, -1, heads, levels, points, 1, 1, order=(2, 1, 4, 3, 0, 5))
    found = []
    for level, (value, side) in enumerate(zip(values, sizes.sides, strict=True)):
        places = graph.op("Add", references, graph.op("Div", graph.op("Gather", offsets, level), float(side)))
        seen = sample(graph, value, graph.reshaped(places, heads, points, -1, 2))
        seen = graph.reshaped(seen, heads, sizes.value_width // heads, points, -1, spots)
        found.append(graph.op("ReduceSum", graph.op("Mul", seen, graph.op("Gather", weights, level)), [2], keepdims=0))
    mixed = graph.reshaped(graph.op("Sum", *found), 1, sizes.value_width, -1, spots, order=(0, 2, 3, 1))
    return graph.op("ReduceMax", graph.linear(mixed, f"{name}.out"), axes=[2], keepdims=0)
