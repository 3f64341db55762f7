"""The finished tiles → the city as CityJSONSeq."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roofwright.io.cityjson import Json, Shape, feature_line, header_line
from roofwright.solid import ROOF_SURFACE
from roofwright.stages.build import Build, CityStage, Tally
from roofwright.stages.classes import digests
from roofwright.stages.footprints import FOOTPRINTS, ownership
from roofwright.stages.solids import SOLIDS
from roofwright.stages.workers import Job
from roofwright.store.city import City
from roofwright.store.columns import read_table
from roofwright.store.files import replacing
from roofwright.store.footprints import read_attributes
from roofwright.store.records import WHOLE_CITY, Facts
from roofwright.store.results import solids_of

DECIMALS = 3
LEVEL_ROOF = {"slope_deg": 0.0}


class Exports(CityStage):
    name = "exports"
    code = ("io/cityjson.py", "stages/exports.py")

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(FOOTPRINTS, [WHOLE_CITY])

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        footprints = build.done(FOOTPRINTS, WHOLE_CITY)
        return footprints and (footprints.digest, digests(build, SOLIDS, build.tiles), build.manifest.reference)

    def job(self, build: Build, tile: str) -> Job:
        return Job(partial(_write, build))

    def files(self, city: City, tile: str) -> list[Path]:
        return [city.export]

    def tallies(self, build: Build, tile: str, facts: Facts) -> list[Tally]:
        expected = sum(build.facts(SOLIDS, each)["with_solid_count"] for each in digests(build, SOLIDS, build.tiles))
        return [Tally("features", expected, facts["feature_count"])]


EXPORTS = Exports()


def _write(build: Build) -> Facts:
    extents = {t: extent for t in digests(build, SOLIDS, build.tiles) if (extent := build.facts(SOLIDS, t)["extent"])}
    corners = np.reshape(list(extents.values()), (-1, 3))
    extent_m = [*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist()] if extents else None
    # Near the city, because some readers keep vertices in 32 bits.
    origin_m = [*np.floor(extent_m[:2]).tolist(), 0.0] if extent_m else [0.0, 0.0, 0.0]
    reference, feature_count = build.manifest.reference, 0
    with replacing(build.city.export, durable=True) as draft, draft.open("wb") as file:
        file.write(header_line(origin_m, extent_m, reference.units_m, reference.epsg))
        for lines in _in_order(build, list(extents), origin_m):
            file.write(lines)
            feature_count += lines.count(b"\n")
    return {"feature_count": feature_count}


def _in_order(build: Build, tiles: Sequence[str], origin_m: Sequence[float]) -> Iterator[bytes]:
    if not tiles or not (owned := build.shared(ownership)):
        return
    jobs = ((tile, Job(partial(tile_features, build.city, tile, owned.of(tile), origin_m))) for tile in tiles)
    early, written = {}, 0
    for tile, outcome in build.run("export", jobs, len(tiles)):
        if outcome.error:
            raise outcome.error
        early[tile] = outcome.value
        while written < len(tiles) and tiles[written] in early:
            yield early.pop(tiles[written])
            written += 1


def tile_features(city: City, tile: str, footprint_rows: np.ndarray, origin_m: Sequence[float]) -> bytes:
    """One line for each of a tile's buildings that has a solid."""
    table = read_table(city.table("buildings", tile)).drop_columns(["tile", "geometry"])
    rows = {row.pop("building_id"): row for row in _rounded_rows(table)}
    faces = _rounded_rows(read_table(city.table("roof_faces", tile), ["slope_deg", "azimuth_deg"]))
    table, shapes = read_table(city.table("solids", tile)), defaultdict(list)
    keys = (table[name].to_pylist() for name in ("building_id", "lod", "part"))
    for building_id, lod, part, solid in zip(*keys, solids_of(table), strict=True):
        count = solid.surfaces.tolist().count(ROOF_SURFACE)
        # Roof faces are stored for the highest level, in this same order. The levels below it have flat roofs.
        roofs = list(islice(faces, count)) if lod == rows[building_id]["lod"] else [LEVEL_ROOF] * count
        shapes[building_id].append(Shape(part, lod, solid, roofs))
    given = read_attributes(city, footprint_rows)
    return b"".join(
        feature_line(building_id, rows[building_id] | given.get(building_id, {}), each, origin_m)
        for building_id, each in shapes.items()
    )


def _rounded_rows(table: pa.Table) -> Iterator[Json]:
    """Without what is null."""
    columns = [pc.round(column, DECIMALS) if column.type == pa.float64() else column for column in table.columns]
    names = table.column_names
    for row in zip(*(column.to_pylist() for column in columns), strict=True):
        yield {name: value for name, value in zip(names, row, strict=True) if value is not None}
