"""Reading GeoParquet, which the GDAL in pyogrio's wheels cannot."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from roofwright.io.code_pages import CodePage
from roofwright.io.footprint_attributes import plain_attributes, plain_name
from roofwright.io.footprint_file import DamagedFootprints
from roofwright.io.footprint_layers import Features

BATCH_ROWS = 16_384
SIDES = ("xmin", "ymin", "xmax", "ymax")
# For the encodings that hold coordinates in nested lists: the geometry, and how deep they nest.
NATIVE = {"polygon": (shapely.GeometryType.POLYGON, 2), "multipolygon": (shapely.GeometryType.MULTIPOLYGON, 3)}


class ParquetLayer:
    """Row groups are skipped by their bounding boxes where the file has them, and otherwise passed through."""

    number_column: str | None = None

    def __init__(self, path: Path, code_page: CodePage) -> None:
        self._path, self._code_page, self._metadata = path, code_page, pq.read_metadata(path)
        if b"geo" not in (self._metadata.metadata or {}):
            raise DamagedFootprints("it is Parquet without GeoParquet's metadata")
        self._schema = self._metadata.schema.to_arrow_schema()
        try:
            geo = json.loads(self._metadata.metadata[b"geo"])
            self._name = self._schema.field(geo["primary_column"]).name
            self._geo = geo["columns"][self._name]
            encoding, self._box_paths = self._geo["encoding"], self._geo.get("covering", {}).get("bbox", {})
        except (ValueError, KeyError, TypeError) as error:
            raise DamagedFootprints(f"its GeoParquet metadata is broken: {error!r}") from None
        if encoding not in ("WKB", *NATIVE):
            raise DamagedFootprints(f"its geometry is encoded as {encoding}, not as polygons")
        own = {*geo["columns"], *(path[0] for path in self._box_paths.values()), "__index_level_0__"}
        self._fields = [index for index, name in enumerate(self._schema.names) if name not in own]
        self.columns = [plain_name(self._schema.names[index]) for index in self._fields]
        self.crs, self.count = self._geo.get("crs", "OGC:CRS84"), self._metadata.num_rows

    def extent(self) -> tuple[float, ...] | None:
        if box := self._geo.get("bbox"):
            return (*box[:2], *box[len(box) // 2 :][:2])
        boxes = [shapely.total_bounds(shapes) for _, shapes, _ in self._batches(None) if any(shapes)]
        return (*np.nanmin(boxes, axis=0)[:2], *np.nanmax(boxes, axis=0)[2:]) if boxes else None

    def first_shapes(self, count: int) -> np.ndarray:
        return next((shapes[:count] for _, shapes, _ in self._batches(None)), np.empty(0, object))

    def touches(self, area: shapely.Geometry) -> bool:
        return any(len(numbers) for numbers, _, _ in self._batches(area))

    def read(self, area: shapely.Geometry | None) -> Features:
        batches = list(self._batches(area, is_whole=True))
        table = pa.Table.from_batches([batch for *_, batch in batches]) if batches else self._schema.empty_table()
        columns = [(table.column_names[index], table.column(index)) for index in self._fields]
        return Features(
            np.concatenate([np.empty(0, np.int64), *(numbers for numbers, _, _ in batches)]),
            shapely.force_2d(np.concatenate([np.empty(0, object), *(shapes for _, shapes, _ in batches)])),
            plain_attributes(columns, self._code_page.decode),
        )

    def _batches(
        self, area: shapely.Geometry | None, is_whole: bool = False
    ) -> Iterator[tuple[np.ndarray, np.ndarray, pa.RecordBatch]]:
        shapely.prepare(area)
        end, columns = 0, None if is_whole else [self._name]
        with pq.ParquetFile(self._path) as file:
            for index in range(file.num_row_groups):
                group = self._metadata.row_group(index)
                start, end = end, end + group.num_rows
                if area is not None and (box := self._box(group)) and not area.intersects(shapely.box(*box)):
                    continue
                for batch in file.iter_batches(BATCH_ROWS, [index], columns, use_threads=False):
                    shapes = self._shapes(batch[self._name])
                    rows = np.arange(len(shapes))
                    if area is not None:  # by their boxes, which is safe for invalid polygons
                        rows = rows[shapely.intersects(area, shapely.envelope(shapes))]
                    yield start + rows, shapes[rows], batch.take(rows)
                    start += len(batch)

    def _box(self, group: pq.RowGroupMetaData) -> list[float] | None:
        if not self._box_paths:
            return None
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
