"""Wavefront OBJ meshes in metres. Each `o` is a building, and a file without any is one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.io.shapes.model import Model, model_of
from roofwright.io.text import read_text

# How close to a coordinate plane a model's lowest point is, when it was drawn standing on that plane.
STANDING_M = 1e-3


def read_obj(path: Path) -> Iterator[Model]:
    points: list[tuple[float, float, float]] = []
    objects: dict[str, list[list[list[int]]]] = defaultdict(list)
    name = ""
    for number, line in enumerate(read_text(path).splitlines(), 1):
        keyword, *fields = line.partition("#")[0].split() or [""]
        try:
            if keyword == "v":
                x, y, z = map(float, fields[:3])
                points.append((x, y, z))
            elif keyword == "f":
                ring = [int(field.partition("/")[0]) for field in fields]
                objects[name].append([[index + len(points) if index < 0 else index - 1 for index in ring]])
            elif keyword == "o":
                name = " ".join(fields)
        except ValueError as error:
            raise RoofwrightError(
                f"Line {number} of {path} is {line[:60]!r}. Write vertices as `v 1.5 2 3` and faces as `f 1 2 3`."
            ) from error
    if not objects:
        raise RoofwrightError(f"{path} has no faces (`f` lines). Give a mesh, not a wireframe or points.")
    vertices = _upright(np.array(points, dtype=np.float64).reshape(-1, 3))
    for name, faces in objects.items():
        # Exporters call every lone object "Cube" or "Mesh", so the file's name says more.
        label = path.stem if len(objects) == 1 or not name else name
        yield model_of(label, label, vertices, faces)


def _upright(vertices: np.ndarray) -> np.ndarray:
    """OBJ does not say which way is up. It is z, unless the model stands on y = 0 and not on z = 0."""
    _, lowest_y, lowest_z = vertices.min(axis=0, initial=np.inf)
    if abs(lowest_y) < STANDING_M and lowest_z < -1:
        return vertices[:, [0, 2, 1]] * (1, -1, 1)
    return vertices
