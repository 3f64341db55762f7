"""A tile's points as Parquet, ordered so that a neighbour reads only the row groups along its border."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from roofwright.files import replacing
from roofwright.geometry.cloud import Cloud
from roofwright.store.manifest import Box

GROUP_POINTS = 16_384
BATCH_GROUPS = 32
# In the order of a cloud's fields. Cities of format 3 and earlier lack the last two.
BYTE_COLUMNS = ("classification", "return_number", "return_count", "brightness", "greenness")
CLASSES_SCHEMA = pa.schema({"classification": pa.uint8(), "doubt": pa.uint8()})
DAY = "day"  # which those of format 4 and earlier lack
SCHEMA = pa.schema({**dict.fromkeys("xyz", pa.float64()), **dict.fromkeys(BYTE_COLUMNS, pa.uint8()), DAY: pa.uint16()})
CURVE_BITS = 8  # a curve through 256 × 256 cells has 16-bit keys, which NumPy sorts in linear time
CURVE_SAMPLES = 4096

NO_POINTS = Cloud(np.empty((0, 3)), *(np.empty(0, np.uint8) for _ in BYTE_COLUMNS))


def joined(clouds: Sequence[Cloud]) -> Cloud:
    if len(clouds) == 1:
        return clouds[0]
    columns = (vars(cloud).values() for cloud in (NO_POINTS, *clouds))
    return Cloud(*map(np.concatenate, zip(*columns, strict=True)))


def spatial_order(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Indices that put (n,) positions along a Z-order curve."""
    if not len(x):
        return np.empty(0, np.int64)
    cells = np.arange(2**CURVE_BITS)
    spread = np.sum([(cells >> bit & 1) << 2 * bit for bit in range(CURVE_BITS)], axis=0).astype(np.uint16)
    return np.argsort(spread[_curve_cells(x)] | spread[_curve_cells(y)] << 1, kind="stable")


def write_points(path: Path, clouds: Iterable[Cloud]) -> None:
    """Each cloud in its own spatial order."""
    options = {"compression": "lz4", "use_dictionary": [*BYTE_COLUMNS, DAY], "write_statistics": ["x", "y"]}
    with replacing(path) as draft, pq.ParquetWriter(draft, SCHEMA, **options) as writer:
        for cloud in clouds:
            order = spatial_order(cloud.xyz[:, 0], cloud.xyz[:, 1])
            for start in range(0, len(order), GROUP_POINTS):
                group = cloud[order[start : start + GROUP_POINTS]]
                labels = group.classes, group.return_number, group.return_count, group.brightness, group.greenness
                writer.write(pa.table([*group.xyz.T, *labels, group.day], schema=SCHEMA))


def write_classes(path: Path, classes: np.ndarray, doubt: np.ndarray, points_path: Path) -> None:
    """Classes to use in place of a points file's own, row for row and group for group."""
    with replacing(path) as draft, pq.ParquetWriter(draft, CLASSES_SCHEMA) as writer:
        for group in np.split(np.stack([classes, doubt]), np.cumsum(read_groups(points_path)[1])[:-1], axis=1):
            writer.write(pa.table(list(group), schema=CLASSES_SCHEMA))


def read_groups(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The (n, 4) boxes of a file's row groups, and their (n,) numbers of points."""
    return _groups(pq.read_metadata(path))


def read_points(path: Path, window: Box, classes_path: Path | None = None) -> Iterator[tuple[Cloud, np.ndarray]]:
    """The points inside a window with their row numbers, in the file's order and in batches."""
    with ExitStack() as files:
        file = files.enter_context(pq.ParquetFile(path))
        classes_file = files.enter_context(pq.ParquetFile(classes_path)) if classes_path else None
        boxes, sizes = _groups(file.metadata)
        touched, ends = np.flatnonzero(touches(boxes, window)), np.cumsum(sizes)
        for start in range(0, len(touched), BATCH_GROUPS):
            groups = touched[start : start + BATCH_GROUPS].tolist()
            table = file.read_row_groups(groups, use_threads=False)
            x, y, z, *labels = (column.to_numpy() for column in table.columns)
            rows = np.concatenate([np.arange(ends[group] - sizes[group], ends[group]) for group in groups])
            kept = np.flatnonzero(inside(x, y, window))
            days = {DAY: labels.pop()[kept]} if DAY in table.column_names else {}
            cloud = Cloud(np.column_stack([x[kept], y[kept], z[kept]]), *(label[kept] for label in labels), **days)
            if classes_file:
                ours = classes_file.read_row_groups(groups, use_threads=False)
                found = (column.to_numpy()[kept] for column in ours.columns)
                cloud = replace(cloud, **dict(zip(("classes", "doubt"), found, strict=False)))
            yield cloud, rows[kept]


def inside(x: np.ndarray, y: np.ndarray, window: Box) -> np.ndarray:
    return (x >= window[0]) & (x <= window[2]) & (y >= window[1]) & (y <= window[3])


def touches(boxes: np.ndarray, window: Box) -> np.ndarray:
    """Which of (n, 4) boxes do."""
    x0, y0, x1, y1 = boxes.T
    return (x0 <= window[2]) & (y0 <= window[3]) & (x1 >= window[0]) & (y1 >= window[1])


def _curve_cells(values: np.ndarray) -> np.ndarray:
    """The curve spans all but the outermost few, so that a stray far away does not squeeze the rest into one cell."""
    sample = np.sort(values[:: len(values) // CURVE_SAMPLES + 1])
    low, high = sample[len(sample) // 200], sample[-1 - len(sample) // 200]
    scaled = values - low
    scaled *= 2**CURVE_BITS / (high - low + 1e-3)
    return np.clip(scaled, 0, 2**CURVE_BITS - 1, out=scaled).astype(np.uint8)


def _groups(metadata: pq.FileMetaData) -> tuple[np.ndarray, np.ndarray]:
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    spans = [(group.column(0).statistics, group.column(1).statistics) for group in groups]
    boxes = np.reshape([(x.min, y.min, x.max, y.max) for x, y in spans], (-1, 4))
    return boxes, np.array([group.num_rows for group in groups], np.int64)
