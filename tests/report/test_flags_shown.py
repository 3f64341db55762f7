"""A building's flags reach every place where a user looks."""

import json

import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely
from lxml import etree, html
from playwright.sync_api import expect

from roofwright.cli import main
from roofwright.cli.summary import summarise
from roofwright.segment.flags import FLAGS, MOSTLY_UNSEEN
from roofwright.viewer.server import Viewer
from tests.support import hamlet, town
from tests.support import odd_town as odd
from tests.support.browser import running, strict_page
from tests.support.tilesets import read_tileset

TRUE = {"east": [], "far": [], "middle": [MOSTLY_UNSEEN], "west": []}


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    """Half of the middle house gave no returns, and one footprint lies off the survey."""
    folder = tmp_path_factory.mktemp("flags")
    seen = ~shapely.contains_xy(town.plan((30, 10, 36, 18)), *hamlet.XYZ[:, :2].T)
    tile = town.write_las(folder / "tile.laz", hamlet.XYZ[seen], hamlet.CLASSES[seen])
    plans, ids = [*hamlet.PLANS, town.plan((900, 0, 910, 10))], [*hamlet.HOUSES, "far"]
    footprints = hamlet.write_footprints(folder / "footprints.gpkg", plans, id=ids, flags=["theirs"] * 4)
    return town.build_town(folder / "city", tile, footprints)


def test_the_summary_and_the_tables_count_and_list_them(build, capsys):
    city = build.city.root
    summarise(build, city, 1)
    assert "\nFlagged    1 of 4: 1 mostly_unseen\n" in capsys.readouterr().out
    assert dict(town.query(city, "SELECT building_id, flags FROM buildings WHERE footprint_flags = 'theirs'")) == TRUE
    assert town.query(city, "SELECT flagged_count, flag_counts FROM tiles") == [(1, {MOSTLY_UNSEEN: 1})]
    assert main(["sql", str(city), "buildings_to_review", "--format", "json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert (row["building_id"], row["why"], row["flags"]) == ("middle", "flagged mostly_unseen", [MOSTLY_UNSEEN])


def cityjson(path):
    return {name: each["attributes"] for name, each in json.loads(path.read_bytes())["CityObjects"].items()}


def citygml(path):
    return {
        building.findtext("{*}name"): {each.get("name"): each.findtext("{*}value") for each in building}
        for building in etree.parse(path).iter("{*}Building")
    }


def by_id(rows):
    return {row["building_id"]: row for row in rows}


READERS = {
    "a.json": cityjson,
    "a.gml": citygml,
    "a.gpkg": lambda path: by_id(pyogrio.read_arrow(path, layer="buildings")[1].to_pylist()),
    "a.parquet": lambda path: by_id(pq.read_table(path).to_pylist()),
    "a.glb": lambda path: by_id(node["extras"] for node in odd.read_glb(path)[0]["nodes"]),
    "3dtiles": lambda path: read_tileset(path)[0],
}


@pytest.mark.parametrize("name", READERS)
def test_every_export_with_attributes_holds_them_and_the_built_area(build, tmp_path, name):
    found = READERS[name](odd.export(build.city.root, tmp_path / name, *["--format", name] * ("." not in name)))
    has_lists = name in ("a.json", "a.parquet", "a.glb")
    assert {key: row["flags"] if has_lists else json.loads(row["flags"]) for key, row in found.items()} == TRUE
    assert float(found["west"]["built_area_m2"]) == pytest.approx(96)


def test_the_run_s_own_export_holds_them(build):
    _, features = town.exported(build.city.root, outlines=True)
    assert {name: each["CityObjects"][name]["attributes"]["flags"] for name, each in features.items()} == TRUE


def test_the_report_counts_and_explains_them(build):
    report = html.fromstring(build.city.report.read_bytes())
    (_, row) = report.xpath("//h2[contains(., 'by flag')]/following::table[1]/tr")
    assert [cell.text_content() for cell in row] == [MOSTLY_UNSEEN, "1", "".join(FLAGS[MOSTLY_UNSEEN]), "middle"]
    assert report.xpath("//li[text() = 'flagged']/b/text()") == ["1"]


def test_the_viewer_lists_and_explains_them(build, browser):
    with running(Viewer(build.city, 0)) as viewer, strict_page(browser, viewer.address) as page:
        page.goto(viewer.address)
        expect(page.locator("#summary")).to_contain_text("1 flagged")
        page.get_by_label("Colour by").select_option(label="Flags")
        expect(page.locator("#legend li")).to_have_text(["not flagged2", "flagged1"])
        page.get_by_role("button", name="Flagged").click()
        expect(page.locator("#building-id")).to_have_text("middle")
        expect(page.locator(".flag > *")).to_have_text([MOSTLY_UNSEEN, *FLAGS[MOSTLY_UNSEEN]])
