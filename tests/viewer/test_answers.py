"""What the server tells a reviewer's page."""

import json
import shutil
from collections import Counter

import duckdb
import numpy as np
import pytest
import shapely

from roofwright.cli import main
from roofwright.store.city import City
from roofwright.viewer import listing, scales
from roofwright.viewer.chosen import signed_distances
from roofwright.viewer.server import Viewer
from tests.geometry.test_envelope import house
from tests.support import odd_town as odd
from tests.support import street, town


@pytest.fixture(scope="module")
def viewer(city):
    with Viewer(City(city), 0) as server:
        yield server


def ask(viewer, what, **query):
    status, _, body = viewer.answer(f"/data/{what}", query)
    assert status == 200, body
    return json.loads(body)


def ids(viewer, **filters):
    return [row["building_id"] for row in ask(viewer, "list", **filters)["rows"]]


def part_columns(viewer):
    for number in range(len(ask(viewer, "city")["parts"])):
        body = viewer.answer("/data/part", {"number": str(number)})[2]
        yield json.loads(body[4 : 4 + int.from_bytes(body[:4], "little")])["columns"]


@pytest.mark.parametrize(
    ("filters", "condition"),
    [
        ({"status": "no_points"}, "status = 'no_points'"),
        ({"flag": "any"}, "flags <> []"),
        ({"flag": "none"}, "flags = []"),
        ({"flag": "ground_inside"}, "'ground_inside' IN flags"),
        ({"roof_type": "gable", "status": "ok"}, "roof_type = 'gable' AND status = 'ok'"),
        ({"min_height_m": "1", "max_height_m": "9.5"}, "height_m BETWEEN 1 AND 9.5"),
        ({"min_rmse_m": "0.03"}, "rmse_m >= 0.03"),
        ({"max_rmse_m": "0.03"}, "rmse_m <= 0.03"),
    ],
)
def test_the_list_and_the_mask_hold_what_the_filters_say(viewer, city, filters, condition):
    true = {name for (name,) in town.query(city, f"SELECT building_id FROM buildings WHERE {condition}")}
    assert 0 < len(true) < len(odd.PLANS)
    assert set(ids(viewer, **filters)) & set(odd.PLANS) == true
    mask = viewer.answer("/data/mask", filters)[2]
    drawn = [pair for part in part_columns(viewer) for pair in zip(part["building_id"], part["position"], strict=True)]
    assert {name for name, position in drawn if mask[position]} == set(ids(viewer, **filters)) - {odd.FAR}


def test_a_list_comes_in_pages_and_bad_filters_are_refused(viewer):
    assert ids(viewer, order="fit", offset="2") == ids(viewer, order="fit")[2:]
    assert ids(viewer, offset="9" * 30) == ids(viewer, status="x' OR true --") == []
    for query in ({"min_height_m": "tall"}, {"order": "1; DROP"}, {"offset": "-1"}):
        assert viewer.answer("/data/list", query)[0] == 400


@pytest.mark.parametrize("filters", [{"order": "fit"}, {"order": "flag"}, {"text": "0"}])
def test_the_page_that_lists_a_building_is_found(viewer, filters, monkeypatch):
    every = ids(viewer, **filters)
    monkeypatch.setattr(listing, "PAGE_ROWS", 2)
    for place, name in enumerate(every):
        page = ask(viewer, "list", around=name, **filters)
        assert page["rows"][place - page["offset"]]["building_id"] == name
    assert ids(viewer, around="no such id", **filters) == every[:2]


def test_the_routes_of_earlier_releases_answer_as_they_did(viewer, city):
    assert {"name", "crs", "statuses", "unfinished", "tiles", "parts", "scales", "state"} < set(ask(viewer, "city"))
    assert {"building_id", "status", "roof_type", "height_m", "rmse_m"} < set(next(part_columns(viewer)))
    building = ask(viewer, "building", id=odd.ZEROS)
    assert all(building[name] for name in ("attributes", "footprint", "box", "outline", "edges", "points"))
    worst = "SELECT building_id, status, rmse_m FROM buildings WHERE rmse_m NOT NULL ORDER BY rmse_m DESC, 1"
    assert [(row["building_id"], row["status"], row["rmse_m"]) for row in ask(viewer, "worst")] == town.query(
        city, worst
    )
    assert ask(viewer, "search", text=odd.ZEROS)[0]["building_id"] == odd.ZEROS


def test_distances_are_negative_inside_the_solid():
    points = np.array([(3, 4, 9), (3, 4, 1), (7, 4, 2), (3, 4, -2), (5.5, 2, 3)], float)
    assert signed_distances(house(0, 6), points) == pytest.approx([1, -1, 1, 2, -0.5])


def test_each_level_of_detail_has_its_own_solid_and_distances(viewer, city):
    best, box = ask(viewer, "building", id=odd.ZEROS), ask(viewer, "building", id=odd.ZEROS, lod="1.2")
    assert (best["lods"], best["lod"], box["lod"]) == (["1.2", "1.3", "2.2"], "2.2", "1.2")
    assert np.sqrt(np.mean(np.square(best["distances"]))) == pytest.approx(odd.column(city, "rmse_m")[odd.ZEROS], 0.05)
    assert (len(box["mesh"]["vertices"]), box["edges"]) == (3 * 8, [])
    assert min(box["distances"]) < -1 < 1 < max(box["distances"])


def test_the_surroundings_leave_out_its_own_points(any_city):
    with Viewer(City(any_city[0]), 0) as viewer:
        found, origin = ask(viewer, "surroundings", id=odd.ZEROS), ask(viewer, "city")["origin"]
    xyz = np.reshape(found["points"], (-1, 3)) + origin
    assert {list(scales.POINT_KINDS)[kind] for kind in found["kinds"]} == {"ground"}
    assert 7.5 < shapely.distance(odd.PLANS[odd.ZEROS], shapely.points(xyz)).max() <= 8
    assert np.abs(xyz[:, 2] - town.GROUND_Z).max() < 0.2


def test_a_city_whose_points_are_gone_has_no_surroundings(city, tmp_path):
    shutil.rmtree(shutil.copytree(city, tmp_path / "city") / "store")
    with duckdb.connect(tmp_path / "city" / "city.duckdb") as connection:
        connection.execute("UPDATE store.buildings SET generated_count = 3")
    with Viewer(City(tmp_path / "city"), 0) as viewer:
        assert ask(viewer, "surroundings", id=odd.ZEROS)["points"] == []
        assert ask(viewer, "building", id=odd.ZEROS)["generated"] == []


def test_a_comparison_is_read_from_the_old_city_or_from_a_file(old_street, new_street, city, tmp_path, capsys):
    file = tmp_path / "a.parquet"
    assert main(["compare", str(old_street), str(new_street), "--out", str(file)]) == 0
    for source in (old_street, file):
        with Viewer(City(new_street), 0, source) as viewer:
            drawn = Counter(change for part in part_columns(viewer) for change in part["change"] if change)
            old = np.reshape(ask(viewer, "surroundings", id="razed")["old"], (-1, 3)) + ask(viewer, "city")["origin"]
        assert drawn == Counter(each[2] for each in street.HOUSES.values())
        if source == old_street:
            assert old[:, 2].max() == pytest.approx(town.GROUND_Z + street.OFFSET_M + 9, abs=0.15)
            assert old[:, 2].min() > town.GROUND_Z + 5  # the ground, which both surveys show, is left out
    assert main(["view", str(city), "--compare", str(file)]) == 2
    assert "View the newer of the two cities" in capsys.readouterr().err
    assert main(["view", str(new_street), "--compare", str(City(city).table("solids", "t0"))]) == 2
    assert "is no comparison" in capsys.readouterr().err
