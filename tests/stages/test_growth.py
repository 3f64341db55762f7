"""A database and an export that take over the tiles that are the same must equal those that are written whole."""

import duckdb
import pytest

from roofwright.io import footprints as reader
from roofwright.stages import exports
from roofwright.store import database
from roofwright.store.columns import read_table
from roofwright.store.footprints import ATTRIBUTES, OUTLINES
from roofwright.store.records import WHOLE_CITY
from tests.support import grid, hamlet, town


def test_only_the_tiles_that_changed_are_written(site, monkeypatch):
    grid.write_tiles(site.tiles, [(column, 0) for column in (1, 3, 5, 7, 9)])
    grid.write_footprints(site.footprints, grid.cells(9, 1))
    site.build()
    exported, copied, features, copy = [], [], exports.tile_features, database._copy
    before = {path: path.read_bytes() for path in (site.city.database, site.city.export)}
    is_as_before = []

    def noted_features(city, tile, *others):
        is_as_before.append(site.city.export.read_bytes() == before[site.city.export])
        exported.append(tile)
        return features(city, tile, *others)

    def noted_copy(connection, name, source):
        is_as_before.append(site.city.database.read_bytes() == before[site.city.database])
        copied.extend(path.stem for path in (source if name == "solids" else ()))
        copy(connection, name, source)

    monkeypatch.setattr(exports, "tile_features", noted_features)
    monkeypatch.setattr(database, "_copy", noted_copy)
    grid.write_tile(site.tiles, (0, 0))  # in the west, so the origin of all vertices moves
    (site.tiles / "c7r0.laz").unlink()
    site.build()
    assert (exported, copied) == (["c0r0", "c1r0"], ["c0r0", "c1r0", "@city"])
    assert set(is_as_before) == {True}  # so a reader saw the last whole state meanwhile
    assert site.contents() == site.fresh()
    assert site.city.export.read_bytes() == (site.folder / "fresh-0/exports/city.city.jsonl").read_bytes()

    with duckdb.connect(site.city.database) as client:
        client.execute("DELETE FROM store.roof_faces")
    grid.write_tile(site.tiles, (7, 0))
    site.build()
    assert town.query(
        site.out, "SELECT count(DISTINCT building_id) = (SELECT count(lod) FROM buildings) FROM roof_faces"
    ) == [(True,)]


@pytest.mark.parametrize(("new_id", "counts"), [("new", [2]), ("old", [2, 3])])
def test_a_large_register_is_read_only_for_the_new_tile_unless_ids_clash(site, monkeypatch, new_id, counts):
    monkeypatch.setattr(reader, "MOST_WHOLE_FEATURES", 1)
    plans = [town.plan((x0, 16, x1, 24)) for x0, x1 in ((814, 824), (14, 24), (30, 810), (5000, 5010))]
    town.write_footprints(site.footprints, plans, id=[new_id, "old", "by both", "far"], storeys=[1, 2, None, 4])
    grid.write_tile(site.tiles, (0, 0))
    hamlet.cut(site.out, site.tiles, footprints=site.footprints)
    read, read_footprints = [], reader.read_footprints
    monkeypatch.setattr(reader, "read_footprints", lambda *given: read.append(read_footprints(*given)) or read[-1])
    grid.write_tile(site.tiles, (20, 0))
    grown = hamlet.cut(site.out, site.tiles, footprints=site.footprints).city
    assert [len(found.ids) for found, _ in read] == counts
    fresh = hamlet.cut(site.folder / "fresh", site.tiles, footprints=site.footprints).city
    for name in (OUTLINES, ATTRIBUTES):
        assert read_table(grown.table(name, WHOLE_CITY)) == read_table(fresh.table(name, WHOLE_CITY))


def test_a_database_that_needs_more_memory_than_usual_is_written_all_the_same(site, monkeypatch):
    monkeypatch.setattr(database, "USUAL_MEMORY", "100kB")
    site.lay_out(1).build()
    assert town.query(site.out, "SELECT count(lod) FROM buildings") == [(2,)]
