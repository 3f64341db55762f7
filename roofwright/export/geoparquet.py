"""GeoParquet 1.1: one row for each building, and one row group for each batch."""

from __future__ import annotations

from itertools import chain
from pathlib import Path

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from roofwright.export.features import semantics, shells, wkb
from roofwright.export.job import Export
from roofwright.store.snapshot import Batch, free_name

BOX_FIELDS = ("xmin", "ymin", "xmax", "ymax")


def write(path: Path, export: Export) -> None:
    names = {name: free_name(name, export.selection.snapshot.columns) for name in ("surfaces", "outline", "bbox")}
    common = {"encoding": "WKB", "crs": export.reference.projjson}
    extent = np.reshape(export.extent_m, (2, 3)) / export.reference.units_m
    columns = {
        "geometry": {
            **common,
            "geometry_types": ["MultiPolygon Z"],
            "bbox": extent.ravel().tolist(),
            "covering": {"bbox": {field: [names["bbox"], field] for field in BOX_FIELDS}},
        },
        names["outline"]: {**common, "geometry_types": []},
    }
    geo = orjson.dumps({"version": "1.1.0", "primary_column": "geometry", "columns": columns})
    tables = (_table(batch, export, names) for batch in export.batches())
    first = next(tables)
    with pq.ParquetWriter(path, first.schema.with_metadata({"geo": geo}), compression="zstd") as writer:
        for table in chain([first], tables):
            writer.write(table)


def _table(batch: Batch, export: Export, names: dict[str, str]) -> pa.Table:
    buildings = export.buildings_of(batch)
    geometries = shells(buildings, export.reference.units_m)
    boxes = pa.StructArray.from_arrays(
        list(shapely.bounds(geometries).T), BOX_FIELDS, mask=pa.array(shapely.is_missing(geometries))
    )
    return (
        batch.rows.drop_columns("geometry")
        .append_column("geometry", wkb(geometries))
        .append_column(names["surfaces"], semantics(buildings))
        .append_column(names["outline"], batch.rows["geometry"])
        .append_column(names["bbox"], boxes)
    )
