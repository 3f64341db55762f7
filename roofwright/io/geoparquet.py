"""Reading GeoParquet, which the GDAL in pyogrio's wheels cannot."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from roofwright.io.footprint_layers import Features

BATCH_ROWS = 16_384
SIDES = ("xmin", "ymin", "xmax", "ymax")
# For the encodings that hold coordinates in nested lists: the geometry, and how deep they nest.
NATIVE = {"polygon": (shapely.GeometryType.POLYGON, 2), "multipolygon": (shapely.GeometryType.MULTIPOLYGON, 3)}


class ParquetLayer:
    """Row groups are skipped by their bounding boxes where the file has them, and otherwise passed through."""

    number_column: str | None = None

    def __init__(self, path: Path) -> None:
        self._path, self._metadata = path, pq.read_metadata(path)
        if b"geo" not in (self._metadata.metadata or {}):
            raise ValueError("it is Parquet without GeoParquet's metadata")
        geo = json.loads(self._metadata.metadata[b"geo"])
        self._name = geo["primary_column"]
        self._geo = geo["columns"][self._name]
        if self._geo["encoding"] not in ("WKB", *NATIVE):
            raise ValueError(f"its geometry is encoded as {self._geo['encoding']}, not as polygons")
        self._box_paths = self._geo.get("covering", {}).get("bbox", {})
        own = {*geo["columns"], *(path[0] for path in self._box_paths.values()), "__index_level_0__"}
        self.columns = [name for name in self._metadata.schema.to_arrow_schema().names if name not in own]
        self.crs, self.count = self._geo.get("crs", "OGC:CRS84"), self._metadata.num_rows

    def extent(self) -> tuple[float, ...] | None:
        if box := self._geo.get("bbox"):
            return (*box[:2], *box[len(box) // 2 :][:2])
        boxes = [shapely.total_bounds(shapes) for _, shapes, _ in self._batches(None, []) if any(shapes)]
        return (*np.nanmin(boxes, axis=0)[:2], *np.nanmax(boxes, axis=0)[2:]) if boxes else None

    def touches(self, area: shapely.Geometry) -> bool:
        return any(len(numbers) for numbers, _, _ in self._batches(area, []))

    def read(self, area: shapely.Geometry | None) -> Features:
        batches, schema = list(self._batches(area, self.columns)), self._metadata.schema.to_arrow_schema()
        attributes = {
            name: pa.chunked_array([batch[name] for *_, batch in batches], schema.field(name).type)
            for name in self.columns
        }
        return Features(
            np.concatenate([np.empty(0, np.int64), *(numbers for numbers, _, _ in batches)]),
            shapely.force_2d(np.concatenate([np.empty(0, object), *(shapes for _, shapes, _ in batches)])),
            {
                name: c.cast(c.type.value_type) if pa.types.is_dictionary(c.type) else c
                for name, c in attributes.items()
            },
        )

    def _batches(
        self, area: shapely.Geometry | None, columns: list[str]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, pa.RecordBatch]]:
        shapely.prepare(area)
        end = 0
        with pq.ParquetFile(self._path) as file:
            for index in range(file.num_row_groups):
                group = self._metadata.row_group(index)
                start, end = end, end + group.num_rows
                if area is not None and (box := self._box(group)) and not area.intersects(shapely.box(*box)):
                    continue
                for batch in file.iter_batches(BATCH_ROWS, [index], [self._name, *columns], use_threads=False):
                    shapes = self._shapes(batch[self._name])
                    rows = np.arange(len(shapes))
                    if area is not None:  # by their boxes, which is safe for invalid polygons
                        rows = rows[shapely.intersects(area, shapely.envelope(shapes))]
                    yield start + rows, shapes[rows], batch.take(rows)
                    start += len(batch)

    def _box(self, group: pq.RowGroupMetaData) -> list[float] | None:
        columns = {column.path_in_schema: column for column in map(group.column, range(group.num_columns))}
        sides = [columns.get(".".join(self._box_paths.get(side, ()))) for side in SIDES]
        ranges = [side.statistics for side in sides if side and side.statistics and side.statistics.has_min_max]
        return [ranges[0].min, ranges[1].min, ranges[2].max, ranges[3].max] if len(ranges) == len(SIDES) else None

    def _shapes(self, column: pa.Array) -> np.ndarray:
        column = getattr(column, "storage", column)
        if self._geo["encoding"] == "WKB":
            return shapely.from_wkb(column.to_numpy(zero_copy_only=False), on_invalid="fix")
        (kind, depth), offsets = NATIVE[self._geo["encoding"]], []
        for _ in range(depth):
            offsets.append(column.offsets.to_numpy())
            column = column.values
        xy = np.column_stack([column.field(axis).to_numpy(zero_copy_only=False) for axis in "xy"])
        return shapely.from_ragged_array(kind, xy, offsets[::-1])
