import json

import duckdb
import numpy as np
import pytest
from lxml import html

from roofwright.report import figures
from roofwright.report.page import REASONS, report_page
from roofwright.store.city import City
from roofwright.store.snapshot import open_snapshot
from roofwright.viewer.server import Viewer
from tests.support import odd_town as odd
from tests.support import town
from tests.support.browser import pixels_of, strict_page


def rows_under(city, heading):
    report = html.fromstring(City(city).report.read_bytes())
    (table,) = report.xpath("//h2[starts-with(., $heading)]/following::table[1]", heading=heading)
    return [[cell.text_content() for cell in row] for row in table[1:]]


def test_the_report_stands_alone_and_shows_ids_as_text(city, browser, tmp_path, monkeypatch):
    assert City(city).report.read_text(encoding="utf-8").count("<figure>") == 2
    monkeypatch.setattr("roofwright.report.page.PICTURED_SHARE", 1)
    with open_snapshot(City(city)) as snapshot:
        (alone := tmp_path / "alone.html").write_text(report_page(snapshot), encoding="utf-8")
    with strict_page(browser, alone.as_uri()) as page:
        page.goto(alone.as_uri())
        assert page.title() == "Zoë's <city>: quality report"
        assert page.locator(".figures b").all_inner_texts()[:4] == ["6", "1", "0", "2"]
        worst = town.query(city, "SELECT building_id FROM buildings WHERE lod NOT NULL ORDER BY rmse_m DESC")
        assert page.locator("figcaption b").all_text_contents() == [name for (name,) in worst]
        assert page.locator("img").evaluate_all("(images) => images.map((each) => each.naturalWidth)") == [228] * 6
        assert not page.locator("script").count()
        bars = page.get_by_label("Histogram").locator("rect title").all_text_contents()
        assert sum(int(bar.split(": ")[1]) for bar in bars) == 6
        assert bars[0].startswith("0.00 to 0.05 m")
        chart = page.get_by_label("Map of the tiles")
        assert {each.split(":")[0] for each in chart.locator("rect title").all_text_contents()} == {"t0", "t1"}
        houses, first = pixels_of(chart.screenshot(), "#3d77b8"), chart.locator("rect", has_text="t0").bounding_box()
        metre_px, corner = first["width"] / 60, chart.bounding_box()
        low, high = (
            (ends - (first["x"] - corner["x"], first["y"] - corner["y"])) / metre_px
            for ends in (houses.min(0), houses.max(0))
        )
        np.testing.assert_allclose([*low, *high], (10, 60 - 46, 92, 60 - 10), atol=1)


def test_a_building_that_is_too_small_to_draw_is_a_dot_of_its_colour(city, monkeypatch):
    corner = np.array([town.ORIGIN[0] - 20, town.ORIGIN[1] + 100])
    with open_snapshot(City(city)) as snapshot:
        drawn = np.asarray(figures._plan(snapshot, corner, 1.0, (200, 150)))
        monkeypatch.setattr(figures, "DOT_PX2", 1e6)
        dots = np.asarray(figures._plan(snapshot, corner, 1.0, (200, 150)))
    assert [(np.count_nonzero(dots),)] == town.query(city, "SELECT count(tile) FROM buildings")
    assert (dots[dots > 0] == drawn[dots > 0]).all()


def test_fallbacks_are_listed_by_reason(city):
    assert [(status, count, largest) for status, _, count, largest in rows_under(city, "Fallbacks")] == [
        ("fallback", "1", odd.SHED),
        ("no_points", "1", odd.BARE),
        ("no_points", "1", odd.FAR),
    ]


def test_reasons_that_differ_in_their_figures_are_one():
    reasons = ["too sparse: 0.42 points/m², and 0.6 are needed", "too sparse: 0.1 points/m², and 0.6 are needed"]
    reasons += ["LoD1.3 was not valid", "LoD2.2 was not valid"]
    with duckdb.connect() as connection:
        columns = "unnest(?) AS reason, 'fallback' AS status, 'a' AS building_id, 1 AS footprint_area_m2"
        connection.execute(f"CREATE SCHEMA store; CREATE TABLE store.buildings AS SELECT {columns}", [reasons])
        found = connection.sql(REASONS).select("reason, count").fetchall()
    assert found == [("too sparse: … points/m², and 0.6 are needed", 2), (reasons[2], 1), (reasons[3], 1)]


def test_the_report_follows_the_city_and_is_otherwise_left_alone(tmp_path):
    tiles, city = town.write_tiles(tmp_path / "tiles", width_m=150), tmp_path / "city"
    assert town.build_town(city, tiles, method="planes").made["report"]
    assert not town.build_town(city, tiles, method="planes").made["report"]
    City(city).report.unlink()
    assert town.build_town(city, tiles, method="planes").made["report"]
    (tiles / "<b>.laz").write_bytes(b"LASF")
    town.build_town(city, tiles, method="planes")
    failed, *done = rows_under(city, "Tiles")
    assert ([row[1] for row in (failed, *done)], "<b>.laz" in failed[-1]) == (["failed", "done", "done"], True)
    assert "This city has 1 failed tile." in City(city).report.read_text(encoding="utf-8")


@pytest.mark.parametrize("point_count", [0, 1, 400])
def test_a_city_without_buildings_has_a_report_and_a_view(tmp_path, point_count):
    xyz = np.random.default_rng(0).uniform(0, (10, 10, 0.01), (point_count, 3))
    town.write_las(tmp_path / "tiles" / "a.laz", xyz, np.full(point_count, 2))
    town.build_town(tmp_path / "city", tmp_path / "tiles", method="planes")
    assert rows_under(tmp_path / "city", "Tiles")[0][2:4] == [str(point_count), "0"]
    with Viewer(City(tmp_path / "city"), 0) as viewer:
        assert json.loads(viewer.answer("/data/city", {})[2])["parts"] == []
