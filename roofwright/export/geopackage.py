"""GeoPackage: a layer each for buildings, their outlines, their surfaces and their roof edges, streamed to GDAL."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from roofwright.export.buildings import as_text, edge_ends
from roofwright.export.features import SURFACE, face_polygons, multipolygons, semantics, shells, wkb
from roofwright.export.job import Export
from roofwright.store.snapshot import Batch, Snapshot, free_name

# The version that every GIS of the last years opens without a warning.
VERSION = "1.3"
INTEGER_RANGE = (-(2**63), 2**63 - 1)
LEAST_ROOM_BYTES = 2**20
KEPT_TYPES = (
    *(pa.types.is_boolean, pa.types.is_signed_integer, pa.types.is_floating),
    *(pa.types.is_binary, pa.types.is_date, pa.types.is_timestamp),
)
SURFACES = pa.schema([("building_id", pa.string()), *SURFACE])
EDGES = pa.schema({"building_id": pa.string(), "edge": pa.int32(), "kind": pa.string(), "length_m": pa.float64()})


def write(path: Path, export: Export) -> None:
    """Every layer is there with its one type of geometry, even if no building has a solid."""
    columns = _columns(export.selection.snapshot)
    layers = {
        "buildings": ("MultiPolygon Z", columns, (_buildings(batch, export, columns) for batch in export.batches())),
        "outlines": ("MultiPolygon", columns, (_outlines(batch, columns) for batch in export.batches())),
        "surfaces": ("Polygon Z", SURFACES, (_surfaces(batch, export) for batch in export.selection)),
        "wireframe_edges": ("LineString Z", EDGES, (_edges(batch, export) for batch in export.selection)),
    }
    write_layers(path, layers, export.reference.wkt)


def write_layers(path: Path, layers: Mapping[str, tuple[str, pa.Schema, Iterator[pa.Table]]], wkt: str | None) -> None:
    """Each is its type of geometry, its other columns, and tables of those that end in `geometry` as WKB."""
    # GDAL insists on the ending, and pyogrio takes a path with a ! in it for one inside an archive.
    is_plain = "!" not in str(path.parent) and str(path.parent).isprintable()
    with tempfile.TemporaryDirectory(dir=path.parent if is_plain else None) as folder:
        draft = Path(folder, "city.gpkg")
        for layer, (geometry_type, schema, tables) in layers.items():
            _write_layer(draft, layer, geometry_type, schema, tables, wkt)
        shutil.move(draft, path)


def _write_layer(
    path: Path, layer: str, geometry_type: str, schema: pa.Schema, tables: Iterator[pa.Table], wkt: str | None
) -> None:
    raised = list[BaseException]()

    def batches() -> Iterator[pa.RecordBatch]:
        try:
            for table in tables:
                yield from table.to_batches()
        except (Exception, KeyboardInterrupt) as error:  # which would not find its way back through GDAL
            raised.append(error)

    names = {"FID": free_name("fid", schema.names), "GEOMETRY_NAME": free_name("geom", schema.names)}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.write_arrow(
                pa.RecordBatchReader.from_batches(schema.append(pa.field("geometry", pa.binary())), batches()),
                path,
                layer=layer,
                driver="GPKG",
                geometry_name="geometry",
                geometry_type=geometry_type,
                crs=wkt,
                dataset_options={"VERSION": VERSION},
                layer_options=names,
            )
    except (DataLayerError, DataSourceError) as error:
        # On a full disk SQLite takes back what it wrote, and GDAL may tell only of a table that is missing.
        if shutil.disk_usage(path.parent).free < LEAST_ROOM_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
        raise OSError(f"GDAL says: {error}") from error
    if raised:
        raise raised[0]


def _buildings(batch: Batch, export: Export, columns: pa.Schema) -> pa.Table:
    geometries = shells(export.buildings_of(batch), export.reference.units_m)
    return _attributes(batch, columns).append_column("geometry", wkb(geometries))


def _outlines(batch: Batch, columns: pa.Schema) -> pa.Table:
    parts, owners = shapely.get_parts(shapely.from_wkb(batch.rows["geometry"].to_pylist()), return_index=True)
    return _attributes(batch, columns).append_column("geometry", wkb(multipolygons(parts, owners, batch.rows.num_rows)))


def _surfaces(batch: Batch, export: Export) -> pa.Table:
    buildings = export.buildings_of(batch)
    polygons, owners = face_polygons(buildings, export.reference.units_m)
    table = pa.Table.from_struct_array(semantics(buildings).flatten())
    return table.add_column(0, "building_id", batch.rows["building_id"].take(owners)).append_column(
        "geometry", wkb(polygons)
    )


def _edges(batch: Batch, export: Export) -> pa.Table:
    edges = batch.table("wireframe_edges")
    lines = shapely.linestrings(edge_ends(edges))
    return edges.select(EDGES.names).append_column("geometry", wkb(lines))


def _columns(snapshot: Snapshot) -> pa.Schema:
    """GeoPackage has no lists, records or times of day, and no numbers beyond 64 bits. Those become text."""
    too_long, fields = snapshot.integers_beyond(*INTEGER_RANGE), {}
    for field in snapshot.schema:
        if pa.types.is_unsigned_integer(field.type) and field.name not in too_long:
            fields[field.name] = pa.int64()
        elif pa.types.is_decimal(field.type) and snapshot.fits_reals(field.name):
            fields[field.name] = pa.float64()
        elif field.name != "geometry":
            fields[field.name] = field.type if any(is_kept(field.type) for is_kept in KEPT_TYPES) else pa.string()
    return pa.schema(fields)


def _attributes(batch: Batch, columns: pa.Schema) -> pa.Table:
    return pa.table([_converted(batch.rows[field.name], field.type) for field in columns], columns)


def _converted(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray | pa.Array:
    if kind != column.type:
        convert = as_text if kind == pa.string() else float if kind == pa.float64() else int
        column = pa.array([None if value is None else convert(value) for value in column.to_pylist()], kind)
    return pc.replace_substring(column, "\0", "\ufffd") if kind == pa.string() else column  # GDAL would end it there
