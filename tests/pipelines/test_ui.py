import re
import shutil
from contextlib import contextmanager

import dagster as dg
import pytest
from playwright.sync_api import expect, sync_playwright

from roofwright.store.city import City
from tests.support import town
from tests.support.processes import PATIENCE_S, serving, wait_until

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")


@contextmanager
def browser_page():
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as browser:
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.set_default_timeout(PATIENCE_S * 1000)
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        yield page


def test_a_new_city_is_built_from_the_browser(tiles, footprints, out, tmp_path):
    with serving(out, tiles, "--footprints", footprints, "--method", "planes") as address, browser_page() as page:
        page.goto(f"{address}/locations/roofwright/jobs/build_city")
        page.get_by_role("button", name="Materialize all").click()
        page.get_by_role("button", name="All", exact=True).click()
        page.screenshot(path=tmp_path / "launch.png")
        page.get_by_role("button", name=re.compile("^Launch")).click()
        with dg.DagsterInstance.from_config(str(City(out).dagster_home)) as instance:
            wait_until(lambda: any(run.is_finished for run in instance.get_runs()))
            assert [run.is_success for run in instance.get_runs()] == [True]
        page.goto(f"{address}/assets/solids?view=partitions&partition=t4")
        page.get_by_text("rmse_p50_m").first.wait_for()
        page.get_by_text("Show Markdown").first.click()
        expect(page.get_by_alt_text("preview")).to_have_js_property("naturalWidth", 320, timeout=PATIENCE_S * 1000)
        page.screenshot(path=tmp_path / "solids.png")
    town.build_town(tmp_path / "direct", tiles, footprints)
    assert town.contents(out) == town.contents(tmp_path / "direct")
