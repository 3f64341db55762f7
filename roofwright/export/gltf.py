"""The binary glTF container, which GLB files and 3D Tiles share."""

from __future__ import annotations

import shutil
import struct
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.geometry.render import SURFACE_COLOURS
from roofwright.geometry.solid import SURFACE_NAMES
from roofwright.io.cityjson import Json, dumps

VERTEX_BUFFER, INDEX_BUFFER = 34962, 34963
COMPONENT_TYPES = {"uint32": 5125, "float32": 5126}
ALIGNMENT = 8  # glTF asks for 4 bytes, and its tables of attributes for 8
HEADER_BYTES = 28  # of the file and of its two chunks
LARGEST_BYTES = 2**32 - 1
GAMMA = 2.2  # glTF's colours are linear


class Gltf:
    """Buffers go straight to a file. Of the rest, memory holds only the finished text."""

    def __init__(self, buffer: IO[bytes]) -> None:
        self.document: Json = {"asset": {"version": "2.0", "generator": "Roofwright"}, "scene": 0}
        self._buffer, self._lists = buffer, defaultdict[str, list[bytes]](list)
        for name, colour in zip(SURFACE_NAMES, ((SURFACE_COLOURS / 255) ** GAMMA).round(3).tolist(), strict=True):
            matte = {"baseColorFactor": [*colour, 1], "metallicFactor": 0, "roughnessFactor": 1}
            self.add("materials", {"name": name, "pbrMetallicRoughness": matte})

    def add(self, kind: str, item: Json) -> int:
        self._lists[kind].append(bytes(memoryview(dumps(item))))  # a copy, without the kilobyte that orjson reserves
        return len(self._lists[kind]) - 1

    def add_view(self, data: np.ndarray | bytes, target: int | None = None) -> int:
        content = data if isinstance(data, bytes) else data.tobytes()
        view = {"buffer": 0, "byteOffset": self._buffer.tell(), "byteLength": len(content)}
        if target:
            view["target"] = target
        self._buffer.write(content + bytes(-len(content) % ALIGNMENT))
        return self.add("bufferViews", view)

    def add_accessor(self, array: np.ndarray, bounded: bool = False) -> int:
        """Of float32 vertex data, (n,) or (n, 3), or of (n,) uint32 indices."""
        view = self.add_view(array, INDEX_BUFFER if array.dtype == np.uint32 else VERTEX_BUFFER)
        kind = "VEC3" if array.ndim == 2 else "SCALAR"
        accessor = {"bufferView": view, "componentType": COMPONENT_TYPES[array.dtype.name], "type": kind}
        bounds = {"min": array.min(axis=0).tolist(), "max": array.max(axis=0).tolist()} if bounded else {}
        return self.add("accessors", accessor | {"count": len(array)} | bounds)

    def save(self, path: Path) -> None:
        size = self._buffer.tell()
        text = bytearray(dumps(self.document | {"buffers": [{"byteLength": size}]})[:-1])
        for kind, items in self._lists.items():
            text += b',"%s":[%s]' % (kind.encode(), b",".join(items))
        text += b"}"
        text += b" " * (-(len(text) + HEADER_BYTES) % ALIGNMENT)
        if (total := HEADER_BYTES + len(text) + size) > LARGEST_BYTES:
            raise RoofwrightError(f"{path.name} would pass GLB's limit of 4 GB. Export a part, or 3D Tiles.")
        with path.open("wb") as file:
            file.write(struct.pack("<4sIII4s", b"glTF", 2, total, len(text), b"JSON"))
            file.write(text)
            file.write(struct.pack("<I4s", size, b"BIN"))
            self._buffer.seek(0)
            shutil.copyfileobj(self._buffer, file)


@contextmanager
def writing_glb(path: Path) -> Iterator[Gltf]:
    with tempfile.TemporaryFile(dir=path.parent) as buffer:
        gltf = Gltf(buffer)
        yield gltf
        gltf.save(path)


def y_up(points: np.ndarray) -> np.ndarray:
    """From axes with z up to glTF's."""
    return points[..., [0, 2, 1]] * (1, 1, -1)
