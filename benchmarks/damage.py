"""Ways to break a solid, for comparing validators. Not every one succeeds every time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from roofwright.geometry.solid import Solid

Random = np.random.Generator


def _with_faces(solid: Solid, faces: list[list[list[int]]], vertices: np.ndarray | None = None) -> Solid:
    return Solid.from_faces(solid.vertices if vertices is None else vertices, faces, [1] * len(faces))


def _moved(solid: Solid, random: Random, distance_m: float) -> Solid:
    vertices, direction = solid.vertices.copy(), random.normal(size=3)
    vertices[random.choice(solid.indices)] += distance_m * direction / np.linalg.norm(direction)
    return replace(solid, vertices=vertices.round(4))


def _drop_face(solid: Solid, random: Random) -> Solid:
    faces = solid.faces
    del faces[random.integers(len(faces))]
    return _with_faces(solid, faces)


def _flip_face(solid: Solid, random: Random) -> Solid:
    faces = solid.faces
    for ring in faces[random.integers(len(faces))]:
        ring.reverse()
    return _with_faces(solid, faces)


def _repeat_face(solid: Solid, random: Random) -> Solid:
    return _with_faces(solid, [*solid.faces, solid.faces[random.integers(len(solid.surfaces))]])


def _twist_ring(solid: Solid, random: Random) -> Solid:
    faces = solid.faces
    ring = faces[random.integers(len(faces))][0]
    ring[0], ring[1] = ring[1], ring[0]
    return _with_faces(solid, faces)


def _invert(solid: Solid, _: Random) -> Solid:
    return _with_faces(solid, [[ring[::-1] for ring in face] for face in solid.faces])


def _add_copy(solid: Solid, random: Random) -> Solid:
    count, shift = len(solid.vertices), (random.uniform(0.5, 1.5) * np.ptp(solid.vertices[:, 0]), 0.37, 0.21)
    copies = [[[vertex + count for vertex in ring] for ring in face] for face in solid.faces]
    return _with_faces(solid, solid.faces + copies, np.vstack([solid.vertices, (solid.vertices + shift).round(4)]))


def _dent(solid: Solid, random: Random) -> Solid:
    """One face becomes a pyramid that points inwards, and perhaps out through the far side."""
    faces = solid.faces
    ring, *holes = faces.pop(random.integers(len(faces)))
    centre = solid.vertices[ring].mean(axis=0)
    apex = centre + random.uniform(0.1, 3) * (solid.vertices.mean(axis=0) - centre)
    for own in (ring, *holes):
        faces += [[[a, b, len(solid.vertices)]] for a, b in zip(own, own[1:] + own[:1], strict=True)]
    return _with_faces(solid, faces, np.vstack([solid.vertices, apex.round(4)]))


DAMAGES: dict[str, Callable[[Solid, Random], Solid]] = {
    "none": lambda solid, _: solid,
    "a face dropped": _drop_face,
    "a face flipped": _flip_face,
    "a face repeated": _repeat_face,
    "a ring twisted": _twist_ring,
    "inside out": _invert,
    "a second shell": _add_copy,
    "a face dented": _dent,
    "a vertex moved 5 mm": lambda solid, random: _moved(solid, random, 0.005),
    "a vertex moved 3 cm": lambda solid, random: _moved(solid, random, 0.03),
    "a vertex moved 2 m": lambda solid, random: _moved(solid, random, 2.0),
}
