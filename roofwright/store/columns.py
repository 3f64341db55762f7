"""Moving arrays into Parquet and out again without a Python loop over their items."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.parquet as pq

from roofwright.files import replacing
from roofwright.io.crs import Reference

WKB_POLYGON, POLYGON_HEAD, MULTIPOLYGON_HEAD = 3, 13, 22  # its type, and the bytes before the first corner


def list_column(arrays: Sequence[np.ndarray], dtype: type) -> pa.ListArray:
    """One row for each array, flattened."""
    values: np.ndarray = np.concatenate([np.empty(0, dtype), *map(np.ravel, arrays)], dtype=dtype, casting="unsafe")
    return pa.ListArray.from_arrays(np.cumsum([0, *(array.size for array in arrays)], dtype=np.int32), values)


def arrays_of(column: pa.ChunkedArray, dtype: type) -> list[np.ndarray]:
    """The inverse of `list_column`. The arrays are writable, since compiled code is typed for those alone."""
    lists = column.combine_chunks()
    values: np.ndarray = np.from_dlpack(lists.values).astype(dtype)  # to_numpy would load pandas, if it is installed
    return [values[start:end] for start, end in pairwise(lists.offsets.to_pylist())]


def first_corners(wkb: pa.Array) -> np.ndarray:
    """(n, 2) from polygons and multipolygons as DuckDB gives them, without parsing the rest. NaN for an empty one."""
    _, offsets, data = wkb.cast(pa.large_binary()).buffers()
    ends = np.frombuffer(offsets, np.int64)[wkb.offset : wkb.offset + len(wkb) + 1]
    filled = np.flatnonzero(np.diff(ends) >= MULTIPOLYGON_HEAD + 16)
    content, starts = np.frombuffer(data or b"", np.uint8), ends[filled]
    starts += np.where(content[starts + 1] == WKB_POLYGON, POLYGON_HEAD, MULTIPOLYGON_HEAD)
    corners = np.full((len(wkb), 2), np.nan)
    corners[filled] = content[starts[:, None] + np.arange(16)].view("<f8")
    return corners


def write_table(path: Path, table: pa.Table, reference: Reference | None = None, group_rows: int | None = None) -> None:
    """With a reference, the WKB column `geometry` is declared as GeoParquet prescribes."""
    if reference:
        table = table.replace_schema_metadata(geo_metadata(reference))
    texts = [field.name for field in table.schema if field.type == pa.string()]
    with replacing(path) as draft:
        pq.write_table(table, draft, group_rows, compression="lz4", use_dictionary=texts, write_statistics=texts)


def geo_metadata(reference: Reference) -> dict[str, bytes]:
    geometry: dict[str, object] = {"encoding": "WKB", "geometry_types": [], "crs": reference.projjson}
    return {"geo": orjson.dumps({"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": geometry}})}


def read_table(path: Path, columns: Sequence[str] | None = None) -> pa.Table:
    with pq.ParquetFile(path) as file:
        return file.read(columns, use_threads=False)


def read_rows(path: Path, rows: np.ndarray, group_rows: int) -> pa.Table:
    """Rows by number, from a file that was written in groups of `group_rows`."""
    groups, slots = np.unique(rows // group_rows, return_inverse=True)
    with pq.ParquetFile(path) as file:
        table = file.read_row_groups(groups.tolist(), use_threads=False)
    return table.take(slots * group_rows + rows % group_rows)


def row_count(path: Path) -> int:
    return pq.read_metadata(path).num_rows
