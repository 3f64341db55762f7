"""Screenshots of Dagster, MLflow, the report and the viewer."""

from __future__ import annotations

import io
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page

from benchmarks.pictures.cities import Cities, roofwright
from benchmarks.pictures.drawing import Pictures
from roofwright.nets import BWFORMER
from roofwright.nets.registry import pages
from roofwright.nets.registry.plan import ModelFolder
from roofwright.store.city import City
from tests.support.browser import launched
from tests.support.processes import PATIENCE_S, free_port, running, wait_for_port
from tests.support.viewing import picture, settle

ROOT = Path(__file__).parents[2]
WINDOW = {"width": 1280, "height": 720}
SETTLING_MS = 5000
AMSTERDAM_VIEW = "120880_486215_10_120850_486090_95"  # where the camera looks, and where it stands


def dagster(cities: Cities) -> Pictures:
    """The test that clicks through the guide takes them."""
    (folder := cities.work / "dagster").mkdir(parents=True, exist_ok=True)
    test = [sys.executable, "-m", "pytest", "-q", "tests/pipelines/test_ui.py"]
    subprocess.run(test, cwd=ROOT, env=os.environ | {"ROOFWRIGHT_SCREENSHOTS": str(folder)}, check=True)
    for path in sorted(folder.iterdir()):
        yield path.stem, Image.open(path)


def mlflow(cities: Cities) -> Pictures:
    folder, port = ModelFolder(cities.work / "training", BWFORMER), free_port()
    if not folder.mlflow.exists():
        roofwright("simulate", "--out", folder.root, "--count", 60, "--density", 4, 8, "--workers", 1)
        roofwright("train", folder.root, "--steps", 20, "--batch-size", 4, "--learning-rate", 1e-5)
    command = [sys.executable, *pages.server_arguments(folder.mlflow, "127.0.0.1", port)]
    with running(*command, env=os.environ | pages.SERVER_VARIABLES) as server:
        wait_for_port(server, port)
        with _opened(str(pages.run_page(folder, 2, f"http://127.0.0.1:{port}"))) as page:
            page.locator('[data-component-id="mlflow.assistant.chat_panel.close"]').click()
            page.get_by_text("held_out/edge_f1").first.wait_for()
            yield "mlflow", _screenshot(page)


def report(cities: Cities) -> Pictures:
    with _opened(cities.delft.report.as_uri()) as page:
        yield "report", _screenshot(page)


def viewer(cities: Cities) -> Pictures:
    with _viewing(cities.delft) as page:
        page.get_by_role("button", name="Flagged").click()
        page.locator("#found button").first.click()
        page.get_by_role("button", name="Zoom").click()
        settle(page)
        yield "viewer-building", _screenshot(page)
    with _viewing(cities.delft, "?colour=rmse_m") as page:
        yield "viewer-fit", _screenshot(page)


def town(cities: Cities) -> Pictures:
    with _viewing(cities.amsterdam, f"?view={AMSTERDAM_VIEW}") as page:
        page.set_viewport_size({"width": 2100, "height": 600})
        page.wait_for_timeout(SETTLING_MS)
        yield "amsterdam", Image.open(io.BytesIO(picture(page))).resize((1400, 400), Image.Resampling.LANCZOS)


@contextmanager
def _viewing(city: City, link: str = "") -> Iterator[Page]:
    port = free_port()
    with running(
        sys.executable, "-m", "roofwright", "view", city.root, "--no-browser", "--port", port, gently=True
    ) as server:
        wait_for_port(server, port)
        with _opened(f"http://127.0.0.1:{port}/{link}") as page:
            settle(page)
            yield page


@contextmanager
def _opened(address: str) -> Iterator[Page]:
    with launched() as browser, browser.new_context(viewport=WINDOW, reduced_motion="reduce") as context:
        context.set_default_timeout(PATIENCE_S * 1000)
        context.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        page = context.new_page()
        page.goto(address)
        yield page


def _screenshot(page: Page) -> Image.Image:
    page.wait_for_timeout(SETTLING_MS)
    return Image.open(io.BytesIO(page.screenshot()))
