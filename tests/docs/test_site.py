"""The site that `make docs` builds, opened from its folder with no server and no network."""

import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.support.browser import strict_page
from tests.support.manual import ROOT


@pytest.mark.slow_docs
def test_the_site_builds_without_a_warning_and_is_searched_offline(tmp_path, browser):
    pytest.importorskip("sphinx")
    build = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "-c", "docs", ".", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    with strict_page(browser, tmp_path.as_uri()) as page:
        page.set_viewport_size({"width": 1280, "height": 720})
        page.goto((tmp_path / "index.html").as_uri())
        assert page.get_by_alt_text("Amsterdam").evaluate("image => image.naturalWidth")
        page.get_by_placeholder("Search").fill("geoid")
        page.keyboard.press("Enter")
        page.locator("#search-results").get_by_role("link", name="Exports").click()
        expect(page.get_by_role("heading", name="3D Tiles")).to_be_attached()
