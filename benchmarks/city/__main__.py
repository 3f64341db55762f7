"""Measure Roofwright on real surveys, and print Markdown tables. Use a quiet machine."""

from __future__ import annotations

import argparse
import platform
import tempfile
from pathlib import Path

import psutil

from benchmarks.city import accuracy, finding, speed
from benchmarks.city.bench import Bench
from roofwright.engine.workers import core_count
from roofwright.reconstruct.methods import METHODS
from roofwright.reconstruct.settings import AUTO

SECTIONS = {
    "fit": accuracy.fit,
    "no-footprints": accuracy.no_footprints,
    "no-classes": accuracy.no_classes,
    "finding": finding.finding,
    "wireframes": accuracy.wireframes,
    "speed": speed.speed,
    "overhead": speed.overhead,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.city", description=__doc__)
    parser.add_argument("data", type=Path, help="holds tiles/ and building3d/, and has the scorers in tools/ beside it")
    parser.add_argument("--roofer", type=Path, help="a roofer binary to run on the same input")
    parser.add_argument("--method", choices=METHODS, default=AUTO, help="`fit` also shows planes beside it")
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the cities here, to look at")
    arguments = parser.parse_args()
    data = arguments.data.resolve()
    for needed in (data / "tiles", data.parent / "tools", arguments.roofer):
        if needed and not needed.exists():
            parser.error(f"{needed} does not exist")
    memory_gb, load = psutil.virtual_memory().total / 1e9, psutil.getloadavg()[0]
    print(f"{core_count()} cores, {memory_gb:.0f} GB, {platform.machine()}, load {load:.1f}")
    with tempfile.TemporaryDirectory() as scratch:
        roofer = arguments.roofer and arguments.roofer.resolve()
        bench = Bench(data, (arguments.keep or Path(scratch)).resolve(), roofer, arguments.method)
        bench.scratch.mkdir(parents=True, exist_ok=True)
        bench.roofwright("demo", "--out", bench.folder("demo"))  # compiles, so that no section is charged for it
        for section in arguments.sections:
            SECTIONS[section](bench)


if __name__ == "__main__":
    main()
