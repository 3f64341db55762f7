"""Samples as training code reads them, and their rows in the stored set."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.geometry.mesh import FOLIAGE
from roofwright.geometry.solid import Solid
from roofwright.geometry.wireframe import Wireframe
from roofwright.nets.height_map import Frame, HeightMap
from roofwright.simulate.shape import Shape
from roofwright.simulate.tables import FOLDER, SET, Row, part_path, read_manifest, read_part

SPLITS = ("train", "validation", "test")
_SOLID_COLUMNS = ("vertices", "indices", "ring_starts", "face_starts", "surfaces")


@dataclass(frozen=True, eq=False)
class Sample:
    """One scanned building, in metres about `origin`.

    `points` holds every return, (n, 3). `point_kinds` says what each hit, and `hidden` which ones the occlusion took.
    A labelled sample has no solid, density or pattern.
    """

    sample_id: str
    building_id: str
    split: str
    source: str
    tags: tuple[str, ...]
    origin: np.ndarray
    solid: Solid | None
    wireframe: Wireframe
    density: float | None
    pattern: str | None
    occlusion: str
    points: np.ndarray
    point_kinds: np.ndarray
    hidden: np.ndarray
    height_map: HeightMap  # of the occluded cloud

    @property
    def complete(self) -> np.ndarray:
        """The cloud as it would be with nothing in the way."""
        return self.points[self.point_kinds != FOLIAGE]

    @property
    def occluded(self) -> np.ndarray:
        return self.points[~self.hidden]


def read_samples(folder: Path | str, split: str | None = None) -> Iterator[Sample]:
    """The samples that `roofwright simulate --out FOLDER` made, or those of one split, read a few at a time."""
    if split not in (None, *SPLITS):
        raise RoofwrightError(f"There is no split {split!r}. Choose from {', '.join(SPLITS)}.")
    stage = Path(folder) / FOLDER / SET
    parts = range(read_manifest(stage)["parts"])
    return (sample_of(row) for part in parts for row in read_part(part_path(stage, part), split))


def split_of(building_id: str) -> str:
    """8:1:1, by the id alone, so that a building stays on its side whatever else a set holds."""
    tenth = int.from_bytes(hashlib.sha256(building_id.encode()).digest()[:8]) % 10
    return SPLITS[max(0, tenth - 7)]


def shape_row(shape: Shape) -> Row:
    return {
        "sample_id": shape.name,
        "building_id": shape.building,
        "split": split_of(shape.building),
        "source": shape.source,
        "tags": list(shape.tags),
        "origin": np.array(shape.origin),
        **{name: getattr(shape.solid, name, np.empty(0)) for name in _SOLID_COLUMNS},
        "corners": shape.wireframe.corners,
        "edges": shape.wireframe.edges,
        "edge_kinds": shape.wireframe.kinds,
        "points": np.empty((0, 3)) if shape.points is None else shape.points,
    }


def solid_of(row: Row) -> Solid | None:
    vertices, indices, ring_starts, face_starts, surfaces = (row[name] for name in _SOLID_COLUMNS)
    if not len(surfaces):
        return None
    return Solid(
        vertices, indices.astype(np.int64), ring_starts.astype(np.int64), face_starts.astype(np.int64), surfaces
    )


def wireframe_of(row: Row) -> Wireframe:
    return Wireframe(row["corners"], row["edges"].astype(np.int64), row["edge_kinds"])


def sample_of(row: Row) -> Sample:
    frame = Frame(**{field.name: row[field.name] for field in fields(Frame)})
    plain = ("sample_id", "building_id", "split", "source", "origin", "density", "pattern", "occlusion", "point_kinds")
    return Sample(
        **{name: row[name] for name in plain},
        tags=tuple(row["tags"]),
        solid=solid_of(row),
        wireframe=wireframe_of(row),
        points=row["points"].astype(np.float64),
        hidden=row["hidden"].astype(bool),
        height_map=HeightMap(frame, row["pixels"], row["heights_m"]),
    )
