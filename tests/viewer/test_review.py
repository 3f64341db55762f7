"""A reviewer's work in the page: lists, filters, links, levels of detail, measuring and changes."""

import re
import shutil
from contextlib import contextmanager

import duckdb
import numpy as np
import pytest
from playwright.sync_api import expect

from roofwright.store import generated_points
from roofwright.store.city import City
from roofwright.store.columns import write_table
from roofwright.viewer import listing, scales
from roofwright.viewer.server import Viewer
from tests.support import odd_town as odd
from tests.support import town
from tests.support.browser import pixels_of, running, strict_page
from tests.support.viewing import attributes, legend, listed, picture, settle

GENERATED, UNBUILT = "#e018c8", "#f2c230"
DOUBTS = {odd.ACCENTS: ["poor_fit"], odd.ZEROS: ["vegetation"], odd.FORMULA: ["mostly_unseen", "poor_fit"]}


@pytest.fixture(scope="module")
def viewer(city, tmp_path_factory):
    """Three buildings are flagged, and one has generated points."""
    copy = City(shutil.copytree(city, tmp_path_factory.mktemp("review") / "city"))
    with duckdb.connect(copy.database) as connection:
        connection.execute("UPDATE store.buildings SET flags = [], generated_count = (building_id = '007')::INT")
        connection.executemany("UPDATE store.buildings SET flags = $2 WHERE building_id = $1", list(DOUBTS.items()))
    points = town.ORIGIN + np.column_stack([np.linspace(11, 21, 20), np.full(20, 12), np.full(20, 8)])
    write_table(copy.table(generated_points.TABLE, "t0"), generated_points.generated_table({odd.ZEROS: points}, 0))
    with running(Viewer(copy, 0)) as server:
        yield server


@contextmanager
def opened(browser, viewer, link="", size=None):
    with strict_page(browser, viewer.address) as page:
        page.context.grant_permissions(["clipboard-read", "clipboard-write"])
        page.set_viewport_size(size or page.viewport_size)
        page.goto(viewer.address + link)
        settle(page)
        yield page


def chosen(page):
    return page.locator("#building-id")


def test_keys_step_through_the_doubts_and_a_link_reopens_the_view(browser, viewer, monkeypatch):
    monkeypatch.setattr(listing, "PAGE_ROWS", 2)
    with opened(browser, viewer) as page:
        for key, name in zip("nnnp", [odd.FORMULA, odd.ACCENTS, odd.ZEROS, odd.ACCENTS], strict=True):
            page.keyboard.press(key)
            expect(chosen(page)).to_have_text(name)
        expect(page.locator("#found .heading")).to_have_text(["mostly_unseen", "poor_fit", "vegetation"])
        page.keyboard.press("c")
        assert page.evaluate("navigator.clipboard.readText()") == odd.ACCENTS
        page.get_by_text("Filters").click()
        page.get_by_label("Flag", exact=True).select_option(label="poor_fit (2)")
        expect(listed(page)).to_have_count(2)
        page.get_by_label("Wireframe").uncheck()
        for key in ("l", "v", "Shift+ArrowLeft", "+"):
            page.keyboard.press(key)
        expect(page.get_by_label("LoD1.2")).to_be_checked()
        before = pixels_of(picture(page), scales.DISTANCE.colours[-1])
        page.get_by_role("button", name="Copy link").click()
        link = page.evaluate("navigator.clipboard.readText()")
        page.goto("about:blank")
        page.goto(link)
        expect(chosen(page)).to_have_text(odd.ACCENTS)
        expect(listed(page)).to_have_count(2)
        outside = pixels_of(picture(page), scales.DISTANCE.colours[-1])
        assert len(outside) > 100  # the ridge stands out of the box
        assert outside.mean(axis=0) == pytest.approx(before.mean(axis=0), abs=5)


def test_a_review_goes_on_from_a_building_far_down_the_list(browser, viewer, monkeypatch):
    monkeypatch.setattr(listing, "PAGE_ROWS", 1)
    with opened(browser, viewer, f"?flag=any#{odd.ZEROS}") as page:
        expect(page.locator("#place")).to_have_text("3 of 3")
        for key, name, place in (("p", odd.ACCENTS, "2 of 3"), ("p", odd.FORMULA, "1 of 3")):
            page.keyboard.press(key)
            expect(chosen(page)).to_have_text(name)
            expect(page.locator("#place")).to_have_text(place)
        expect(listed(page)).to_have_text([odd.FORMULA, odd.ACCENTS, odd.ZEROS])


def test_a_building_shows_its_layers_and_is_measured(browser, viewer):
    # From above, so that the house's ridge runs across the screen.
    with opened(browser, viewer, "?view=85016_447014_1_85016_447013.9_61#007") as page:
        shown = picture(page)
        assert len(pixels_of(shown, GENERATED, 25)) > 100
        assert len(pixels_of(shown, scales.POINT_KINDS["ground"][0], 25)) > 100
        page.keyboard.press("m")
        for x, y, z in ((-6, -4, 5), (6, 0, 9)):  # from the middle of its floor: an eave's end, and the ridge's
            pixels_a_metre = 270 / np.tan(np.radians(17.5)) / (60 - z)
            page.mouse.click(483 + x * pixels_a_metre, 272 - y * pixels_a_metre)
        text = page.locator("#measured").inner_text()
        assert text.count("corner") == 2
        assert list(map(float, re.findall(r"[\d.]+", text))) == pytest.approx([13.27, 12.65, 4, 6, 10], abs=0.06)
        page.keyboard.press("Escape")
        expect(page.locator("#measured")).to_be_hidden()
        expect(chosen(page)).to_have_text(odd.ZEROS)


def test_a_narrow_screen_shows_the_building_and_its_whole_id(browser, viewer):
    with opened(browser, viewer, "?view=nonsense&colour=constructor", {"width": 360, "height": 640}) as page:
        assert len(pixels_of(picture(page), UNBUILT, 25)) > 50
        page.keyboard.press("/")
        page.keyboard.type("<img")
        expect(listed(page)).to_have_text([odd.MARKUP])
        page.keyboard.press("Enter")
        expect(chosen(page)).to_have_text(odd.MARKUP)
        assert chosen(page).evaluate("(id) => id.scrollWidth <= id.clientWidth && id.scrollHeight <= id.clientHeight")
        points = pixels_of(picture(page), scales.DISTANCE.colour(0), 4)
        top, bottom = (page.locator(name).bounding_box() for name in ("#controls", "#details"))
        assert top["y"] + top["height"] < points[:, 1].min() < points[:, 1].max() < bottom["y"]
        for control in page.locator("button:visible").all():
            assert 0 <= (box := control.bounding_box())["x"] <= 360 - box["width"]


def test_a_comparison_is_coloured_by_change_and_unmapped_roofs_show(browser, old_street, new_street):
    with running(Viewer(City(new_street), 0, old_street)) as viewer, opened(browser, viewer) as page:
        shown = picture(page)
        assert legend(page)[:4] == [["new", "2"], ["demolished", "2"], ["raised", "3"], ["lowered", "1"]]
        assert all(len(pixels_of(shown, scales.CHANGE[change], 20)) > 100 for change in list(scales.CHANGE)[:5])
        page.get_by_role("button", name="Changed").click()
        expect(page.locator(".note").first).to_have_text(re.compile(r"^new\+7\.\d\d m in height, \+6\d\d m³"))
        page.keyboard.press("ArrowDown")
        expect(page.locator(".note strong")).to_have_text(["new", scales.UNMAPPED])
        assert float(attributes(page)["height_m"]) == pytest.approx(5, abs=0.2)
        assert len(pixels_of(picture(page), scales.POINT_KINDS["other roofs"][0], 25)) > 300  # no block hides them
