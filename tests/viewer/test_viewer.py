"""The page as a user meets it, judged by what it says and by the pixels that it draws."""

import json
import re
import shutil
import signal
import subprocess
import sys
from http.client import HTTPConnection
from urllib.parse import quote

import duckdb
import numpy as np
import pytest
from playwright.sync_api import expect

from roofwright.cli import main
from roofwright.geometry.render import EDGE_COLOURS
from roofwright.geometry.wireframe import EAVE
from roofwright.store.city import City
from roofwright.viewer import scales
from roofwright.viewer.server import Viewer
from tests.support import odd_town as odd
from tests.support import town
from tests.support.browser import pixels_of, running, strict_page
from tests.support.viewing import attributes, legend, picture

POINT = scales.DISTANCE.colour(0)
SUNLIT_ROOF = "#cf6b4c"


@pytest.fixture(scope="module")
def viewer(city):
    with running(Viewer(City(city), 0)) as server:
        yield server


@pytest.fixture
def page(browser, viewer):
    with strict_page(browser, viewer.address) as page:
        page.goto(viewer.address)
        expect(page.get_by_label("Search by id")).to_be_enabled()
        yield page


def fetch(viewer, path, host="localhost:1234"):
    connection = HTTPConnection(*viewer.server_address, timeout=120)
    connection.request("GET", path, headers={"Host": host})
    with connection.getresponse() as response:
        answer = response.status, response.read()
    connection.close()
    return answer


def test_the_city_shows_and_orbits(page):
    roofs = pixels_of(picture(page), SUNLIT_ROOF, 25)
    assert len(roofs) > 1000
    expect(page.locator("#name")).to_have_text("Zoë's <city>")
    expect(page.locator("#summary")).to_have_text(re.compile(r"^6\sbuildings · 2\smore without a solid ·.* EPSG:7415$"))
    expect(page.locator("#progress")).to_have_text("2 tiles")
    page.mouse.move(600, 100)
    page.mouse.down()
    page.mouse.move(500, 130)
    page.mouse.up()
    assert np.abs(pixels_of(picture(page), SUNLIT_ROOF, 25).std(axis=0) - roofs.std(axis=0)).max() > 10
    expect(page.locator("#details")).to_be_hidden()  # a drag is no click


def test_each_colouring_paints_what_its_legend_says(page):
    picture(page)
    cases = {
        "Height": ([["8 to 12 m", "6"], ["not measured", "1"]], scales.HEIGHT.colour(9)),
        "Roof type": ([["flat", "1"], ["gable", "5"], ["not measured", "1"]], scales.ROOF_TYPE["gable"]),
        "Fit (RMSE)": ([["under 0.15 m", "6"], ["not measured", "1"]], scales.FIT.colour(0.02)),
        "Status": ([["ok", "5"], ["fallback", "1"], ["no_points", "1"]], scales.STATUS["ok"]),
    }
    for label, (entries, colour) in cases.items():
        assert len(pixels_of(picture(page), colour, 8)) < 100
        page.get_by_label("Colour by").select_option(label=label)
        assert len(pixels_of(picture(page), colour, 20)) > 1000
        assert legend(page) == entries


def test_a_click_shows_a_building_s_attributes_points_and_wireframe(page):
    roofs = pixels_of(picture(page), SUNLIT_ROOF, 25)
    eastern = roofs[roofs[:, 0] > roofs[:, 0].max() - 25]
    page.mouse.dblclick(*eastern.mean(axis=0).tolist())
    expect(page.locator("#building-id")).to_have_text(odd.FORMULA)
    shown = attributes(page)
    assert (shown["roof_type"], shown["tile"], shown["postcode"]) == ("gable", "t1", "01234")
    overlaid = picture(page)
    eaves, points = pixels_of(overlaid, EDGE_COLOURS[EAVE]), pixels_of(overlaid, POINT)
    page.get_by_label("Points, by").uncheck()
    page.get_by_label("Footprint").uncheck()
    page.get_by_label("Wireframe").uncheck()
    bare = picture(page)
    roof = pixels_of(bare, SUNLIT_ROOF, 25)
    assert len(eaves) > 100 + len(pixels_of(bare, EDGE_COLOURS[EAVE]))
    assert len(points) > 300 + len(pixels_of(bare, POINT))
    assert np.abs(points.mean(axis=0) - roof.mean(axis=0)).max() < 40  # on the roof, and not beside it
    page.keyboard.press("Escape")
    expect(page.locator("#details")).to_be_hidden()


def test_search_finds_any_id_and_shows_it_as_text(page, viewer):
    for name in (odd.MARKUP, odd.QUOTED, odd.FAR, odd.SHED, odd.ZEROS):
        page.get_by_label("Search by id").fill(name)
        page.get_by_label("Search by id").press("Enter")
        expect(page.locator("#building-id")).to_have_text(name)
    assert (attributes(page)[odd.NOTE], attributes(page)["number"]) == (odd.COLUMNS[odd.NOTE][0], str(2**53 + 1))
    page.get_by_label("Search by id").fill("%")
    expect(page.locator("#found button span:first-child")).to_have_text([odd.ACCENTS])
    page.locator("#found button").click()
    expect(page).to_have_url(re.compile(f"#{quote(odd.ACCENTS)}$"))
    page.reload()
    expect(page.locator("#building-id")).to_have_text(odd.ACCENTS)
    assert (page.title(), page.locator("img, b, i").count()) == ("Zoë's <city> · Roofwright", 0)


def test_the_worst_fits_are_stepped_through(page, city):
    worst = town.query(city, "SELECT building_id FROM buildings WHERE lod NOT NULL ORDER BY rmse_m DESC")
    page.get_by_role("button", name="Worst fits").click()
    expect(page.locator("#building-id")).to_have_text(worst[0][0])
    page.keyboard.press("ArrowDown")
    expect(page.locator("#building-id")).to_have_text(worst[1][0])
    assert len(pixels_of(picture(page), POINT)) > 300


def test_one_tile_shows_before_the_next_arrives_and_a_lost_one_is_reported(browser, viewer):
    with strict_page(browser, viewer.address) as page:
        held = []
        page.route(re.compile("number=1"), lambda route: held.append(route))
        page.goto(viewer.address)
        page.wait_for_selector("body[data-drawn-tiles='1']")
        expect(page.locator("#progress")).to_have_text(re.compile("Loading… [34] of 7 buildings"))
        assert len(pixels_of(page.screenshot(), SUNLIT_ROOF, 25)) > 500
        held[0].abort()
        expect(page.get_by_role("alert")).to_contain_text("The server does not answer")


def test_a_very_large_city_keeps_only_the_nearest_tiles(browser, viewer):
    description = json.loads(fetch(viewer, "/data/city")[1])
    description["parts"] = [part | {"count": 40_000} for part in description["parts"]]
    with strict_page(browser, viewer.address) as page:
        page.route(re.compile("data/city"), lambda route: route.fulfill(json=description))
        page.goto(viewer.address)
        page.get_by_label("Colour by").select_option("status")
        for name, entries in ((odd.FORMULA, ["ok", "fallback", "no_points"]), (odd.ZEROS, ["ok"])):
            page.evaluate("(id) => { location.hash = encodeURIComponent(id) }", name)
            expect(page.locator("#legend li")).to_have_text([re.compile(entry) for entry in entries])
            expect(page.locator("#progress")).to_contain_text("The nearest 40,000 of 80,000 buildings")


def test_a_city_in_feet_looks_the_same(browser, page, city_in_feet):
    with running(Viewer(City(city_in_feet), 0)) as other, strict_page(browser, other.address) as in_feet:
        in_feet.goto(f"{other.address}#007")
        page.evaluate("location.hash = '007'")
        for each in (page, in_feet):
            expect(each.locator("#building-id")).to_have_text("007")
        for colour in (scales.POINT_KINDS["ground"][0], POINT, EDGE_COLOURS[EAVE]):
            first, second = (pixels_of(picture(each), colour, 20) for each in (page, in_feet))
            np.testing.assert_allclose(first.mean(axis=0), second.mean(axis=0), atol=3)


@pytest.mark.parametrize(
    "path", ["/city.duckdb", "/../content.py", "/%2e%2e/server.py", "/data/part?number=2", "/data/part?number=-1"]
)
def test_nothing_but_the_page_and_the_city_is_served(viewer, path):
    assert fetch(viewer, path)[0] == 404


def test_only_loopback_is_served(viewer):
    assert viewer.server_address[0] == "127.0.0.1"
    assert fetch(viewer, "/data/city")[0] == fetch(viewer, "/report.html")[0] == 200
    assert fetch(viewer, "/data/city", host="city.example")[0] == 403


def test_a_rebuilt_city_shows_after_a_reload(city, city_without_crs, tmp_path):
    copy = shutil.copytree(city, tmp_path / "city")
    with running(Viewer(City(copy), 0)) as viewer:
        state = re.search(rb'"state":"(\w+)"', fetch(viewer, "/data/city")[1])[1].decode()
        duckdb.connect(copy / "city.duckdb").close()  # for writing, as the plain client does
        shutil.copy(city_without_crs / "city.duckdb", copy)
        assert fetch(viewer, f"/data/part?number=0&state={state}")[0] == 200
        assert b'"crs":"no CRS"' in fetch(viewer, "/data/city")[1]
        assert fetch(viewer, f"/data/part?number=0&state={state}")[0] == 409


def test_the_command_prints_its_address_and_cleans_up(city, viewer, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [sys.executable, "-m", "roofwright", "view", city, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            port = int(re.search(r"http://127\.0\.0\.1:(\d+)/", server.stdout.readline())[1])
            connection = HTTPConnection("127.0.0.1", port, timeout=120)
            connection.request("GET", "/three.js")
            assert b"OrbitControls" in connection.getresponse().read()
            assert list(tmp_path.iterdir())
        finally:
            server.send_signal(signal.SIGTERM)
    assert (server.returncode, list(tmp_path.iterdir())) == (0, [])
    assert main(["view", str(city), "--port", str(viewer.server_address[1])]) == 2
    assert "Choose another with --port" in capsys.readouterr().err


def test_a_city_keeps_its_port_so_that_links_last(city):
    with Viewer(City(city), None) as first, Viewer(City(city), None) as second:
        address = first.address
        assert second.address != address
    with Viewer(City(city), None) as again:
        assert again.address == address
