"""Two surveys of one street, with known changes, another density and datum, and holes."""

import csv
import io
import json
import shutil
import tarfile
from pathlib import Path

import duckdb
import geopandas
import numpy as np
import pyproj
import pytest
import shapely

import roofwright
from roofwright.cli import main
from roofwright.compare import cities
from roofwright.compare.difference import Difference
from roofwright.compare.matching import Building, match
from roofwright.compare.surface import surfaces_of
from roofwright.compare.verdict import judge
from roofwright.geometry.cloud import Cloud
from roofwright.store.city import City
from roofwright.viewer.server import Viewer
from tests.support import street, town

TRUE = {name: house[2] for name, house in street.HOUSES.items()}
REVERSED = {"new": "demolished", "demolished": "new", "raised": "lowered", "lowered": "raised"}
COLUMNS = ["building_id", "change", "height_change_m", "volume_change_m3"]


@pytest.fixture(scope="module")
def comparison(old_street, new_street):
    return roofwright.compare_cities(old_street, new_street)


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    return [street.build(tmp_path_factory.mktemp("traced"), is_new, has_footprints=False) for is_new in (False, True)]


def by_place(comparison):
    """The one row that lies on each house. No row lies elsewhere."""
    to_street = pyproj.Transformer.from_crs(comparison.crs, town.CRS, always_xy=True).transform
    rows, found = comparison.changes.to_pylist(), {}
    for row in rows:
        outline = shapely.transform(shapely.from_wkb(row["geometry"]), to_street, interleaved=False)
        (name,) = (name for name in TRUE if outline.contains(street.plan(name).centroid))
        found[name] = row
    assert len(found) == len(rows)
    return found


def changes(comparison):
    return {name: row["change"] for name, row in by_place(comparison).items()}


@pytest.mark.parametrize("name", TRUE)
def test_each_change_is_named_and_measured(comparison, name):
    row, (change, height_m, volume_m3) = by_place(comparison)[name], street.HOUSES[name][2:]
    assert row["change"] == change
    assert row["height_change_m"] == pytest.approx(height_m, abs=0.15)
    within_m3 = abs(volume_m3 or 0) * (0.25 if change == "altered" else 0.1 if name == "unregistered" else 0.05)
    assert row["volume_change_m3"] == pytest.approx(volume_m3, abs=within_m3)
    assert row["building_id"] == name or name == "unregistered"


def test_the_offset_the_ids_and_the_reasons_are_given(comparison):
    rows = by_place(comparison)
    assert comparison.height_offset_m == pytest.approx(street.OFFSET_M, abs=0.01)
    ids = [(rows[name]["old_building_id"], rows[name]["new_building_id"]) for name in ("same", "built", "struck off")]
    assert ids == [("same", "same"), (None, "built"), ("struck off", None)]
    assert {name: row["reason"] for name, row in rows.items() if row["reason"]} == {
        "hole before": "the old survey has too few points there",
        "hole after": "the new survey has too few points there",
        "not flown": "the new survey has too few points there",
    }


def test_the_other_way_round_says_the_opposite(old_street, new_street):
    found = roofwright.compare_cities(new_street, old_street)
    assert changes(found) == {name: REVERSED.get(change, change) for name, change in TRUE.items()}
    assert found.height_offset_m == pytest.approx(-street.OFFSET_M, abs=0.01)


def test_the_size_of_the_blocks_changes_nothing(old_street, new_street, monkeypatch):
    monkeypatch.setattr(cities, "BLOCK_M", 48.0)
    assert changes(roofwright.compare_cities(old_street, new_street)) == TRUE


@pytest.mark.parametrize("which", ["old", "new", "both"])
def test_traced_outlines_are_matched_by_overlap(old_street, new_street, traced, which):
    old, new = old_street if which == "new" else traced[0], new_street if which == "old" else traced[1]
    assert changes(roofwright.compare_cities(old, new)) == TRUE


def test_the_cities_may_differ_in_crs_and_units(old_street, tmp_path):
    in_feet = "+proj=utm +zone=31 +datum=WGS84 +units=ft"
    assert changes(roofwright.compare_cities(old_street, street.build(tmp_path, True, target_crs=in_feet))) == TRUE


def test_a_roof_that_was_built_without_a_footprint_counts_once(old_street, tmp_path):
    built = street.build(tmp_path, True, build_unmapped=True)
    with duckdb.connect(City(built).database) as connection:  # as when a terrace is built as several houses
        assert connection.execute("UPDATE store.unmapped_roofs SET roof_id = 'terrace ' || roof_id").fetchone()[0]
    rows = roofwright.compare_cities(built, old_street).changes.to_pylist()
    lost = [shapely.from_wkb(row["geometry"]) for row in rows if row["change"] == "demolished"]
    assert sum(each.contains(street.plan("unregistered").centroid) for each in lost) == 1
    with Viewer(City(built), 0) as viewer:
        assert json.loads(viewer.answer("/data/city", {})[2])["unmapped"] == 0


def test_a_shed_that_mostly_differs_is_not_called_unchanged():
    """Bushes as tall as the shed stood on its site, and leave no wide part that rose."""
    xy = np.mgrid[0.1:20:0.25, 0.1:20:0.25].reshape(2, -1).T
    shed = shapely.box(8, 8, 13, 13)
    bushes = shapely.MultiPoint([(9.5, 9.5), (11.5, 11.5), (9.5, 11.5), (11.5, 9.5)]).buffer(0.75)
    clouds = []
    for shape, code in ((bushes, 1), (shed, 6)):
        inside = shapely.contains_xy(shape, *xy.T)
        classes, ones = np.where(inside, code, 2).astype(np.uint8), np.ones(len(xy), np.uint8)
        clouds.append(Cloud(np.column_stack([xy, 3.0 * inside]), classes, ones, ones))
    old, new = surfaces_of(*clouds, (0, 0, 20, 20))
    found = judge(Difference(old, new, np.zeros(old.grid.shape), 0, old.grid.mask([shed])), shed)
    assert (found.change, found.height_change_m) == ("unknown", None)


def test_ids_that_shifted_do_not_pair_neighbours():
    first, second = shapely.box(0, 0, 6, 8), shapely.box(6, 0, 12, 8)
    buildings = [Building("1", False, first), Building("2", False, second), Building("1", True, second)]
    rows = [(each.building, each.partners) for each in match(buildings, new_leads=True) if each.region]
    assert rows == [(buildings[0], ()), (buildings[2], (buildings[1],))]


def test_a_house_that_left_a_traced_terrace_answers_for_itself():
    terrace, rest = Building("a", False, shapely.box(0, 0, 24, 10)), Building("b", True, shapely.box(0, 0.4, 16, 10))
    remainder, _ = match([terrace, rest], new_leads=True)
    assert remainder.is_remainder
    assert remainder.region.equals(shapely.box(16, 0, 24, 10))


def test_cities_of_other_places_are_unknown(old_street, tmp_path, capsys):
    xyz, classes = town.scan({"house": (10, 10, 22, 18)})
    near, away = (xyz[:, :2] - town.ORIGIN[:2] < 30).all(axis=1), (5000, 0, 0)
    tile = town.write_las(tmp_path / "tile.laz", xyz[near] + away, classes[near])
    footprints = town.write_footprints(tmp_path / "f.gpkg", [town.plan((5010, 10, 5022, 18))], id=["same"])
    town.build_town(tmp_path / "far", tile, footprints)
    assert main(["compare", str(old_street), str(tmp_path / "far"), "--format", "json"]) == 0
    printed = capsys.readouterr()
    assert {row["change"] for row in json.loads(printed.out)} == {"unknown"}
    assert "no ground or roofs in common" in printed.err


@pytest.mark.parametrize("formats", [(1, 4), (3, 2)])
def test_stored_cities_of_older_formats_are_compared(tmp_path, capsys, formats):
    for number in formats:
        with tarfile.open(Path(__file__).parents[1] / "store" / f"format_{number}.tar.xz") as archive:
            archive.extractall(tmp_path / str(number), filter="data")
    assert main(["compare", *(str(tmp_path / str(number) / "city") for number in formats), "--format", "json"]) == 0
    printed = capsys.readouterr()
    found = {row["building_id"]: row["change"] for row in json.loads(printed.out)}
    assert (len(found), found["c1r0-middle"], set(found.values())) == (8, "unchanged", {"unchanged", "unknown"})
    assert "listed no roofs without a footprint" in printed.err


def test_the_command_prints_the_rows_and_sums_them_up(old_street, new_street, comparison, capsys):
    assert main(["compare", str(old_street), str(new_street)]) == 0
    printed = capsys.readouterr()
    header, *lines = printed.out.splitlines()
    assert (header.split()[:4], len(lines)) == (COLUMNS, len(TRUE))
    assert next(line for line in lines if line.startswith("razed")).split()[1] == "demolished"
    assert printed.err.splitlines() == [
        "16 buildings: 4 unchanged, 2 new, 2 demolished, 3 raised, 1 lowered, 1 altered, 3 unknown.",
        "The new survey lies 0.80 m higher. That offset was removed.",
    ]


@pytest.mark.parametrize("name", ["a.csv", "a.gpkg", "a.parquet"])
def test_the_command_writes_files(old_street, new_street, comparison, tmp_path, capsys, name):
    command = ["compare", str(old_street), str(new_street), "--out", str(out := tmp_path / name)]
    assert main(command) == 0
    if name == "a.csv":
        rows = list(csv.DictReader(io.StringIO(out.read_text(encoding="utf-8"))))
    else:
        frame = geopandas.read_file(out) if name == "a.gpkg" else geopandas.read_parquet(out)
        rows = frame.to_dict("records")
        assert frame.crs.to_epsg() == 7415
        assert frame.geometry[frame.building_id == "razed"].item().equals(street.plan("razed"))
    assert list(rows[0])[:4] == COLUMNS
    assert [row["change"] for row in rows] == comparison.changes["change"].to_pylist()
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_what_cannot_be_compared_is_refused_with_its_cure(old_street, new_street, tmp_path, capsys):
    def refusal(*arguments):
        assert main(["compare", str(old_street), *map(str, arguments)]) == 2
        return capsys.readouterr().err

    assert "End it in one of .gpkg" in refusal(new_street, "--out", tmp_path / "a.shp")
    assert str(tmp_path / "nothing") in refusal(tmp_path / "nothing")
    shutil.rmtree(shutil.copytree(new_street, tmp_path / "cleaned") / "store" / "points")
    assert "make them again with `roofwright run`" in refusal(tmp_path / "cleaned", "--out", tmp_path / "a.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["cleaned"]
