"""Large files and dense surveys, with the limits scaled down to fit a small town."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roofwright.engine.build import open_build
from roofwright.geometry.cloud import Cloud
from roofwright.io import las
from roofwright.segment import classify
from roofwright.stages import points as points_stage
from roofwright.stages.points import POINTS, ingested_survey
from roofwright.store import points
from roofwright.store.city import City
from roofwright.survey import cells
from roofwright.survey import windows as survey
from roofwright.survey.inputs import plan_city
from roofwright.survey.repeats import without_repeats
from tests.support import hamlet, town
from tests.support.hamlet import CLASSES, XYZ
from tests.support.scenes import network


@pytest.fixture
def small_cells(monkeypatch):
    """Call it with the points that a cell should have. It returns the list of the files that are then read through."""
    reads, real = [], las.read_chunks
    monkeypatch.setattr(las, "read_chunks", lambda location: reads.append(location) or real(location))

    def shrink(count):
        monkeypatch.setattr(cells, "CELL_POINTS", count)
        monkeypatch.setattr(cells, "MOST_TILE_POINTS", 2 * count)
        monkeypatch.setattr(las, "CHUNK_POINTS", count // 2)
        reads.clear()
        return reads

    return shrink


def point_counts(build):
    return [build.facts(POINTS, tile)["point_count"] for tile in build.tiles]


@pytest.mark.parametrize("mode", ["footprints", "classes", "nothing"])
def test_a_file_in_cells_is_read_once_and_gives_the_same_buildings(tmp_path, small_cells, mode):
    path = town.write_las(tmp_path / "big.laz", *town.scan())
    options = {"ignore_classes": mode == "nothing"}
    options["footprints"] = town.write_footprints(tmp_path / "f.gpkg") if mode == "footprints" else None
    whole = hamlet.buildings(hamlet.cut(tmp_path / "whole", path, **options))
    reads = small_cells(15_000)
    build = hamlet.cut(tmp_path / "cells", path, **options)
    assert (build.tiles, reads) == (["big~1", "big~2", "big~3", "big~4", "big~5"], [str(path)])
    assert len(whole) == 4
    assert hamlet.buildings(build) == whole
    assert build.reconcile(POINTS, build.tiles) == ({"points": 72_000}, [])
    assert not list((tmp_path / "cells").rglob("*.draft"))
    assert town.made(hamlet.cut(tmp_path / "cells", path, **options)) == {}


@pytest.mark.parametrize("name", ["a.las", "a.xyz"])
def test_cells_follow_the_points_and_not_the_bounds(tmp_path, out, small_cells, name):
    xyz = np.vstack([XYZ, [[185_000, 547_000, 0]]])
    path = tmp_path / name
    town.write_las(path, xyz, np.append(CLASSES, 2)) if name == "a.las" else np.savetxt(path, xyz, "%.3f")
    small_cells(1800)
    counts = point_counts(hamlet.cut(out, path))
    assert sum(counts) == len(xyz)
    assert 1000 < min(counts) <= max(counts) < 2500


def test_one_cell_asked_for_makes_all_and_a_lost_one_is_made_alone(tmp_path, out, small_cells):
    path = town.write_las(tmp_path / "a.las", np.vstack([XYZ, XYZ[:5] + 1]), np.append(CLASSES, [7] * 5))
    reads = small_cells(2500)
    with open_build(City(out), hamlet.plan(path), 1) as build:
        build.update(POINTS, ["a~2"])
        first = {tile: build.done(POINTS, tile) for tile in build.tiles}
    assert (len(first), len(reads), sum(each.facts["dropped_count"] for each in first.values())) == (3, 1, 5)
    City(out).table("points", "a~1").unlink()
    again = hamlet.cut(out, path)
    assert again.made["points"] == {"a~1"}
    assert (again.facts(POINTS, "a~1"), again.done(POINTS, "a~1").digest) == (first["a~1"].facts, first["a~1"].digest)


def test_damage_late_in_a_large_file_fails_all_its_cells_and_no_other_tile(tmp_path, out, small_cells, clean):
    hamlet.write(tmp_path / "in/good.laz")
    xyz, classes = town.scan()
    data = bytearray((path := town.write_las(tmp_path / "in/big.laz", xyz + 900, classes, version="1.2")).read_bytes())
    data[-900:-300] = np.random.default_rng(0).bytes(600)
    path.write_bytes(data)
    small_cells(30_000)
    build = hamlet.cut(out, tmp_path / "in")
    assert ["big.laz is damaged" in (build.current(POINTS, tile).error or "") for tile in build.tiles] == [1, 1, 1, 0]
    assert hamlet.buildings(build) == clean
    assert not list(out.rglob("*.draft"))


def test_a_large_file_that_a_city_has_as_one_tile_stays_so_and_is_stored_in_bands(
    tmp_path, out, small_cells, monkeypatch
):
    path = town.write_las(tmp_path / "a.las", np.vstack([XYZ, XYZ]), np.tile(CLASSES, 2))
    whole = hamlet.buildings(hamlet.cut(out, path, ignore_classes=True))
    City(out).table("points", "a").unlink()
    small_cells(2000)
    held, real = [], points_stage.without_repeats
    monkeypatch.setattr(points_stage, "without_repeats", lambda cloud: held.append(len(cloud)) or real(cloud))
    build = hamlet.cut(out, path, ignore_classes=True)
    assert (point_counts(build), max(held) < 4000) == ([len(XYZ)], True)
    assert hamlet.buildings(build) == whole


@pytest.mark.parametrize("mode", ["footprints", "nothing"])
def test_a_crowded_tile_is_worked_in_windows_with_the_same_result(tmp_path, monkeypatch, mode):
    monkeypatch.setattr(points, "GROUP_POINTS", 1024)
    path = town.write_las(tmp_path / "a.las", *town.scan())
    options = {"footprints": town.write_footprints(tmp_path / "f.gpkg")} if mode == "footprints" else {}
    whole = hamlet.buildings(hamlet.cut(tmp_path / "whole", path, ignore_classes=True, **options))
    held, real = [], classify.make_layers
    monkeypatch.setattr(classify, "make_layers", lambda cloud, *rest: held.append(len(cloud)) or real(cloud, *rest))
    monkeypatch.setattr(survey, "WINDOW_POINTS", 30_000)
    assert hamlet.buildings(hamlet.cut(tmp_path / "windows", path, ignore_classes=True, **options)) == whole
    assert len(held) > 2
    assert max(held) < 36_000


def test_classes_in_windows_equal_those_of_a_real_survey_in_one_piece(real_data, out, monkeypatch):
    monkeypatch.setattr(survey, "WINDOW_POINTS", 10**9)
    site = real_data / "tiles/fr-montpellier-grid"
    build = hamlet.cut(out, site, ignore_classes=True)
    everywhere, parts = cells.EVERYWHERE, []
    for tile in build.tiles:
        path = build.city.table("points", tile)
        parts += [cloud for cloud, _ in points.read_points(path, everywhere, build.city.table("classes", tile))]
    stored = without_repeats(points.joined(parts))  # a point on a border is in two tiles
    whole = classify.classify(stored, network())
    assert np.array_equal(stored.classes, whole.classes)
    assert np.array_equal(stored.doubt, whole.doubt)


def test_a_window_that_cannot_be_split_is_thinned_alike_in_any_tiling(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "MOST_WINDOW_POINTS", 2000)
    read = []
    for width_m in (60, 17):
        tiles = town.write_tiles(tmp_path / f"tiles{width_m}", (XYZ, CLASSES), width_m)
        with open_build(City(tmp_path / str(width_m)), plan_city(hamlet.recipe(tiles)), 1) as build:
            build.update(POINTS, build.tiles)
            read.append(hamlet.in_order(ingested_survey(build).read(cells.EVERYWHERE).xyz))
    assert np.array_equal(*read)
    assert len(read[0]) == pytest.approx(len(XYZ) / 4, rel=0.1)


@given(st.integers(0, 99), st.integers(2, 20), st.sampled_from([0, 1, 10, 5000]))
def test_cells_hold_every_place_exactly_once(seed, count, sample_count):
    random = np.random.default_rng(seed)
    boxes = cells.cut_cells(random.exponential(300, (sample_count, 2)), (0, 0, 900, 500), count)
    places = random.uniform(-50, 1000, (2000, 2)).round()
    assert len(boxes) == count
    assert (np.sum([cells.in_cell(places, box) for box in boxes], axis=0) == 1).all()


@given(st.integers(0, 4), st.lists(st.floats(-10, 110), min_size=4, max_size=4))
def test_a_window_holds_exactly_the_points_inside_it(tmp_path_factory, seed, edges):
    xyz = np.random.default_rng(seed).uniform(0, 100, (3 * points.GROUP_POINTS, 3))
    marks = xyz[:, 2].astype(np.uint8)
    path = tmp_path_factory.getbasetemp() / f"window{seed}.parquet"
    if not path.exists():
        points.write_points(path, [Cloud(xyz, marks, marks, marks)])
    low, high = np.sort(np.reshape(edges, (2, 2)), axis=0)
    found = points.joined([cloud for cloud, _ in points.read_points(path, (*low, *high))])
    inside = ((xyz[:, :2] >= low) & (xyz[:, :2] <= high)).all(axis=1)
    assert np.array_equal(np.sort(found.xyz, axis=0), np.sort(xyz[inside], axis=0))
    assert np.array_equal(found.classes, found.xyz[:, 2].astype(np.uint8))
