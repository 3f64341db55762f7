"""A comparison with an older city, as the viewer shows it on the newer one."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from roofwright.compare.change import DEMOLISHED, UNCHANGED, UNKNOWN
from roofwright.errors import RoofwrightError
from roofwright.io.cityjson import Json
from roofwright.store.city import City
from roofwright.store.snapshot import Snapshot, open_snapshot

if TYPE_CHECKING:  # SciPy and Numba are slow to load, and the first view of one city needs neither
    from roofwright.compare.epoch import Epoch

MEASURES = ("change", "height_change_m", "volume_change_m3", "changed_area_m2", "reason", "old_building_id")


@dataclass(frozen=True)
class Changes:
    """`by_id` has the rows of the new city's buildings, and `others` those that name none of them.

    `old` has the old city's points, which lie `offset_m` lower. A comparison that was read from a file has none.
    """

    name: str | None = None
    by_id: dict[str, Json] = field(default_factory=dict)
    others: list[Json] = field(default_factory=list)
    taken_ids: frozenset[str] = frozenset()
    old: Epoch | None = None
    offset_m: float = 0.0


def read_changes(source: Path, snapshot: Snapshot) -> Changes:
    """From the old city's folder, or from a GeoParquet file that `roofwright compare` wrote."""
    from roofwright.compare.cities import open_comparison
    from roofwright.compare.epoch import Epoch
    from roofwright.compare.files import read_geoparquet

    old, offset_m = None, 0.0
    if source.is_file():
        table = read_geoparquet(source)
    else:
        with open_comparison(City(source), snapshot.city, progress=True) as comparison:
            table, offset_m = comparison.batches().read_all(), comparison.height_offset_m or 0.0
        with open_snapshot(City(source)) as old_snapshot:
            old = Epoch(old_snapshot, snapshot.reference)
    ids = frozenset(snapshot.table("SELECT building_id FROM store.buildings")[0].to_pylist())
    named = set(table["new_building_id"].drop_null().to_pylist())
    if 2 * len(named & ids) < len(named):
        raise RoofwrightError(
            f"Most buildings in {source} are not in {snapshot.city.root}. View the newer of the two cities that it "
            "compares, or compare them again."
        )
    by_id, others = {}, []
    # A traced block may hold several old footprints. It shows the largest of their changes.
    for row in sorted(table.to_pylist(), key=_importance):
        is_replaced = row["change"] == DEMOLISHED and row["new_building_id"] != row["building_id"]
        if row["new_building_id"] in ids and not is_replaced:
            by_id[row["new_building_id"]] = {name: row[name] for name in MEASURES}
        else:
            others.append(row)
    return Changes(source.resolve().name.encode(errors="replace").decode(), by_id, others, ids, old, offset_m)


def lost_height_m(row: Json | None) -> float | None:
    """That of a demolished building, which is drawn as a block since its neighbours would hide its outline."""
    return -(row["height_change_m"] or 0) if row and row["change"] == DEMOLISHED else None


def _importance(row: Json) -> tuple[bool, bool, float]:
    return row["change"] != UNKNOWN, row["change"] != UNCHANGED, abs(row["volume_change_m3"] or 0)
