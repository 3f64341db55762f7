"""The guide's way through the Dagster UI. With ROOFWRIGHT_SCREENSHOTS=FOLDER, it keeps pictures for the manual."""

import io
import os
import re
import shutil
from pathlib import Path

import pytest
from PIL import Image
from playwright.sync_api import expect

from roofwright import demo
from tests.support import town
from tests.support.processes import PATIENCE_S, serving, wait_until

JOB = "/locations/roofwright/jobs/build_city"
ASSET_COUNT = 7
FACES = "SELECT count(*) FROM roof_faces JOIN buildings USING (building_id) WHERE tile = 'town_0_1'"


def keep_picture(page, name):
    if folder := os.environ.get("ROOFWRIGHT_SCREENSHOTS"):
        page.wait_for_timeout(3000)  # for the last spinners
        Image.open(io.BytesIO(page.screenshot())).save(Path(folder) / f"ui-{name}.png")


def press(page, name, **options):
    page.get_by_role("button", name=re.compile(name)).click(**options)


def type_settings(page, setting):
    page.locator(".CodeMirror").last.click()
    page.keyboard.press("Control+A")
    page.keyboard.insert_text(f"resources:\n  build:\n    config:\n      {setting}")


def expect_grid(page, green, red):
    page.goto(f"{JOB}/partitions")
    press(page, "Show per-asset status")
    expect(page.locator("[class*=RunMatrixUtils_success]")).to_have_count(green * ASSET_COUNT)
    expect(page.locator("[class*=RunMatrixUtils_failure]")).to_have_count(red * ASSET_COUNT)


@pytest.mark.slow_docs
def test_a_bad_tile_is_seen_and_mended_and_the_detail_is_changed_from_the_browser(site, browser, monkeypatch):
    shutil.copytree(demo.TILES, site.tiles, ignore=shutil.ignore_patterns("*.gpkg"))
    os.truncate(site.tiles / "town_1_1.laz", 90_000)
    monkeypatch.setenv("ROOFWRIGHT_WATCH_SECONDS", "3600")  # or the sensor would mend the tile first
    options = ("--footprints", demo.FOOTPRINTS, "--id-column", "id", "--method", "planes")

    def expect_runs(*outcomes):
        wait_until(lambda: len(site.run_outcomes()) >= len(outcomes), 2)
        assert site.run_outcomes() == list(outcomes)

    with (
        serving(site.out, site.tiles, *options) as address,
        browser.new_context(base_url=address, viewport={"width": 1280, "height": 720}) as context,
    ):
        context.set_default_timeout(PATIENCE_S * 1000)
        context.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        page = context.new_page()
        page.goto(JOB)
        press(page, "Materialize all")
        press(page, "^All$")
        page.get_by_text("Config", exact=True).click()
        press(page, "Add config")
        type_settings(page, "lod: [1.2, 2.2]")
        press(page, "Save config")
        press(page, "Launch backfill")
        expect_runs(False)
        expect_grid(page, green=3, red=1)
        keep_picture(page, "grid")
        assert town.query(site.out, "SELECT DISTINCT lod FROM store.solids ORDER BY 1") == [("1.2",), ("2.2",)]
        page.goto("/assets/solids?view=checks&checkDetail=no_tile_failed")
        expect(page.get_by_text("town_1_1.laz is cut short").first).to_be_visible()

        shutil.copy(demo.TILES / "town_1_1.laz", site.tiles)
        page.goto(JOB)
        press(page, "Materialize all")
        press(page, "^Failed$")
        press(page, "Launch 1 run")
        expect_runs(False, True)
        expect_grid(page, green=4, red=0)

        faces = town.query(site.out, FACES)
        page.goto(JOB)
        press(page, "Materialize all", modifiers=["Shift"])
        offered = page.get_by_text("town_0_1").first
        # The list closes if the Launchpad is drawn again while it loads.
        wait_until(lambda: offered.is_visible() or page.get_by_placeholder("Partition").click(), 2)
        with page.expect_response(lambda response: "ConfigPartitionForAssetJob" in (response.request.post_data or "")):
            offered.click()
        type_settings(page, "detail: 0.0")
        keep_picture(page, "launchpad")
        press(page, "Materialize$")
        expect_runs(False, True, True)
        assert town.query(site.out, FACES) < faces

        page.goto("/assets/stale_tiles?view=partitions")
        expect(page.get_by_text("town_0_0: the settings").first).to_be_attached()
        page.goto("/assets/solids?view=partitions&partition=town_0_1")
        ((rmse_m,),) = town.query(site.out, "SELECT median(rmse_m) FROM buildings WHERE tile = 'town_0_1'")
        expect(page.get_by_role("row").filter(has_text="rmse_p50_m")).to_contain_text(str(round(rmse_m, 3)))
        keep_picture(page, "tile")
        viewer = page.get_by_role("row").filter(has_text="viewer").get_by_role("link").first.get_attribute("href")
        page.get_by_text("Show Markdown").first.click()
        expect(page.get_by_alt_text("preview")).to_have_js_property("naturalWidth", 320)
        assert context.request.get(viewer.replace("#", "data/building?id="), timeout=PATIENCE_S * 1000).ok
