"""The city's footprints: two tables that agree row for row, ordered so that a tile reads only its own part."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from roofwright.io.footprint_heights import GivenHeight
from roofwright.io.footprint_table import Footprints
from roofwright.store.areas import AREA_COLUMNS
from roofwright.store.city import City
from roofwright.store.columns import read_rows, read_table, write_table
from roofwright.store.given_heights import HEIGHT, height_columns, heights_of
from roofwright.store.manifest import Box
from roofwright.store.points import spatial_order, touches
from roofwright.store.records import WHOLE_CITY
from roofwright.store.results import BUILDINGS

OUTLINES, ATTRIBUTES = "footprint_outlines", "footprint_attributes"
GROUP_ROWS = 1024
PLACE_COLUMNS = ("x0", "y0", "x1", "y1", "anchor_x", "anchor_y")
CLASH_PREFIX = "footprint_"
NUMBER = "number"  # of the feature in its file


@dataclass(frozen=True, eq=False)
class FootprintIndex:
    """Finds the footprints in any window. It holds only one box for each group of rows, so any job can carry it."""

    city: City
    group_boxes: np.ndarray
    count: int

    @classmethod
    def of(cls, city: City, boxes: np.ndarray) -> FootprintIndex:
        starts = np.arange(0, len(boxes), GROUP_ROWS)
        corners = np.fmin.reduceat(boxes[:, :2], starts), np.fmax.reduceat(boxes[:, 2:], starts)
        return cls(city, np.hstack(corners), len(boxes))

    def rows_near(self, window: Box) -> np.ndarray:
        """All the rows of the groups that touch it."""
        rows = np.flatnonzero(touches(self.group_boxes, window))[:, None] * GROUP_ROWS + np.arange(GROUP_ROWS)
        return rows[rows < self.count]

    def read(self, window: Box) -> dict[str, shapely.Geometry]:
        """The outlines whose boxes touch it."""
        if not len(rows := self.rows_near(window)):
            return {}
        table = read_rows(self.city.table(OUTLINES, WHOLE_CITY), rows, GROUP_ROWS)
        boxes = np.column_stack([table[name].to_numpy() for name in PLACE_COLUMNS[:4]])
        return _outlines(table.filter(touches(boxes, window)))


def write_footprints(city: City, footprints: Footprints) -> None:
    _write(city, *_tables(footprints))


def add_footprints(city: City, footprints: Footprints) -> int | None:
    """Store more of the same file, as if all had been read at once, and return how many there then are.

    Returns None, having written nothing, if the new ones could change the ids or the column types of the old.
    """
    try:
        old = [read_table(city.table(name, WHOLE_CITY)) for name in (OUTLINES, ATTRIBUTES)]
    except (OSError, pa.ArrowException):
        return None
    read = _tables(footprints)
    is_new = pc.invert(pc.is_in(read[0][NUMBER], old[0][NUMBER]))
    new = [table.filter(is_new) for table in read]
    if len(new[0]):
        if old[1].schema != new[1].schema or pc.any(pc.is_in(old[0]["building_id"], new[0]["building_id"])).as_py():
            return None
        _write(city, *(pa.concat_tables(pair) for pair in zip(old, new, strict=True)))
    return len(old[0]) + len(new[0])


def _tables(footprints: Footprints) -> tuple[pa.Table, pa.Table]:
    ids, wkb = pa.array(footprints.ids, pa.string()), shapely.to_wkb(footprints.outlines)
    anchors = shapely.bounds(shapely.point_on_surface(footprints.outlines))[:, :2]
    places = np.column_stack([shapely.bounds(footprints.outlines), anchors])
    heights = footprints.heights or [None] * len(ids)
    hashes = [
        hashlib.sha256(name.encode() + shape + (repr(height).encode() if height else b"")).digest()[:8]
        for name, shape, height in zip(footprints.ids, wkb, heights, strict=True)
    ]
    outlines = {
        "building_id": ids,
        "outline": pa.array(wkb, pa.binary()),
        "hash": np.frombuffer(b"".join(hashes), "<i8"),
        NUMBER: pa.array(range(len(ids)) if footprints.numbers is None else footprints.numbers, pa.int64()),
        **height_columns(heights),
    }
    outlines |= zip(PLACE_COLUMNS, places.T, strict=True)
    attributes = dict(zip(_free_names(list(footprints.attributes)), footprints.attributes.values(), strict=True))
    return pa.table(outlines), pa.table({"building_id": ids, **attributes})


def _write(city: City, outlines: pa.Table, attributes: pa.Table) -> None:
    rows = np.argsort(outlines[NUMBER].to_numpy(), kind="stable")
    x, y = (outlines[name].to_numpy() for name in PLACE_COLUMNS[4:])
    placed, unplaced = rows[np.isfinite(x[rows])], rows[~np.isfinite(x[rows])]
    order = np.append(placed[spatial_order(x[placed], y[placed])], unplaced)
    for name, table in ((OUTLINES, outlines), (ATTRIBUTES, attributes)):
        write_table(city.table(name, WHOLE_CITY), table.take(order), group_rows=GROUP_ROWS)


def read_places(city: City) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(n, 4) boxes, (n, 2) anchors, and (n,) hashes of id and outline. An empty outline's place is NaN."""
    table = read_table(city.table(OUTLINES, WHOLE_CITY), [*PLACE_COLUMNS, "hash"])
    places = np.column_stack([table[name].to_numpy() for name in PLACE_COLUMNS])
    return places[:, :4], places[:, 4:], table["hash"].to_numpy()


def read_outlines(city: City, rows: np.ndarray) -> dict[str, shapely.Geometry]:
    """Outlines in metres by id, in the order of the ids."""
    return _outlines(read_rows(city.table(OUTLINES, WHOLE_CITY), rows, GROUP_ROWS)) if len(rows) else {}


def read_heights(city: City, rows: np.ndarray) -> dict[str, GivenHeight]:
    """By id, of those that have one."""
    if not len(rows):
        return {}
    table = read_rows(city.table(OUTLINES, WHOLE_CITY), rows, GROUP_ROWS)
    heights = zip(table["building_id"].to_pylist(), heights_of(table), strict=True)
    return {building_id: height for building_id, height in heights if height}


def have_heights(city: City) -> np.ndarray:
    """One for each row."""
    return read_table(city.table(OUTLINES, WHOLE_CITY), [HEIGHT])[HEIGHT].is_valid().to_numpy()


def read_attributes(city: City, rows: np.ndarray) -> dict[str, dict[str, object]]:
    if not len(rows):
        return {}
    table = read_rows(city.table(ATTRIBUTES, WHOLE_CITY), rows, GROUP_ROWS)
    return {row.pop("building_id"): row for row in table.to_pylist()}


def attribute_digests(city: City, groups: Iterable[np.ndarray]) -> Iterator[str]:
    """A hash of the attributes of each group of rows, wherever in the table those lie."""
    table = read_table(city.table(ATTRIBUTES, WHOLE_CITY)).combine_chunks()
    for rows in groups:
        digest = hashlib.sha256(table.schema.serialize())
        for batch in table.take(rows).sort_by("building_id").to_batches():
            digest.update(batch.serialize())
        yield digest.hexdigest()


def _outlines(table: pa.Table) -> dict[str, shapely.Geometry]:
    table = table.sort_by("building_id")
    return dict(zip(table["building_id"].to_pylist(), shapely.from_wkb(table["outline"].to_pylist()), strict=True))


def _free_names(names: Sequence[str]) -> list[str]:
    """Names that clash neither with our columns nor with each other, in SQL, which ignores case."""
    taken, free = {*BUILDINGS.names, *AREA_COLUMNS}, {}
    for name in sorted(names, key=lambda name: not name.lower().startswith(CLASH_PREFIX)):  # those keep their names
        free[name] = name
        while free[name].lower() in taken:
            free[name] = CLASH_PREFIX + free[name]
        taken.add(free[name].lower())
    return [free[name] for name in names]
