"""Score wireframes, solids or clouds against true ones."""

from __future__ import annotations

import argparse
import json
import math
from pathlib import Path

from roofwright.cli import DONE
from roofwright.errors import RoofwrightError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("predicted", type=Path, metavar="PREDICTED", help="a file, a folder of files, or a city")
    add("truth", type=Path, metavar="TRUTH", help="the same, with the same file names or building ids")
    add("--kind", choices=("wireframes", "solids", "clouds"), help="what to score (default: what TRUTH holds)")
    add("--within", type=float, default=1.0, metavar="METRES", help="how close corners and edges pair up (default: 1)")
    add("--format", choices=("table", "json"), default="table", help="(default: %(default)s)")


def run(arguments: argparse.Namespace) -> int:
    from roofwright.evaluate.folders import evaluate_files

    if not 0 < arguments.within < math.inf:
        raise RoofwrightError(f"--within {arguments.within:g} pairs nothing sensible. Give a distance above 0 m.")
    report = evaluate_files(arguments.predicted, arguments.truth, arguments.kind, arguments.within)
    if arguments.format == "json":
        print(json.dumps(report))
        return DONE
    for name, value in report.items():
        print(f"{name:23}{f'{value:.4g}' if isinstance(value, float) else '-' if value is None else value}")
    return DONE
