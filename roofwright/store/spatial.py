"""The common spatial functions of SQL, backed by shapely, since DuckDB's extension `spatial` is a download.

Names, arguments and meaning follow that extension, so a query carries over to a client that has it. They last as long
as a connection, and nothing of them is stored in a city.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import shapely

GEOMETRY, NUMBER, COUNT, TRUTH, TEXT = "GEOMETRY", "DOUBLE", "INTEGER", "BOOLEAN", "VARCHAR"
GEOMETRIES = "GEOMETRY[]"  # what an aggregate gathers
AS_WKB = {GEOMETRY: "BLOB", GEOMETRIES: "BLOB[]"}
ARGUMENTS = {GEOMETRY: "ST_AsWKB({}::GEOMETRY)", GEOMETRIES: "list(ST_AsWKB({}::GEOMETRY))"}
ARROW_TYPES = {NUMBER: pa.float64(), COUNT: pa.int32(), TRUTH: pa.bool_(), TEXT: pa.string(), GEOMETRY: pa.binary()}
LINE, POLYGON = 1, 2  # dimensions
QUARTER_CIRCLE_SEGMENTS = 8
SIDES = ("ST_XMin", "ST_YMin", "ST_XMax", "ST_YMax")
# DuckDB joins two tables on such comparisons by sorting them, and so tests few of the pairs in Python.
BOXES_MEET = """
    ST_XMin(_a) <= ST_XMax(_b) + {reach} AND ST_XMax(_a) + {reach} >= ST_XMin(_b)
    AND ST_YMin(_a) <= ST_YMax(_b) + {reach} AND ST_YMax(_a) + {reach} >= ST_YMin(_b)
"""
ROUNDING = 1e-6  # more than a sum of coordinates can be off


@dataclass(frozen=True)
class Function:
    """`compute` takes an array for each parameter. A test fails for shapes that lie further apart than its `reach`."""

    compute: Callable[..., Any]
    parameters: tuple[str, ...]
    result: str
    reach: str | None = None


def _length(dimension: int, shapes: np.ndarray) -> np.ndarray:
    """Of the parts that have this dimension. What two polygons share can be a mix of all three."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    return np.bincount(owners, shapely.length(parts) * (shapely.get_dimensions(parts) == dimension), len(shapes))


def _coordinate(get: Callable[[np.ndarray], np.ndarray], shapes: np.ndarray) -> np.ndarray:
    if (shapely.get_type_id(shapes) != shapely.GeometryType.POINT).any():
        raise ValueError("ST_X, ST_Y and ST_Z take points. Try ST_X(ST_Centroid(geometry))")
    values, filled = np.full(len(shapes), np.nan), ~shapely.is_empty(shapes)
    values[filled] = get(shapes[filled])
    return values


def _side(number: int, shapes: np.ndarray) -> np.ndarray:
    return shapely.bounds(shapes)[:, number]


def _one(compute: Callable[..., Any], result: str) -> Function:
    return Function(compute, (GEOMETRY,), result)


def _two(compute: Callable[..., Any], result: str, reach: str | None = None) -> Function:
    return Function(compute, (GEOMETRY, GEOMETRY), result, reach)


FUNCTIONS = {
    "ST_Area": _one(shapely.area, NUMBER),
    "ST_Length": _one(partial(_length, LINE), NUMBER),
    "ST_Perimeter": _one(partial(_length, POLYGON), NUMBER),
    "ST_Distance": _two(shapely.distance, NUMBER),
    "ST_X": _one(partial(_coordinate, shapely.get_x), NUMBER),
    "ST_Y": _one(partial(_coordinate, shapely.get_y), NUMBER),
    "ST_Z": _one(partial(_coordinate, shapely.get_z), NUMBER),
    **{name: _one(partial(_side, number), NUMBER) for number, name in enumerate(SIDES)},
    "ST_NPoints": _one(shapely.get_num_coordinates, COUNT),
    "ST_NumGeometries": _one(shapely.get_num_geometries, COUNT),
    "ST_GeometryType": _one(lambda shapes: [shape.geom_type.upper() for shape in shapes], TEXT),
    "ST_IsValid": _one(shapely.is_valid, TRUTH),
    "ST_IsEmpty": _one(shapely.is_empty, TRUTH),
    "ST_Intersects": _two(shapely.intersects, TRUTH, reach="0"),
    "ST_Contains": _two(shapely.contains, TRUTH, reach="0"),
    "ST_Within": _two(shapely.within, TRUTH, reach="0"),
    "ST_Covers": _two(shapely.covers, TRUTH, reach="0"),
    "ST_CoveredBy": _two(shapely.covered_by, TRUTH, reach="0"),
    "ST_Touches": _two(shapely.touches, TRUTH, reach="0"),
    "ST_Overlaps": _two(shapely.overlaps, TRUTH, reach="0"),
    "ST_Crosses": _two(shapely.crosses, TRUTH, reach="0"),
    "ST_Disjoint": _two(shapely.disjoint, TRUTH),
    "ST_Equals": _two(shapely.equals, TRUTH),
    "ST_DWithin": Function(shapely.dwithin, (GEOMETRY, GEOMETRY, NUMBER), TRUTH, reach=f"_c + {ROUNDING}"),
    "ST_Centroid": _one(shapely.centroid, GEOMETRY),
    "ST_PointOnSurface": _one(shapely.point_on_surface, GEOMETRY),
    "ST_Envelope": _one(shapely.envelope, GEOMETRY),
    "ST_ConvexHull": _one(shapely.convex_hull, GEOMETRY),
    "ST_Boundary": _one(shapely.boundary, GEOMETRY),
    "ST_Force2D": _one(shapely.force_2d, GEOMETRY),
    "ST_Buffer": Function(partial(shapely.buffer, quad_segs=QUARTER_CIRCLE_SEGMENTS), (GEOMETRY, NUMBER), GEOMETRY),
    "ST_Intersection": _two(shapely.intersection, GEOMETRY),
    "ST_Difference": _two(shapely.difference, GEOMETRY),
    "ST_Union": _two(shapely.union, GEOMETRY),
    "ST_Union_Agg": Function(lambda groups: list(map(shapely.union_all, groups)), (GEOMETRIES,), GEOMETRY),
    "ST_Point": Function(shapely.points, (NUMBER, NUMBER), GEOMETRY),
    "ST_MakePoint": Function(shapely.points, (NUMBER, NUMBER), GEOMETRY),
    "ST_MakeLine": _two(lambda *ends: list(map(shapely.LineString, zip(*ends, strict=True))), GEOMETRY),
    "ST_MakeEnvelope": Function(shapely.box, (NUMBER,) * 4, GEOMETRY),
    "ST_GeomFromText": Function(shapely.from_wkt, (TEXT,), GEOMETRY),
}
BUILT_IN = ("ST_AsText", "ST_AsWKB", "ST_GeomFromWKB")


def add_spatial_functions(connection: duckdb.DuckDBPyConnection, query: str) -> None:
    """Those that the query names, unless it loads the extension itself."""
    if re.search(r"(?im)(^|;)\s*LOAD\W+spatial\b", query):
        return
    words = set(re.findall(r"\w+", query.lower()))
    named = [name for name in FUNCTIONS if name.lower() in words]
    for name in dict.fromkeys([*SIDES, *named] if named else []):
        _add(connection, name, FUNCTIONS[name])


def query_error(error: duckdb.Error) -> str:
    """DuckDB's words, without the Python behind a spatial function, and with what there is in place of one."""
    if lacking := re.search(r'(?i)Function with name "?(st_\w+)"? (is not|does not)', str(error)):
        return f"There is no function {lacking[1]}. The spatial ones are {', '.join(sorted([*FUNCTIONS, *BUILT_IN]))}."
    return re.sub(r"Python exception occurred while executing the UDF[^:]*: \w+: |(?s:\s+At:\n.*)", "", str(error))


def _add(connection: duckdb.DuckDBPyConnection, name: str, function: Function) -> None:
    """A Python function of one record, with geometry as WKB, and around it a macro on GEOMETRY of any CRS."""
    kinds = dict(zip(("_a", "_b", "_c", "_d"), function.parameters, strict=False))
    record = duckdb.struct_type({field: AS_WKB.get(kind, kind) for field, kind in kinds.items()})  # type: ignore[misc]
    result = duckdb.sqltype(AS_WKB.get(function.result, function.result))
    options: dict[str, Any] = {"type": "arrow", "null_handling": "special"}
    connection.create_function(f"shapely_{name}", lambda rows: _call(function, rows), [record], result, **options)
    arguments = {field: ARGUMENTS.get(kind, "{}::" + kind).format(field) for field, kind in kinds.items()}
    body = f"shapely_{name}(struct_pack({', '.join(f'{field} := {value}' for field, value in arguments.items())}))"
    if function.reach:
        body = f"{BOXES_MEET.format(reach=function.reach)} AND {body}"
    if function.result == GEOMETRY:
        body = f"ST_GeomFromWKB({body})"
    if function.result == function.parameters[0] == GEOMETRY:  # without a CRS, a file of it would claim degrees
        body = f"ST_SetCRS({body}, coalesce(ST_CRS(_a), ''))"
    connection.execute(f"CREATE TEMP MACRO {name}({', '.join(kinds)}) AS {body}")


def _call(function: Function, rows: pa.ChunkedArray) -> pa.Array:
    """NULL where an argument is NULL, or where there is no answer, as for the distance to an empty shape."""
    columns = rows.combine_chunks().flatten()
    whole = np.logical_and.reduce([column.is_valid().to_numpy(zero_copy_only=False) for column in columns])
    values = function.compute(*map(_array, (column.filter(whole) for column in columns), function.parameters))
    if function.result == GEOMETRY:
        values = shapely.to_wkb(np.array(values, object), flavor="iso")
    unknown = np.isnan(values) if function.result == NUMBER else None
    return pa.array(values, ARROW_TYPES[function.result], mask=unknown).take(pa.array(whole.cumsum() - 1, mask=~whole))


def _array(column: pa.Array, kind: str) -> Any:
    if kind == GEOMETRIES:
        return [shapely.from_wkb(group) for group in column.to_pylist()]
    if kind == GEOMETRY:  # one side of a join or a condition is the same in row after row, and is parsed once
        encoded = column.dictionary_encode()
        return shapely.from_wkb(np.array(encoded.dictionary.to_pylist(), object))[encoded.indices.to_numpy()]
    return column.to_numpy(zero_copy_only=False)
