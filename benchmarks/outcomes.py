"""What became of each building of a city, and when two accounts of one building differ."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import pyarrow.parquet as pq

from roofwright.geometry.solid import Solid
from roofwright.reconstruct.result import Reconstruction
from roofwright.store.city import City
from roofwright.store.database import open_database
from roofwright.store.results import solids_of

VOLUME_SHARE, HEIGHT_M = 0.15, 2.0  # a building that is off by more is wrong


@dataclass(frozen=True)
class Outcome:
    """Where nothing was built, the volume and the height are 0."""

    status: str
    flags: tuple[str, ...]
    volume_m3: float
    height_m: float
    roof_type: str | None
    solids: tuple[Solid, ...]

    @classmethod
    def of(cls, result: Reconstruction) -> Outcome:
        measures, solids = result.attributes, result.solids[result.lod] if result.lod else ()
        sizes = measures.volume_m3 or 0.0, measures.height_m or 0.0
        return cls(result.status, tuple(result.flags), *sizes, measures.roof_type, solids)

    @property
    def is_trusted(self) -> bool:
        return self.status == "ok" and not self.flags

    def __str__(self) -> str:
        return " ".join(
            [f"{self.volume_m3:.0f} m3 {self.height_m:.1f} m", self.roof_type or "", self.status, *self.flags]
        )


def read_outcomes(city: City) -> dict[str, Outcome]:
    with open_database(city) as database:
        rows = database.sql("FROM store.buildings").to_arrow_table().to_pylist()
    solids = defaultdict(list)
    for path in sorted((city.store / "solids").glob("*.parquet")):
        table = pq.read_table(path)
        for key, solid in zip(table.select(["building_id", "lod"]).to_pylist(), solids_of(table), strict=True):
            solids[key["building_id"], key["lod"]].append(solid)
    return {
        row["building_id"]: Outcome(
            row["status"],
            tuple(row.get("flags") or ()),
            row["volume_m3"] or 0.0,
            row["height_m"] or 0.0,
            row["roof_type"],
            tuple(solids[row["building_id"], row["lod"]]),
        )
        for row in rows
    }


def share(count: int, total: int) -> str:
    return f"{count} of {total}, {count / max(total, 1):.1%}"
