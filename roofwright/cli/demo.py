"""Reconstruct a small made-up town that comes with Roofwright."""

from __future__ import annotations

import argparse
from pathlib import Path

from roofwright.cli.city_options import add_workers_option
from roofwright.cli.run import build_city, scheduler_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="CITY", help="the folder for the results (default: demo-city)")
    add_workers_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from roofwright.demo.city import DEMO_CITY, demo_recipe

    return build_city(demo_recipe(), arguments.out or DEMO_CITY, arguments.workers, scheduler_from(arguments))
