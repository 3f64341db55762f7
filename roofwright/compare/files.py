"""A comparison as a file for a GIS."""

from __future__ import annotations

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from roofwright.compare.cities import SCHEMA, OpenComparison
from roofwright.errors import RoofwrightError, explain
from roofwright.export.features import multipolygons, wkb
from roofwright.store.columns import geo_metadata, read_table

LAYER = "changes"


def write_geopackage(path: Path, comparison: OpenComparison) -> None:
    from roofwright.export.geopackage import write_layers  # GDAL is slow to load

    layer = "MultiPolygon", SCHEMA.remove(SCHEMA.get_field_index("geometry")), map(_of_one_type, comparison.batches())
    write_layers(path, {LAYER: layer}, comparison.reference.wkt)


def write_geoparquet(path: Path, comparison: OpenComparison) -> None:
    with pq.ParquetWriter(path, SCHEMA.with_metadata(geo_metadata(comparison.reference)), compression="zstd") as writer:
        for rows in comparison.batches():
            writer.write(rows)


def read_geoparquet(path: Path) -> pa.Table:
    try:
        return read_table(path).select(SCHEMA.names).cast(SCHEMA)
    except (OSError, KeyError, pa.ArrowException) as error:
        raise RoofwrightError(
            f"{path} is no comparison ({explain(error)}). "
            "Write one with `roofwright compare OLD_CITY NEW_CITY --out FILE.parquet`."
        ) from None


def _of_one_type(rows: pa.RecordBatch) -> pa.Table:
    parts, owners = shapely.get_parts(shapely.from_wkb(rows["geometry"].to_pylist()), return_index=True)
    return pa.table(rows.drop_columns("geometry")).append_column(
        "geometry", wkb(multipolygons(parts, owners, len(rows)))
    )
