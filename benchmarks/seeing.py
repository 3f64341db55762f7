"""Time the viewer, the report and every export on a finished city, and print Markdown tables. Use a quiet machine."""

from __future__ import annotations

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil
from playwright.sync_api import Browser, sync_playwright

from benchmarks.city.bench import print_table
from benchmarks.city.process import measure
from roofwright.export.formats import FORMATS
from roofwright.report.page import report_page
from roofwright.store.city import City
from roofwright.store.snapshot import open_snapshot

ROOFWRIGHT = (sys.executable, "-m", "roofwright")
FLAGS = ["--disable-background-networking", "--disable-component-update", "--enable-unsafe-swiftshader"]
WINDOW = {"width": 1280, "height": 720}
PATIENCE_MS = 600_000
SETTLING_MS, IDLE_S = 3000, 0.05  # a browser that uses so little in that time has finished its own start


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.seeing", description=__doc__)
    parser.add_argument("city", type=Path)
    parser.add_argument("--repeats", type=int, default=3, help="of the viewer and the report; the median is shown")
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    arguments = parser.parse_args()
    print(f"{psutil.cpu_count()} cores, load {psutil.getloadavg()[0]:.1f}")
    for section in arguments.sections:
        SECTIONS[section](City(arguments.city.resolve()), arguments.repeats)


def viewer(city: City, repeats: int) -> None:
    """Each time in a browser that is running already, as a user's is, but has compiled no shader yet."""
    runs = []
    with sync_playwright() as playwright:
        for _ in range(repeats):
            with playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS) as browser:
                runs.append(_view(city, browser))
    steps = (
        "The address is printed",
        "The first buildings are on the screen",
        "All are",
        "They are coloured by fit, after",
        "A worst fit is shown, after",
    )
    rows = [
        (step, *(f"{median(run[index][part] for run in runs):.1f}" for part in (0, 1)))
        for index, step in enumerate(steps)
    ]
    print_table("Viewer, from the start of the command", ("Step", "Wall time, s", "Processor time, s"), rows)


def _view(city: City, browser: Browser) -> list[tuple[float, float]]:
    page = browser.new_page(viewport=WINDOW, reduced_motion="reduce")
    page.set_default_timeout(PATIENCE_MS)
    _wait_until_idle(page)
    times = [_clock()]
    with subprocess.Popen(
        [*ROOFWRIGHT, "view", city.root, "--no-browser"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            address = re.search(r"http://\S+", server.stdout.readline())[0]
            times.append(_clock())
            page.goto(address, wait_until="commit")
            for selector in ("body[data-drawn-tiles]:not([data-drawn-tiles='0'])", "body[aria-busy=false]"):
                page.wait_for_selector(selector)
                times.append(_on_screen(page))
            page.select_option("#colouring", "rmse_m")
            times.append(_on_screen(page))
            page.evaluate("document.getElementById('worst').click()")
            page.wait_for_selector("#details")
            times.append(_on_screen(page))
        finally:
            server.terminate()
    starts = [times[0]] * 3 + times[3:5]
    return [(end[0] - start[0], end[1] - start[1]) for start, end in zip(starts, times[1:], strict=True)]


def _wait_until_idle(page) -> None:
    used_s = 0.0
    while (now_s := _clock()[1]) - used_s > IDLE_S:
        used_s = now_s
        page.wait_for_timeout(SETTLING_MS)


def _on_screen(page) -> tuple[float, float]:
    """Drawing commands return at once, so it is a screenshot that shows a frame to be finished."""
    page.screenshot(type="jpeg", clip={"x": 640, "y": 360, "width": 8, "height": 8})
    return _clock()


def _clock() -> tuple[float, float]:
    """Wall time, and the processor time of the server, the browser and its driver."""
    now = time.perf_counter()
    return now, sum(sum(child.cpu_times()[:4]) for child in psutil.Process().children(recursive=True))


def report(city: City, repeats: int) -> None:
    """The first time is left out, since it loads libraries that a run has loaded anyway."""
    seconds = []
    for _ in range(repeats + 1):
        started = time.process_time()
        with open_snapshot(city) as snapshot:
            size = len(report_page(snapshot).encode())
        seconds.append(time.process_time() - started)
    print_table("Report", ("Processor time, s", "Size, kB"), [(f"{median(seconds[1:]):.2f}", size // 1000)])


def exports(city: City, repeats: int) -> None:
    columns = ("Format", "Wall time, s", "Processor time, s", "Peak memory, GB", "Size, MB")
    print_table("Exports", columns, (_export(city, name) for name in FORMATS))


def _export(city: City, name: str) -> tuple[str, ...]:
    with tempfile.TemporaryDirectory() as folder:
        cost = measure([*ROOFWRIGHT, "export", city.root, "--format", name, "--out", Path(folder, "out")])
        size = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
    return name, f"{cost.wall_s:.1f}", f"{cost.processor_s:.1f}", f"{cost.peak_gb:.2f}", f"{size / 1e6:.0f}"


SECTIONS = {"viewer": viewer, "report": report, "exports": exports}

if __name__ == "__main__":
    main()
