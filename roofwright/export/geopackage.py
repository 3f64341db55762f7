"""GeoPackage: a layer each for buildings, their outlines, their surfaces and their roof edges, streamed to GDAL."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import pyarrow as pa
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from roofwright.errors import RoofwrightError
from roofwright.export.buildings import as_text, buildings_of, edge_ends
from roofwright.export.features import face_polygons, semantics, shells, wkb
from roofwright.export.job import Export
from roofwright.store.snapshot import Batch, free_name

Rows = Callable[[Batch, Export], pa.Table]
# The version that every GIS of the last years opens without a warning.
VERSION = "1.3"


def write(path: Path, export: Export) -> None:
    layers: dict[str, tuple[str, Rows]] = {
        "buildings": ("MultiPolygon Z", _buildings),
        "outlines": ("MultiPolygon", _outlines),
        "surfaces": ("Polygon Z", _surfaces),
        "wireframe_edges": ("LineString Z", _edges),
    }
    named = path.with_suffix(".gpkg")  # as GDAL insists
    for layer, (geometry_type, rows) in layers.items():
        _write_layer(named, layer, geometry_type, (rows(batch, export) for batch in export.selection), export)
    named.replace(path)


def _write_layer(path: Path, layer: str, geometry_type: str, tables: Iterator[pa.Table], export: Export) -> None:
    first, raised = next(tables), list[BaseException]()

    def batches() -> Iterator[pa.RecordBatch]:
        yield from first.to_batches()
        try:
            for table in tables:
                yield from table.to_batches()
        except (Exception, KeyboardInterrupt) as error:  # which would not find its way back through GDAL
            raised.append(error)

    names = {"FID": free_name("fid", first.column_names), "GEOMETRY_NAME": free_name("geom", first.column_names)}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.write_arrow(
                pa.RecordBatchReader.from_batches(first.schema, batches()),
                path,
                layer=layer,
                driver="GPKG",
                geometry_name="geometry",
                geometry_type=geometry_type,
                crs=export.reference.wkt,
                dataset_options={"VERSION": VERSION},
                layer_options=names,
            )
    except (DataLayerError, DataSourceError) as error:
        raise RoofwrightError(f"{path.name} cannot be written ({error}). Check that the disk has room.") from None
    if raised:
        raise raised[0]


def _buildings(batch: Batch, export: Export) -> pa.Table:
    geometries = shells(buildings_of(batch, export.options.lod), export.reference.units_m)
    return _attributes(batch).append_column("geometry", wkb(geometries))


def _outlines(batch: Batch, export: Export) -> pa.Table:
    parts, owners = shapely.get_parts(shapely.from_wkb(batch.rows["geometry"].to_pylist()), return_index=True)
    return _attributes(batch).append_column("geometry", wkb(shapely.multipolygons(parts, indices=owners)))


def _surfaces(batch: Batch, export: Export) -> pa.Table:
    buildings = buildings_of(batch, export.options.lod)
    polygons, owners = face_polygons(buildings, export.reference.units_m)
    table = pa.Table.from_struct_array(semantics(buildings).flatten())
    return table.add_column(0, "building_id", batch.rows["building_id"].take(owners)).append_column(
        "geometry", wkb(polygons)
    )


def _edges(batch: Batch, export: Export) -> pa.Table:
    edges = batch.table("wireframe_edges")
    lines = shapely.linestrings(edge_ends(edges))
    return edges.select(["building_id", "edge", "kind", "length_m"]).append_column("geometry", wkb(lines))


def _attributes(batch: Batch) -> pa.Table:
    """GeoPackage has no lists, records or times of day, so those become text."""
    table = batch.rows.drop_columns("geometry")
    for index, field in enumerate(table.schema):
        if pa.types.is_nested(field.type) or pa.types.is_time(field.type):
            texts = [None if value is None else as_text(value) for value in table[index].to_pylist()]
            table = table.set_column(index, field.name, pa.array(texts, pa.string()))
    return table
