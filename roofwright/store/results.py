"""Reconstructions as the tables `buildings`, `solids`, `roof_faces` and `wireframe_edges`.

Measures are in metres. Columns named `geometry`, and the ends of edges, are in the CRS's own units.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pyarrow as pa
import shapely

from roofwright.geometry.merge import merge_solids
from roofwright.geometry.solid import ROOF_SURFACE, Solid
from roofwright.geometry.wireframe import EDGE_KINDS
from roofwright.io.crs import Reference
from roofwright.reconstruct.result import Attributes, Reconstruction
from roofwright.store.city import City
from roofwright.store.columns import arrays_of, list_column, write_table

TABLES = ("buildings", "solids", "roof_faces", "wireframe_edges")
STATUSES = ("ok", "fallback", "no_points", "failed")

_WORDS = ("status", "reason", "method", "lod", "choice")
_ARROW_TYPES = {"int": pa.int64(), "float": pa.float64(), "str": pa.string(), "bool": pa.bool_()}
_MEASURES = {field.name: _ARROW_TYPES[str(field.type).removesuffix(" | None")] for field in fields(Attributes)}
# New columns go last, since a program may read them by position.
BUILDINGS = pa.schema(
    {
        **dict.fromkeys(("building_id", "tile", "status", "reason", "method", "model_version", "lod"), pa.string()),
        **{name: kind for name, kind in _MEASURES.items() if name != "built_area_m2"},
        "geometry": pa.binary(),
        "choice": pa.string(),
        "generated_count": pa.int64(),
        "built_area_m2": pa.float64(),
        "flags": pa.list_(pa.string()),
        "survey": pa.string(),
        "survey_date": pa.date32(),
    }
)
_SOLID_ARRAYS = {  # name: type on disk, type in memory
    "vertices": (np.float64, np.float64),
    "indices": (np.int32, np.int64),
    "ring_starts": (np.int32, np.int64),
    "face_starts": (np.int32, np.int64),
    "surfaces": (np.uint8, np.uint8),
}

Units = tuple[float, float, float]


@dataclass(frozen=True)
class Result:
    building_id: str
    tile: str | None
    outline: shapely.Geometry
    reconstruction: Reconstruction
    model_version: str | None = None
    survey: str | None = None
    survey_date: dt.date | None = None


def unbuilt(building_id: str, tile: str | None, outline: shapely.Geometry, status: str, reason: str) -> Result:
    """The row of a building that never reached a reconstruction method."""
    return Result(building_id, tile, outline, Reconstruction(status, reason, "", Attributes(0, 0.0, outline.area)))


def result_tables(results: Sequence[Result], units_m: Units) -> dict[str, pa.Table]:
    return {
        "buildings": _buildings(results, units_m),
        "solids": _solids(results),
        "roof_faces": _roof_faces(results, units_m),
        "wireframe_edges": _wireframe_edges(results, units_m),
    }


def write_results(city: City, tile: str, tables: dict[str, pa.Table], reference: Reference) -> None:
    for name, table in tables.items():
        write_table(city.table(name, tile), table, reference if "geometry" in table.column_names else None)


def solids_of(table: pa.Table) -> list[Solid]:
    """One for each row of a `solids` table."""
    columns = [arrays_of(table[name], dtype) for name, (_, dtype) in _SOLID_ARRAYS.items()]
    return [Solid(vertices.reshape(-1, 3), *rest) for vertices, *rest in zip(*columns, strict=True)]


def _buildings(results: Sequence[Result], units_m: Units) -> pa.Table:
    outlines = np.array([each.outline for each in results], dtype=object)
    geometries = shapely.to_wkb(shapely.transform(outlines, lambda xy: xy / units_m[:2]))
    rows = [
        {
            "building_id": each.building_id,
            "tile": each.tile,
            **{name: getattr(each.reconstruction, name) or None for name in _WORDS},
            "model_version": each.model_version,
            **vars(each.reconstruction.attributes),
            "geometry": None if each.outline.is_empty else geometry,
            "generated_count": each.reconstruction.generated_count,
            "flags": each.reconstruction.flags,
            "survey": each.survey,
            "survey_date": each.survey_date,
        }
        for each, geometry in zip(results, geometries, strict=True)
    ]
    return pa.Table.from_pylist(rows, BUILDINGS)


def _solids(results: Sequence[Result]) -> pa.Table:
    rows = [
        (each.building_id, lod, part, solid)
        for each in results
        for lod, parts in sorted(each.reconstruction.solids.items())
        for part, solid in enumerate(parts)
    ]
    keys = {"building_id": pa.string(), "lod": pa.string(), "part": pa.int32()}
    columns = {name: pa.array([row[index] for row in rows], kind) for index, (name, kind) in enumerate(keys.items())}
    for name, (dtype, _) in _SOLID_ARRAYS.items():
        columns[name] = list_column([getattr(row[-1], name) for row in rows], dtype)
    return pa.table(columns)


def _roof_faces(results: Sequence[Result], units_m: Units) -> pa.Table:
    built = [(each, each.reconstruction.roof_faces) for each in results]
    faces = [(each, roof) for each, roof in built if roof]
    counts = [len(roof.area_m2) for _, roof in faces]
    columns = _keys([each for each, _ in faces], counts, "face")
    for name in ("slope_deg", "azimuth_deg", "area_m2"):
        values = np.concatenate([np.empty(0), *(getattr(roof, name) for _, roof in faces)])
        columns[name] = pa.array(values, mask=np.isnan(values))
    solids = [solid for each, _ in faces for solid in each.reconstruction.solids[each.reconstruction.lod or ""]]
    polygons = _roof_polygons(merge_solids(solids), units_m) if solids else np.empty(0, object)
    return pa.table(columns | {"geometry": pa.array(shapely.to_wkb(polygons, flavor="iso"), pa.binary())})


def _roof_polygons(solid: Solid, units_m: Units) -> np.ndarray:
    face_of_ring = np.repeat(np.arange(len(solid.surfaces)), np.diff(solid.face_starts))
    ring_sizes, on_roof = np.diff(solid.ring_starts), solid.surfaces[face_of_ring] == ROOF_SURFACE
    corners = solid.vertices[solid.indices[np.repeat(on_roof, ring_sizes)]] / units_m
    rings = shapely.linearrings(corners, indices=np.repeat(np.arange(on_roof.sum()), ring_sizes[on_roof]))
    return shapely.polygons(rings, indices=np.unique(face_of_ring[on_roof], return_inverse=True)[1])


def _wireframe_edges(results: Sequence[Result], units_m: Units) -> pa.Table:
    framed = [(each, each.reconstruction.wireframe) for each in results if each.reconstruction.wireframe]
    frames = [frame for _, frame in framed]
    columns = _keys([each for each, _ in framed], [len(frame.edges) for frame in frames], "edge")
    ends = np.concatenate([np.empty((0, 2, 3)), *(frame.corners[frame.edges] for frame in frames)])
    corners = np.concatenate([np.empty((0, 2), np.int64), *(frame.edges for frame in frames)]).astype(np.int32)
    columns["kind"] = pa.array(EDGE_KINDS).take(np.concatenate([np.empty(0, int), *(frame.kinds for frame in frames)]))
    columns["length_m"] = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    columns |= zip(("x1", "y1", "z1", "x2", "y2", "z2"), (ends / units_m).reshape(-1, 6).T, strict=True)
    return pa.table(columns | {"corner1": corners[:, 0], "corner2": corners[:, 1]})


def _keys(results: Sequence[Result], counts: Sequence[int], counter: str) -> dict[str, pa.Array]:
    """The building's id for each of its rows, and a column that numbers those rows from 0."""
    owners = np.repeat(np.arange(len(results)), counts)
    numbers = np.arange(len(owners)) - np.cumsum([0, *counts])[owners]
    ids = pa.array([each.building_id for each in results], pa.string())
    return {"building_id": ids.take(owners), counter: pa.array(numbers, pa.int32())}
