"""The finished tiles → the city as CityJSONSeq, and its report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from roofwright.engine.build import Build, CountCheck
from roofwright.engine.workers import Job
from roofwright.export.buildings import own_attributes, shapes_of
from roofwright.export.outlines import Outlines
from roofwright.files import fingerprint, replacing
from roofwright.io.cityjson import feature_line, header_line, origin_of, with_origin
from roofwright.stages.areas import AREAS
from roofwright.stages.classes import digests
from roofwright.stages.database import DATABASE
from roofwright.stages.footprints import FOOTPRINTS, ownership
from roofwright.stages.published import Gathering, published
from roofwright.stages.report import REPORT
from roofwright.store import areas
from roofwright.store.city import City
from roofwright.store.columns import read_table
from roofwright.store.footprints import attribute_digests, read_attributes
from roofwright.store.parts import Parts, read_parts, write_parts
from roofwright.store.records import WHOLE_CITY, Facts


class Exports(Gathering):
    name = "exports"

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        """The report goes with the export, but has a record of its own, since a tile's state can change it alone."""
        super().prepare(build, tiles)
        build.update(REPORT, [WHOLE_CITY])

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        footprints, database = build.done(FOOTPRINTS, WHOLE_CITY), build.done(DATABASE, WHOLE_CITY)
        if not footprints or not database:
            return None
        solids = {each: record.digest for each, record in build.needed(published).items()}
        measured = digests(build, AREAS, solids)
        return footprints.digest, solids, measured, database.facts["unbuilt_digest"], build.manifest.reference

    def job(self, build: Build, tile: str) -> Job:
        return Job(partial(_write, build, self.code))

    def files(self, city: City, tile: str) -> list[Path]:
        return [city.export]

    def count_checks(self, build: Build, tile: str, facts: Facts) -> list[CountCheck]:
        return [CountCheck("features", build.facts(DATABASE, WHOLE_CITY)["building_count"], facts["feature_count"])]


EXPORTS = Exports()


def _write(build: Build, code: str) -> Facts:
    """The solids go tile by tile, from the last export if they are the same, and else from the workers.

    The outlines follow from the database, since some have no tile.
    """
    from roofwright.store.snapshot import UNBUILT, open_snapshot

    extents = {tile: extent for tile, record in build.needed(published).items() if (extent := record.facts["extent"])}
    corners = np.reshape(list(extents.values()), (-1, 3))
    extent_m = [*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist()] if extents else None
    city, reference, keys = build.city, build.manifest.reference, _keys(build, list(extents))
    last, spans = read_parts(city, city.export, basis := fingerprint(code, reference)), {}
    same = set(last.same(keys) if last else ())
    with open_snapshot(city) as snapshot, replacing(city.export, durable=True) as draft, draft.open("wb") as file:
        outlines = Outlines(snapshot.select([UNBUILT]).across_tiles())
        whole_m = outlines.widened(extent_m)
        origin_m = origin_of(extent_m or whole_m)
        file.write(header_line(whole_m, reference.units_m, reference.epsg, origin_m))
        made, feature_count = _in_order(build, [tile for tile in keys if tile not in same], origin_m), 0
        for tile in keys:
            if last and tile in same:
                lines, count = _kept(city, last, tile, origin_m)
            else:
                count = (lines := next(made)).count(b"\n")
            spans[tile] = file.tell(), len(lines), count
            file.write(lines)
            feature_count += count
        next(made, None)  # which ends its progress bar
        for each in outlines:
            file.write(feature_line(each.id, each.attributes, each.shapes, origin_m))
            feature_count += 1
    write_parts(city, city.export, basis, keys, {"origin_m": origin_m, "spans": spans})
    return {"feature_count": feature_count}


def _keys(build: Build, tiles: Sequence[str]) -> dict[str, str]:
    """For each, a hash of all that its lines hold. Other tiles' footprints may come and go."""
    if not (owned := build.shared(ownership)):
        return {}
    solids, measured = build.needed(published), digests(build, AREAS, tiles)
    given = attribute_digests(build.city, map(owned.of, tiles))
    return {tile: fingerprint(solids[tile].digest, measured.get(tile), next(given)) for tile in tiles}


def _kept(city: City, last: Parts, tile: str, origin_m: Sequence[float]) -> tuple[bytes, int]:
    """A tile's lines in the last export, and their number."""
    start, size, count = last.notes["spans"][tile]
    with city.export.open("rb") as file:
        file.seek(start)
        return with_origin(file.read(size), last.notes["origin_m"], origin_m), count


def _in_order(build: Build, tiles: Sequence[str], origin_m: Sequence[float]) -> Iterator[bytes]:
    if not tiles or not (owned := build.shared(ownership)):
        return
    measured = digests(build, AREAS, tiles)
    jobs = (
        (tile, Job(partial(tile_features, build.city, tile, owned.of(tile), origin_m, tile in measured)))
        for tile in tiles
    )
    early, written = {}, 0
    for tile, outcome in build.run("export", jobs, len(tiles)):
        if outcome.error:
            raise outcome.error
        early[tile] = outcome.value
        while written < len(tiles) and tiles[written] in early:
            yield early.pop(tiles[written])
            written += 1


def tile_features(
    city: City, tile: str, footprint_rows: np.ndarray, origin_m: Sequence[float], has_areas: bool
) -> bytes:
    """One line for each of a tile's buildings that has a solid."""
    rows = own_attributes(read_table(city.table("buildings", tile)))
    for row in read_table(city.table(areas.TABLE, tile)).to_pylist() if has_areas else ():
        measures = rows[row.pop("building_id")]
        measures |= row
    faces = read_table(city.table("roof_faces", tile), ["slope_deg", "azimuth_deg"])
    shapes = shapes_of(read_table(city.table("solids", tile)), faces, rows)
    given = read_attributes(city, footprint_rows)
    return b"".join(
        feature_line(building_id, rows[building_id] | given.get(building_id, {}), each, origin_m)
        for building_id, each in shapes.items()
    )
