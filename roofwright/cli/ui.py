"""Open a city in the Dagster UI, and build tiles as they arrive. Name tiles as well to lay out a new city."""

from __future__ import annotations

import argparse
import socket
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from roofwright.cli.city_options import add_recipe_options, add_workers_option, recipe_from, refuse_recipe_options
from roofwright.cli.run import scheduler_from
from roofwright.cli.settings_file import add_settings_option, with_settings
from roofwright.errors import RoofwrightError

if TYPE_CHECKING:
    from roofwright.store.city import City


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("city", type=Path, metavar="CITY", help="the city's folder")
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help="point cloud files, folders of them, or URLs")
    parser.add_argument(
        "--port",
        type=int,
        default=3000,
        help="on 127.0.0.1; other pages take the next two (default: %(default)s)",
    )
    add_recipe_options(parser)
    add_workers_option(parser)
    add_settings_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from roofwright import orchestration
    from roofwright.engine.build import open_build
    from roofwright.store.addresses import Addresses, write_addresses
    from roofwright.store.city import City
    from roofwright.survey.inputs import plan_city

    arguments = with_settings(arguments)
    city, port, scheduler = City(arguments.city.resolve()), arguments.port, scheduler_from(arguments)
    try:
        socket.create_server((orchestration.LOOPBACK, port)).close()
    except (OSError, OverflowError) as error:
        raise RoofwrightError(f"Cannot listen on port {port} ({error}). Choose another with --port.") from None
    if arguments.inputs:
        with open_build(city, plan_city(recipe_from(arguments), city.check_writable())) as build:
            orchestration.register_tiles(build)
    else:
        refuse_recipe_options(arguments)
        # A folder with only a training set or a leaderboard has no manifest.
        if city.exists() or not (city.dagster_home.is_dir() or _has_models(city)):
            city.read_manifest()
    write_addresses(city, Addresses(mlflow=_serve_mlflow(city, port + 1), viewer=_serve_viewer(city, port + 2)))
    print(f"Dagster is starting at http://{orchestration.LOOPBACK}:{port}. Ctrl-C stops it.", flush=True)
    orchestration.serve(city, port, arguments.workers, scheduler)


def _has_models(city: City) -> bool:
    from roofwright.nets.registry.plan import mlflow_folder
    from roofwright.nets.registry.tracking import DATABASE

    return (mlflow_folder(city.root) / DATABASE).exists()


def _serve_mlflow(city: City, port: int) -> str:
    from roofwright.cli.beside import LOOPBACK, Doorway, run_beside
    from roofwright.nets.registry import pages
    from roofwright.nets.registry.plan import mlflow_folder
    from roofwright.nets.registry.tracking import opening

    def check() -> None:
        if not find_spec("mlflow"):
            raise RoofwrightError("MLflow is not installed. It comes with Roofwright's `learn` extra.")

    def start(port: int) -> None:
        with opening(folder := mlflow_folder(city.root)):
            run_beside(pages.server_arguments(folder, LOOPBACK, port), port, pages.SERVER_VARIABLES)

    doorway = Doorway(port, check, start)
    if find_spec("mlflow"):
        print(f"MLflow is at {doorway.address}/{pages.EXPERIMENTS_PAGE}")
    return doorway.address


def _serve_viewer(city: City, port: int) -> str:
    from roofwright.cli.beside import Doorway, run_beside

    def check() -> None:
        if not city.database.exists():
            raise RoofwrightError("The city has no database yet. Reload this page when a run has ended.")

    def start(port: int) -> None:
        run_beside(["-m", "roofwright", "view", str(city.root), "--port", str(port), "--no-browser"], port)

    doorway = Doorway(port, check, start)
    print(f"The viewer is at {doorway.address}")
    return doorway.address
