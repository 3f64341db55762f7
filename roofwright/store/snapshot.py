"""One whole state of a city's results, read from its database without the city's lock.

Nothing here looks at the inputs or at the stages' records, so any city opens: old, moved, or in the middle of a run.
"""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import shapely

from roofwright.errors import RoofwrightError
from roofwright.io.crs import Reference
from roofwright.store import areas, generated_points
from roofwright.store.building_points import read_batch
from roofwright.store.city import MANIFEST_NAME, City
from roofwright.store.columns import read_table
from roofwright.store.database import open_database, quoted, unreadable
from roofwright.store.manifest import Box
from roofwright.store.spatial import add_spatial_functions

# Memory holds one batch at a time, and a viewer waits for the first.
BATCH_ROWS = 2000
BUILT, UNBUILT = "lod IS NOT NULL", "lod IS NULL"
COLUMNS = {
    "solids": "*",
    "roof_faces": "building_id, slope_deg, azimuth_deg",
    "wireframe_edges": "*",
}


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows of the view `buildings` that belong to one tile, with `geometry` as WKB."""

    snapshot: Snapshot
    tile: str | None
    rows: pa.Table

    @property
    def has_solids(self) -> bool:
        return self.rows["lod"].null_count < self.rows.num_rows

    def table(self, name: str) -> pa.Table:
        """These buildings' rows of a table in COLUMNS. Those of one building are together, in their stored order."""
        table = self.snapshot.tile_table(name, self)
        return table.filter(pc.is_in(table["building_id"], self.rows["building_id"]))


@dataclass(frozen=True)
class Span:
    """`count` buildings of one tile, from the position `first` in a selection."""

    tile: str | None
    first: int
    count: int


@dataclass(frozen=True, eq=False)
class Selection:
    """Buildings in the order of their tiles and ids, which can be gone through any number of times."""

    snapshot: Snapshot
    table: str
    position: str
    spans: list[Span]

    def __len__(self) -> int:
        return sum(span.count for span in self.spans)

    def __iter__(self) -> Iterator[Batch]:
        return map(self.batch, self.spans)

    def across_tiles(self) -> Selection:
        """In full batches that name no tile, which is far quicker for a few buildings of each. Not for solids."""
        count = len(self)
        spans = [Span(None, first + 1, min(BATCH_ROWS, count - first)) for first in range(0, count, BATCH_ROWS)]
        return replace(self, spans=spans)

    def batch(self, span: Span) -> Batch:
        within = f"{self.position} BETWEEN {span.first} AND {span.first + span.count - 1}"
        rows = self.snapshot.table(f"FROM {self.table} WHERE {within} ORDER BY {self.position}")
        return Batch(self.snapshot, span.tile, rows.drop_columns(self.position))


class Snapshot:
    """`own_columns` are those of the view `buildings` that are not the footprints'."""

    def __init__(self, city: City, connection: duckdb.DuckDBPyConnection) -> None:
        self.city, self._connection = city, connection
        self.columns = connection.sql("FROM buildings").columns
        self.own_columns = connection.sql("FROM store.buildings").columns
        stored = connection.sql("SELECT table_name FROM duckdb_tables() WHERE schema_name = 'store'")
        self._stored = {name for (name,) in stored.fetchall()}
        if areas.TABLE in self._stored:
            self.own_columns += [name for name in areas.AREA_COLUMNS if name in self.columns]
        self._row_ranges: dict[str, dict[str | None, tuple[int, int]]] = {}
        self._selection_count = 0
        if "reference" in self._stored:
            ((wkt, plan_unit_m, height_unit_m),) = connection.sql(
                "SELECT wkt, plan_unit_m, height_unit_m FROM store.reference"
            ).fetchall()
            self.reference = Reference(wkt, plan_unit_m, height_unit_m)
        else:
            self.reference = city.read_manifest().reference

    @property
    def name(self) -> str:
        """The folder's, which need not be valid text."""
        return self.city.root.resolve().name.encode(errors="replace").decode()

    @property
    def flags(self) -> str:
        """A building's flags as SQL. They are NULL if it was built by a release that had none."""
        return "flags" if "flags" in self.own_columns else "NULL::VARCHAR[]"

    @cached_property
    def schema(self) -> pa.Schema:
        """That of every batch."""
        return self.table(f"SELECT {self._projection} FROM buildings LIMIT 0").schema

    def has_view(self, name: str) -> bool:
        """The database of an earlier release lacks some."""
        return bool(self.rows("SELECT 1 FROM duckdb_views() WHERE view_name = ?", name))

    def integers_beyond(self, lowest: int, highest: int) -> set[str]:
        """The columns of whole numbers that leave this range anywhere in the city."""
        names = [field.name for field in self.schema if pa.types.is_integer(field.type)]
        tests = ", ".join(f"bool_or({quoted(name)}::HUGEINT NOT BETWEEN {lowest} AND {highest})" for name in names)
        (found,) = self._connection.sql(f"SELECT {tests} FROM buildings").fetchall()
        return set(compress(names, found))

    def fits_reals(self, name: str) -> bool:
        """Whether every value in a column of decimals comes back whole from a 64-bit real."""
        values = (value for rows in self._distinct(name) for value in rows[0].drop_null().to_pylist())
        return all(Decimal(repr(float(value))) == value for value in values)

    def add_spatial_functions(self, query: str) -> None:
        add_spatial_functions(self._connection, query)

    def table(self, query: str, /, *parameters: object, **named: object) -> pa.Table:
        return self._connection.sql(query, params=parameters or named or None).to_arrow_table()

    def rows(self, query: str, /, *parameters: object, **named: object) -> list[dict[str, Any]]:
        return self.table(query, *parameters, **named).to_pylist()

    def keep(self, name: str, query: str, **tables: pa.Table) -> None:
        """Make a temporary table from a query, which may read tables in memory."""
        for each, table in tables.items():
            self._connection.register(each, table)
        self._connection.execute(f"CREATE TEMP TABLE {name} AS {query}")

    def stream(self, query: str) -> Iterator[pa.RecordBatch]:
        """No other query may be made until it ends."""
        return iter(self._connection.sql(query).to_arrow_reader(BATCH_ROWS))

    def select(self, conditions: Sequence[str], box: Box | None = None, columns: str | None = None) -> Selection:
        """The buildings that meet SQL conditions, and whose outline touches a box in the CRS's units.

        It holds all their columns, unless `columns` names some of `store.buildings` as SQL.
        """
        self._selection_count += 1
        table, position = f"selection_{self._selection_count}", free_name("row_position", self.columns)
        if box:
            self._connection.register("in_box", self._ids_in(box))
            conditions = [*conditions, "building_id IN (FROM in_box)"]
        where = " AND ".join(f"(\n{condition}\n)" for condition in conditions)  # which may end in a comment
        numbered = f"{columns or self._projection}, row_number() OVER (ORDER BY tile, building_id) AS {position}"
        source = "store.buildings" if columns else "buildings"
        self.keep(table, f"SELECT {numbered} FROM {source} WHERE {where} ORDER BY {position}")
        tiles = self._connection.sql(f"SELECT tile, min({position}), count(*) FROM {table} GROUP BY 1 ORDER BY 2")
        spans = [
            Span(tile, first + start, min(BATCH_ROWS, count - start))
            for tile, first, count in tiles.fetchall()
            for start in range(0, count, BATCH_ROWS)
        ]
        return Selection(self, table, position, spans)

    def building(self, building_id: str) -> Batch | None:
        rows = self.table(f"SELECT {self._projection} FROM buildings WHERE building_id = ?", building_id)
        return Batch(self, rows["tile"][0].as_py(), rows) if rows.num_rows else None

    def points(self, tile: str | None, building_id: str) -> np.ndarray | None:
        """(n, 3) in metres. They are not in the database, so None means that a run or a clean-up has taken them."""
        path = self.city.table("building_points", tile or "")
        try:
            with pq.ParquetFile(path) as file:
                groups = range(file.num_row_groups)
                ids = (file.read_row_group(group, ["building_id"])["building_id"].to_pylist() for group in groups)
                group = next(group for group, each in enumerate(ids) if building_id in each)
            return next(each.cloud.points for each in read_batch(path, group) if each.id == building_id)
        except (OSError, StopIteration, IndexError, pa.ArrowException):
            return None

    def generated_points(self, tile: str | None, building_id: str) -> np.ndarray:
        """(n, 3) in metres, or none if a run or a clean-up has taken them."""
        try:
            table = read_table(self.city.table(generated_points.TABLE, tile or ""))
        except (OSError, pa.ArrowException):
            return np.empty((0, 3))
        own = table.filter(pc.field("building_id") == building_id)
        return np.reshape(own["xyz"].to_pylist(), (-1, 3))

    def tile_table(self, name: str, batch: Batch) -> pa.Table:
        """The rows of the batch's whole tile."""
        if name not in self._stored and batch.has_solids:
            return self._solids_from_files(batch)
        if name not in self._stored:
            return pa.table({"building_id": pa.array([], pa.string())})
        # Tiles are stored one after another, so a range of rows spares reading the whole table for each.
        if name not in self._row_ranges:
            ranges = self._connection.sql(
                f"SELECT tile, min(stored.rowid), max(stored.rowid) FROM store.{name} AS stored"
                " JOIN store.buildings USING (building_id) GROUP BY tile"
            )
            self._row_ranges[name] = {tile: (first, last) for tile, first, last in ranges.fetchall()}
        first, last = self._row_ranges[name].get(batch.tile, (0, -1))
        return self.table(f"SELECT {COLUMNS[name]} FROM store.{name} WHERE rowid BETWEEN {first} AND {last}")

    @cached_property
    def _projection(self) -> str:
        """The view's columns with geometry as WKB, and as text those that no writer could take."""
        view, replaced = self._connection.sql("FROM buildings"), []
        for name, kind in zip(view.columns, map(str, view.types), strict=True):
            if kind.startswith("GEOMETRY"):
                replaced.append(f"ST_AsWKB({quoted(name)}) AS {quoted(name)}")
            elif kind == '"NULL"' or (re.search("DATE|TIME", kind) and not self._python_holds(name)):
                replaced.append(f"{quoted(name)}::VARCHAR AS {quoted(name)}")
        return f"* REPLACE ({', '.join(replaced)})"

    def _python_holds(self, name: str) -> bool:
        """Registers write an unknown date as the year 0, and an open end as infinity."""
        try:
            for rows in self._distinct(name):
                rows.to_pylist()
        except (OverflowError, ValueError):
            return False
        return True

    def _distinct(self, name: str) -> Iterator[pa.RecordBatch]:
        return self.stream(f"SELECT DISTINCT {quoted(name)} FROM buildings")

    def _solids_from_files(self, batch: Batch) -> pa.Table:
        """The first release left the solids out of the database. Its files serve while they still agree with it."""
        tile, measures = batch.tile or "", ["building_id", "lod", "volume_m3"]
        try:
            solids = read_table(self.city.table("solids", tile))
            stored = read_table(self.city.table("buildings", tile), measures).to_pylist()
        except (OSError, pa.ArrowException):
            stored = []
        wanted = {tuple(row.values()) for row in batch.rows.select(measures).to_pylist() if row["lod"]}
        if not wanted <= {tuple(row.values()) for row in stored}:
            raise RoofwrightError(
                f"The solids of tile {tile} in {self.city.root} are missing, or newer than its database. "
                "Wait for the run that is rebuilding it to end, or finish it with `roofwright run`."
            )
        return solids

    def _ids_in(self, box: Box) -> pa.Table:
        area, found = shapely.box(*box), []
        for rows in self.stream("SELECT building_id, ST_AsWKB(geometry) FROM store.buildings"):
            found.append(rows[0].filter(shapely.intersects(area, shapely.from_wkb(rows[1].to_pylist()))))
        return pa.table({"building_id": pa.chunked_array(found, pa.string())})


@contextmanager
def open_snapshot(city: City, copy: bool = False) -> Iterator[Snapshot]:
    """Even a reader keeps other programs from opening the database for writing, so one that stays takes a `copy`."""
    with ExitStack() as cleanup:
        scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="roofwright-")))
        try:
            connection = cleanup.enter_context(open_database(city))
            if copy:
                for path in (city.database, city.root / MANIFEST_NAME):
                    shutil.copyfile(path, scratch / path.name)
                connection.close()
                connection = cleanup.enter_context(open_database(City(scratch)))
            connection.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'; SET threads = 1")
            connection.execute("SET temp_directory = ?", [str(scratch / "spill")])
            snapshot = Snapshot(city, connection)
        except duckdb.Error as error:
            raise unreadable(city, error) from None
        yield snapshot


def free_name(name: str, taken: Iterable[str]) -> str:
    """A column's name that clashes with none of the footprints', in programs that ignore case."""
    lowered = {each.lower() for each in taken}
    while name in lowered:
        name += "_"
    return name
