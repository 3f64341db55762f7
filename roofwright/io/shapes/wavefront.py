"""Wavefront OBJ meshes in metres. Each `o` is a building. Without those, each `g` is, unless the groups touch."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.io.shapes.model import Faces, Model, model_of
from roofwright.io.text import read_text

# How close to a coordinate plane a model's lowest point is, when it was drawn standing on that plane.
STANDING_M = 1e-3


def read_obj(path: Path) -> Iterator[Model]:
    points: list[tuple[float, float, float]] = []
    objects: dict[str, Faces] = defaultdict(list)
    groups: dict[str, Faces] = defaultdict(list)
    names = {"o": "", "g": ""}
    for number, line in enumerate(read_text(path).splitlines(), 1):
        keyword, *fields = line.partition("#")[0].split() or [""]
        try:
            if keyword == "v":
                x, y, z = map(float, fields[:3])
                points.append((x, y, z))
            elif keyword == "f":
                numbers = [int(field.partition("/")[0]) for field in fields]
                face = [[index + len(points) if index < 0 else index - 1 for index in numbers]]
                objects[names["o"]].append(face)
                groups[names["g"]].append(face)
            elif keyword in names:
                names[keyword] = " ".join(fields)
        except ValueError as error:
            raise RoofwrightError(
                f"Line {number} of {path} is {line[:60]!r}. Write vertices as `v 1.5 2 3` and faces as `f 1 2 3`."
            ) from error
    if not objects:
        raise RoofwrightError(f"{path} has no faces (`f` lines). Give a mesh, not a wireframe or points.")
    vertices = _upright(np.array(points, dtype=np.float64).reshape(-1, 3))
    if len(objects) == 1 and _stand_apart(groups, points):
        objects = groups
    for name, faces in objects.items():
        # Exporters call every lone object "Cube" or "Mesh", so the file's name says more.
        label = path.stem if len(objects) == 1 or not name else name
        yield model_of(label, label, vertices, faces)


def _stand_apart(groups: dict[str, Faces], points: list[tuple[float, float, float]]) -> bool:
    """Groups are buildings in some files, and the roofs and walls of one building in others."""
    corners = [
        {points[index] for (ring,) in faces for index in ring if 0 <= index < len(points)} for faces in groups.values()
    ]
    return len(set().union(*corners)) == sum(map(len, corners))


def _upright(vertices: np.ndarray) -> np.ndarray:
    """OBJ does not say which way is up. It is z, unless the model stands on y = 0 and not on z = 0."""
    _, lowest_y, lowest_z = vertices.min(axis=0, initial=np.inf)
    if abs(lowest_y) < STANDING_M and lowest_z < -1:
        return vertices[:, [0, 2, 1]] * (1, -1, 1)
    return vertices
