"""A tile's points as Parquet, ordered so that a neighbour reads only the row groups along its border."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from roofwright.cloud import Cloud
from roofwright.store.files import replacing
from roofwright.store.manifest import Box

GROUP_POINTS = 16_384
BYTE_COLUMNS = ("classification", "return_number", "return_count")
SCHEMA = pa.schema([*((axis, pa.float64()) for axis in "xyz"), *((name, pa.uint8()) for name in BYTE_COLUMNS)])
CURVE_BITS = 8  # a curve through 256 × 256 cells has 16-bit keys, which NumPy sorts in linear time

NO_POINTS = Cloud(np.empty((0, 3)), *(np.empty(0, np.uint8) for _ in BYTE_COLUMNS))


def joined(clouds: Sequence[Cloud]) -> Cloud:
    if len(clouds) == 1:
        return clouds[0]
    fields = ("xyz", "classes", "return_number", "return_count")
    return Cloud(*(np.concatenate([getattr(cloud, name) for cloud in (NO_POINTS, *clouds)]) for name in fields))


def spatial_order(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Indices that put (n,) positions along a Z-order curve."""
    if not len(x):
        return np.empty(0, np.int64)
    cells = np.arange(2**CURVE_BITS)
    spread = np.sum([(cells >> bit & 1) << 2 * bit for bit in range(CURVE_BITS)], axis=0).astype(np.uint16)
    column, row = (spread[((v - v.min()) * (len(cells) / (np.ptp(v) + 1e-3))).astype(np.uint8)] for v in (x, y))
    return np.argsort(column | row << 1, kind="stable")


def write_points(path: Path, cloud: Cloud) -> None:
    order = spatial_order(cloud.xyz[:, 0], cloud.xyz[:, 1])
    options = {"compression": "lz4", "use_dictionary": BYTE_COLUMNS, "write_statistics": ["x", "y"]}
    with replacing(path) as draft, pq.ParquetWriter(draft, SCHEMA, **options) as writer:
        for start in range(0, len(order), GROUP_POINTS):
            group = cloud[order[start : start + GROUP_POINTS]]
            writer.write(
                pa.table([*group.xyz.T, group.classes, group.return_number, group.return_count], schema=SCHEMA)
            )


def write_classes(path: Path, classes: np.ndarray) -> None:
    """Classes to use in place of a points file's own, row for row and group for group."""
    with replacing(path) as draft:
        pq.write_table(pa.table({"classification": classes}), draft, row_group_size=GROUP_POINTS)


def read_points(path: Path, window: Box, classes_path: Path | None = None) -> Cloud:
    """The points inside a window, in the file's order."""
    x0, y0, x1, y1 = window
    with pq.ParquetFile(path) as file:
        groups = [index for index in range(file.num_row_groups) if _touches(file.metadata.row_group(index), window)]
        if not groups:
            return NO_POINTS
        table = file.read_row_groups(groups, use_threads=False)
    x, y, z, classes, return_number, return_count = (column.to_numpy() for column in table.columns)
    if classes_path:
        with pq.ParquetFile(classes_path) as file:
            classes = file.read_row_groups(groups, use_threads=False).column(0).to_numpy()
    kept = np.flatnonzero((x >= x0) & (x <= x1) & (y >= y0) & (y <= y1))
    return Cloud(np.column_stack([x[kept], y[kept], z[kept]]), classes[kept], return_number[kept], return_count[kept])


def _touches(group: pq.RowGroupMetaData, window: Box) -> bool:
    x, y = group.column(0).statistics, group.column(1).statistics
    return x.max >= window[0] and y.max >= window[1] and x.min <= window[2] and y.min <= window[3]
