"""The buildings that meet the page's filters, as a list to step through and as a mask for the 3D view."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from roofwright.io.cityjson import Json
from roofwright.segment.flags import FLAGS
from roofwright.store.snapshot import Selection
from roofwright.viewer import scales
from roofwright.viewer.blocks import Block
from roofwright.viewer.changes import Changes

PAGE_ROWS = 50
# `position` numbers what is drawn, from 1. A footprint on no tile has none.
LISTED = """
    SELECT
        building_id, position, status, {flags} AS flags, roof_type, height_m, rmse_m, footprint_area_m2 AS area_m2,
        lod IS NOT NULL AS is_built, change, volume_change_m3
    FROM store.buildings
    LEFT JOIN (SELECT building_id, {position} AS position FROM {selection}) USING (building_id)
    LEFT JOIN changes USING (building_id)
    UNION ALL BY NAME FROM blocks
"""
SHOWN = "building_id, status, flags, height_m, rmse_m, volume_change_m3, heading"
CHANGE_COLUMNS = {"building_id": pa.string(), "change": pa.string(), "volume_change_m3": pa.float64()}
BLOCK_COLUMNS = {"position": pa.int64(), "status": pa.string(), "height_m": pa.float64(), "area_m2": pa.float64()}
FILTERS = {
    "text": "contains(lower(building_id), lower($text))",
    "status": "status = $status",
    "flag": "CASE $flag WHEN 'any' THEN len(flags) > 0 WHEN 'none' THEN len(flags) = 0 ELSE $flag IN flags END",
    "roof_type": "roof_type = $roof_type",
    "change": "CASE $change WHEN 'any' THEN change NOT IN ('unchanged', 'unknown') ELSE change = $change END",
    "min_height_m": "height_m >= $min_height_m",
    "max_height_m": "height_m <= $max_height_m",
    "min_rmse_m": "rmse_m >= $min_rmse_m",
    "max_rmse_m": "rmse_m <= $max_rmse_m",
}
LARGEST = "is_built DESC, area_m2 DESC"
# For each order, the heading that a row stands under, and how rows are sorted.
ORDERS = {
    "flag": ("flags[1]", f"list_position({list(FLAGS)}, heading), heading, {LARGEST}"),
    "change": ("change", f"list_position({list(scales.CHANGE)}, heading), abs(volume_change_m3) DESC"),
    "fit": ("NULL", "rmse_m DESC"),
    "height": ("NULL", "height_m DESC"),
    "area": ("NULL", LARGEST),
}
BEST_MATCH = "NULL", "building_id <> $text, NOT starts_with(building_id, $text), is_built DESC"


class BadQuestion(ValueError):
    pass


class Listing:
    def __init__(self, selection: Selection, blocks: Sequence[Block], changes: Changes) -> None:
        self._snapshot, self._drawn_count = selection.snapshot, len(selection) + len(blocks)
        change_rows = [row | {"building_id": name} for name, row in changes.by_id.items()]
        block_rows = [
            {"building_id": each.id, "position": position, "area_m2": each.plan_m.area}
            | {"status": each.status, "height_m": each.height_m, **(each.change or {})}
            for position, each in enumerate(blocks, len(selection) + 1)
        ]
        self._snapshot.keep(
            "listed",
            LISTED.format(flags=self._snapshot.flags, position=selection.position, selection=selection.table),
            changes=pa.Table.from_pylist(change_rows, pa.schema(CHANGE_COLUMNS)),
            blocks=pa.Table.from_pylist(block_rows, pa.schema(CHANGE_COLUMNS | BLOCK_COLUMNS)),
        )

    def choices(self) -> Json:
        """For each filter that is a choice, how many buildings have each value, in the order of the legends."""
        scale_of: dict[str, Mapping[str, object]] = {
            "status": scales.SHOWN_STATUS,
            "flag": FLAGS,
            "roof_type": scales.ROOF_TYPE,
            "change": scales.CHANGE,
        }
        found = {}
        for name, scale in scale_of.items():
            values = f"SELECT {'unnest(flags)' if name == 'flag' else name} AS value FROM listed"
            order = f"list_position({list(scale)}, value), value"
            found[name] = self._snapshot.rows(
                f"SELECT value, count(*) AS count FROM ({values}) WHERE value NOT NULL GROUP BY value ORDER BY {order}"
            )
        return found

    def page(self, asked: Mapping[str, str]) -> Json:
        """The number of all that match, and the rows from `offset` on, or the page that lists the building `around`.

        `previous` is the offset of the page before it. Ids that hold a `text` come best match first.
        """
        where, values = _conditions(asked)
        if (order := asked.get("order", "flag")) not in ORDERS or not asked.get("offset", "0").isdecimal():
            raise BadQuestion(f"The order must be one of {', '.join(ORDERS)}, and the offset a whole number.")
        heading, sorting = BEST_MATCH if "text" in values else ORDERS[order]
        if order == "flag" and "text" not in values and values.get("flag") in FLAGS:
            heading = "$flag"
        (found,) = self._snapshot.rows(f"SELECT count(*) AS count FROM listed WHERE {where}", **values)
        source = f"FROM (SELECT *, {heading}::VARCHAR AS heading FROM listed WHERE {where})"
        ordered, offset = f"ORDER BY {sorting}, building_id", min(int(asked.get("offset", 0)), found["count"])
        if "around" in asked:
            numbered = f"SELECT row_number() OVER ({ordered}) - 1 AS place {source} QUALIFY building_id = $around"
            for row in self._snapshot.rows(numbered, around=asked["around"], **values):
                offset = row["place"] - row["place"] % PAGE_ROWS
        rows = self._snapshot.rows(f"SELECT {SHOWN} {source} {ordered} LIMIT {PAGE_ROWS} OFFSET {offset}", **values)
        return found | {"offset": offset, "previous": max(offset - PAGE_ROWS, 0), "rows": rows}

    def mask(self, asked: Mapping[str, str]) -> bytes:
        """A byte for each position, from 0, which is 1 if that building matches."""
        where, values = _conditions(asked)
        found = self._snapshot.table(f"SELECT position FROM listed WHERE position NOT NULL AND {where}", **values)
        mask = np.zeros(self._drawn_count + 1, np.uint8)
        mask[found["position"].to_numpy()] = 1
        return mask.tobytes()


def _conditions(asked: Mapping[str, str]) -> tuple[str, dict[str, float | str]]:
    """SQL, and the values of its parameters."""
    try:
        values = {name: float(asked[name]) if name.endswith("_m") else asked[name] for name in FILTERS if name in asked}
    except ValueError:
        raise BadQuestion("A limit on the height or the fit must be a number.") from None
    return " AND ".join(["true", *(FILTERS[name] for name in values)]), values
