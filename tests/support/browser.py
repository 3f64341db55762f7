"""Chromium, kept off the network, and drawing WebGL in software."""

import io
import shutil
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image, ImageColor
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
PATIENCE_MS = 60_000


@contextmanager
def launched():
    if not CHROMIUM:
        pytest.skip("Chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        options = {"executable_path": CHROMIUM, "args": [*FLAGS, "--enable-unsafe-swiftshader"]}
        with playwright.chromium.launch(**options) as browser:
            yield browser


@contextmanager
def strict_page(browser, own_address):
    """A page that fails the test if a script throws, or if it asks for anything that is not under its own address."""
    faults = []

    def guard(route):
        if route.request.url.startswith((own_address, "blob:", "data:")):
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    with browser.new_context(viewport={"width": 960, "height": 540}, reduced_motion="reduce") as context:
        context.set_default_timeout(PATIENCE_MS)
        context.route("**/*", guard)
        page = context.new_page()
        page.on("pageerror", faults.append)
        yield page
    assert not faults


@contextmanager
def running(server):
    with server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def pixels_of(png, colour, within=14):
    """The (n, 2) x and y of the pixels in a screenshot that have about this colour."""
    image = np.asarray(Image.open(io.BytesIO(png)).convert("RGB")).astype(int)
    wanted = ImageColor.getrgb(colour) if isinstance(colour, str) else colour
    return np.argwhere((np.abs(image - wanted) <= within).all(axis=2))[:, ::-1]
