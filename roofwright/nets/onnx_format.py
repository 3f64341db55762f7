"""The few messages of onnx.proto that describe a graph, in the wire format of Protocol Buffers.

The package `onnx` writes them too, but importing it costs each worker about a second: ten times as long as loading a
network does.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

OPSET, IR_VERSION = 17, 8
FLOAT32, INT64 = 1, 7
# For each type of an attribute's value, its code and the field that holds it.
ATTRIBUTE_TYPES = {float: (1, 2), int: (2, 3), str: (3, 4), tuple: (7, 8), list: (7, 8)}
VARINT, SIZED, FOUR_BYTES = 0, 2, 5


def model(nodes: Sequence[bytes], tensors: Sequence[bytes], inputs: Sequence[bytes], outputs: Sequence[str]) -> bytes:
    graph = _message({1: nodes, 2: "network", 5: tensors, 11: inputs, 12: [_message({1: name}) for name in outputs]})
    return _message({1: IR_VERSION, 7: graph, 8: _message({2: OPSET})})


def node(kind: str, inputs: Sequence[str], outputs: Sequence[str], attributes: Mapping[str, Any]) -> bytes:
    return _message({1: inputs, 2: outputs, 4: kind, 5: [_attribute(*each) for each in attributes.items()]})


def tensor(name: str, array: np.ndarray) -> bytes:
    code, kind = (FLOAT32, "<f4") if array.dtype.kind == "f" else (INT64, "<i8")
    return _message({1: array.shape, 2: code, 8: name, 9: array.astype(kind).tobytes()})


def float_input(name: str, shape: Sequence[int | None]) -> bytes:
    sizes = _message({1: [b"" if size is None else _message({1: size}) for size in shape]})
    return _message({1: name, 2: _message({1: _message({1: FLOAT32, 2: sizes})})})


def _attribute(name: str, value: Any) -> bytes:
    code, field = ATTRIBUTE_TYPES[type(value)]
    return _message({1: name, field: value, 20: code})


def _message(fields: Mapping[int, Any]) -> bytes:
    """From the fields' numbers and values. A list or a tuple is a repeated field."""
    repeated = {number: value if isinstance(value, list | tuple) else [value] for number, value in fields.items()}
    return b"".join(_field(number, value) for number, values in repeated.items() for value in values)


def _field(number: int, value: float | str | bytes) -> bytes:
    if isinstance(value, int):
        return _varint(number << 3 | VARINT) + _varint(value)
    if isinstance(value, float):
        return _varint(number << 3 | FOUR_BYTES) + struct.pack("<f", value)
    data = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | SIZED) + _varint(len(data)) + data


def _varint(number: int) -> bytes:
    """Seven bits a byte, the lowest first. The eighth says that more follow."""
    number, data = number % 2**64, bytearray()
    while number >= 0x80:
        data.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*data, number])
