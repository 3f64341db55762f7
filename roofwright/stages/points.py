"""Input file → points: the one time that a tile is decompressed."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.io.las import read_chunks, read_header
from roofwright.stages.build import Build, Stage, Tally
from roofwright.stages.workers import Job
from roofwright.store.columns import row_count
from roofwright.store.manifest import Source
from roofwright.store.points import joined, write_points
from roofwright.store.records import Facts


class Points(Stage):
    name = "points"
    tables = ("points",)
    code = ("io/las.py", "stages/points.py", "store/points.py")

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        """Nothing comes before."""

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        source = build.manifest.tiles[tile]
        # A file that is out of reach counts as unchanged, so a city moved away from its inputs keeps its results.
        return build.stamp(source.path) or source.stamp, source.error, build.manifest.reference.units_m

    def job(self, build: Build, tile: str) -> Job:
        target = build.city.table("points", tile)
        return Job(partial(ingest, build.manifest.tiles[tile], build.manifest.reference.units_m, target))

    def tallies(self, build: Build, tile: str, facts: Facts) -> list[Tally]:
        kept = facts["source_count"] - facts["dropped_count"]
        return [Tally("points", kept, row_count(build.city.table("points", tile)))]


POINTS = Points()


def ingest(source: Source, units_m: tuple[float, float, float], target: Path) -> Facts:
    if source.error:
        raise RoofwrightError(source.error)
    chunks = list(read_chunks(Path(source.path), units_m))
    cloud, dropped_count = joined([chunk for chunk, _ in chunks]), sum(dropped for _, dropped in chunks)
    chunks.clear()
    write_points(target, cloud)
    x, y = cloud.xyz[:, 0], cloud.xyz[:, 1]
    return {
        "source_count": read_header(Path(source.path)).point_count,
        "point_count": len(cloud),
        "dropped_count": dropped_count,
        "bounds": [float(value) for value in (x.min(), y.min(), x.max(), y.max())] if len(cloud) else None,
        "class_counts": {str(code): count for code, count in enumerate(np.bincount(cloud.classes).tolist()) if count},
    }
