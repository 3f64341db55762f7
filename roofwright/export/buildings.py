"""Stored rows as buildings: each with its attributes and its shapes."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roofwright.geometry.merge import merge_solids
from roofwright.geometry.solid import ROOF_SURFACE, Solid
from roofwright.geometry.wireframe import EDGE_KINDS, Wireframe
from roofwright.io.cityjson import Json, Shape, dumps
from roofwright.store.results import solids_of

if TYPE_CHECKING:  # a run's workers use this module, and need no DuckDB
    from roofwright.store.snapshot import Batch

DECIMALS = 3
LEVEL_ROOF = {"slope_deg": 0.0}
NO_ATTRIBUTES = ("building_id", "tile", "geometry")


@dataclass(frozen=True)
class Building:
    """`shapes` come by rising level of detail, and then by part."""

    id: str
    attributes: Json
    shapes: list[Shape]

    @property
    def best_shapes(self) -> list[Shape]:
        return [shape for shape in self.shapes if shape.lod == self.shapes[-1].lod]

    @property
    def solid(self) -> Solid:
        """All parts of the highest level of detail as one."""
        solids = [shape.solid for shape in self.best_shapes]
        return solids[0] if len(solids) == 1 else merge_solids(solids)

    @property
    def surfaces(self) -> Iterator[tuple[int, Json]]:
        """The kind and the attributes of each face of `solid`."""
        return (surface for shape in self.best_shapes for surface in surfaces_of(shape))


def buildings_of(batch: Batch, lod: str | None = None) -> list[Building]:
    """One for each row, with no shapes if it has no solid. With `lod`, only the highest level up to that one."""
    own = batch.snapshot.own_columns
    attributes = own_attributes(batch.rows.select(own))
    given = batch.rows.drop_columns(own).to_pylist() if len(own) < batch.rows.num_columns else [{}] * len(attributes)
    shapes = shapes_of(batch.table("solids"), batch.table("roof_faces"), attributes) if batch.has_solids else {}
    return [
        Building(building_id, row | footprint, _up_to(shapes.get(building_id, []), lod))
        for (building_id, row), footprint in zip(attributes.items(), given, strict=True)
    ]


def own_attributes(buildings: pa.Table) -> dict[str, Json]:
    """Roofwright's columns by id, rounded, and without what is null."""
    rows = _rounded_rows(buildings.drop_columns(list(NO_ATTRIBUTES)))
    return dict(zip(buildings["building_id"].to_pylist(), rows, strict=True))


def shapes_of(solids: pa.Table, roof_faces: pa.Table, attributes: Mapping[str, Json]) -> dict[str, list[Shape]]:
    faces, shapes = _rounded_rows(roof_faces.select(["slope_deg", "azimuth_deg"])), defaultdict(list)
    keys = (solids[name].to_pylist() for name in ("building_id", "lod", "part"))
    for building_id, lod, part, solid in zip(*keys, solids_of(solids), strict=True):
        count = solid.surfaces.tolist().count(ROOF_SURFACE)
        # Roof faces are stored for the highest level, in this same order. The levels below it have flat roofs.
        is_highest = lod == attributes[building_id]["lod"]
        roofs = [next(faces) for _ in range(count)] if is_highest else [LEVEL_ROOF] * count
        shapes[building_id].append(Shape(part, lod, solid, roofs))
    return shapes


def surfaces_of(shape: Shape) -> Iterator[tuple[int, Json]]:
    roofs = iter(shape.roof_attributes)
    return ((kind, next(roofs) if kind == ROOF_SURFACE else {}) for kind in shape.solid.surfaces.tolist())


def edge_ends(edges: pa.Table) -> np.ndarray:
    """(n, 2, 3), in the CRS's units."""
    return np.column_stack([edges[f"{axis}{end}"].to_numpy() for end in "12" for axis in "xyz"]).reshape(-1, 2, 3)


def wireframes_of(batch: Batch) -> dict[str, Wireframe]:
    """By id, in metres."""
    edges, rows_of = batch.table("wireframe_edges"), defaultdict(list)
    for row, building_id in enumerate(edges["building_id"].to_pylist()):
        rows_of[building_id].append(row)
    ends = edge_ends(edges) * batch.snapshot.reference.units_m
    numbers = np.column_stack([edges["corner1"].to_numpy(), edges["corner2"].to_numpy()])
    kinds = np.array([EDGE_KINDS.index(kind) for kind in edges["kind"].to_pylist()], np.uint8)
    wireframes = {}
    for building_id, rows in rows_of.items():
        _, first, corners = np.unique(numbers[rows], return_index=True, return_inverse=True)
        wireframes[building_id] = Wireframe(ends[rows].reshape(-1, 3)[first], corners.reshape(-1, 2), kinds[rows])
    return wireframes


def as_text(value: object) -> str:
    """Any attribute, for a format that has no type for it."""
    if isinstance(value, bool | list | dict):
        return dumps(value).decode()
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return value.hex() if isinstance(value, bytes) else str(value)


def _up_to(shapes: list[Shape], lod: str | None) -> list[Shape]:
    if lod is None:
        return shapes
    best = max((shape.lod for shape in shapes if shape.lod <= lod), default=None)
    return [shape for shape in shapes if shape.lod == best]


def _rounded_rows(table: pa.Table) -> Iterator[Json]:
    """Without what is null."""
    columns = [pc.round(column, DECIMALS) if column.type == pa.float64() else column for column in table.columns]
    names = table.column_names
    for row in zip(*(column.to_pylist() for column in columns), strict=True):
        yield {name: value for name, value in zip(names, row, strict=True) if value is not None}
