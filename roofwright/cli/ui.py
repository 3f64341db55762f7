"""Open a city in the Dagster UI, and build tiles as they arrive. Name tiles as well to lay out a new city."""

from __future__ import annotations

import argparse
import socket
from importlib.util import find_spec
from pathlib import Path

from roofwright.cli.city_options import add_recipe_options, add_workers_option, recipe_from, refuse_recipe_options
from roofwright.cli.run import scheduler_from
from roofwright.cli.settings_file import add_settings_option, with_settings
from roofwright.errors import RoofwrightError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("city", type=Path, metavar="CITY", help="the city's folder")
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help="point cloud files, folders of them, or URLs")
    parser.add_argument(
        "--port", type=int, default=3000, help="on 127.0.0.1; MLflow takes the next (default: %(default)s)"
    )
    add_recipe_options(parser)
    add_workers_option(parser)
    add_settings_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from roofwright import orchestration
    from roofwright.engine.build import open_build
    from roofwright.nets.registry import pages
    from roofwright.nets.registry.plan import mlflow_folder
    from roofwright.nets.registry.tracking import DATABASE
    from roofwright.store.city import City
    from roofwright.survey.inputs import plan_city

    arguments = with_settings(arguments)
    city, port, scheduler = City(arguments.city.resolve()), arguments.port, scheduler_from(arguments)
    has_models = (mlflow_folder(city.root) / DATABASE).exists() and find_spec("mlflow") is not None
    for needed in range(port, port + 1 + has_models):
        try:
            socket.create_server((orchestration.LOOPBACK, needed)).close()
        except (OSError, OverflowError) as error:
            raise RoofwrightError(f"Cannot listen on port {needed} ({error}). Choose another with --port.") from None
    if arguments.inputs:
        with open_build(city, plan_city(recipe_from(arguments), city.check_writable())) as build:
            orchestration.register_tiles(build)
    else:
        refuse_recipe_options(arguments)
        # A folder with only a training set or a leaderboard has no manifest.
        if city.exists() or not (city.dagster_home.is_dir() or has_models):
            city.read_manifest()
    if has_models:
        pages.serve_beside(mlflow_folder(city.root), orchestration.LOOPBACK, port + 1)
        print(f"MLflow is starting at http://{orchestration.LOOPBACK}:{port + 1}.")
    print(f"Dagster is starting at http://{orchestration.LOOPBACK}:{port}. Ctrl-C stops it.", flush=True)
    orchestration.serve(city, port, arguments.workers, scheduler)
