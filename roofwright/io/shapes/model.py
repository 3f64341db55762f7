"""A building as a file gives it, before any cleaning."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pyproj

from roofwright.errors import RoofwrightError
from roofwright.geometry.solid import WALL_SURFACE, Solid
from roofwright.io.crs import reference_of

Faces = list[list[list[int]]]

NO_LOD2 = "no LoD2 geometry"
DAMAGED = "damaged geometry"


@dataclass(frozen=True, eq=False)
class Model:
    """Loose polygons in metres, all marked as walls, or the reason why there are none.

    The parts of one building have names of their own and share `building`.
    """

    name: str
    building: str
    polygons: Solid | None = None
    problem: str | None = None


def model_of(name: str, building: str, vertices: np.ndarray, faces: Faces) -> Model:
    """Faces are lists of rings of indices into (n, 3) vertices, which may belong to a whole file."""
    if not faces:
        return Model(name, building, problem=NO_LOD2)
    try:
        packed = Solid.from_faces(np.empty((0, 3)), faces, [WALL_SURFACE] * len(faces))
        used, indices = np.unique(packed.indices, return_inverse=True)
        if used[0] < 0 or not np.isfinite(vertices[used]).all() or not all(face and all(face) for face in faces):
            return Model(name, building, problem=DAMAGED)
    except (IndexError, TypeError, ValueError, OverflowError):
        return Model(name, building, problem=DAMAGED)
    return Model(
        name, building, Solid(vertices[used], indices, packed.ring_starts, packed.face_starts, packed.surfaces)
    )


@cache
def metres_per_unit(reference_system: str | None, path: Path) -> tuple[float, float, float]:
    """Along x, y and z. A reference system that is missing or unknown is taken to be in metres."""
    try:
        crs = pyproj.CRS(re.sub("^https:", "http:", reference_system or ""))
        return reference_of(crs).units_m
    except pyproj.exceptions.CRSError:
        return 1.0, 1.0, 1.0
    except RoofwrightError:
        raise RoofwrightError(f"{path} is in {crs.name}, which is no map projection. Reproject it first.") from None
