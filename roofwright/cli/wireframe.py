"""Draw the roof wireframe of single buildings, one cloud a file, as OBJ."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from roofwright.cli.cloud_files import Writer, add_file_arguments, find_targets, one_by_one, write_all
from roofwright.errors import RoofwrightError
from roofwright.nets import MISSING, check_network, is_installed, predictor
from roofwright.reconstruct.settings import AUTO, METHODS, SKETCHERS, Settings

if TYPE_CHECKING:
    import numpy as np

    from roofwright.geometry.sketch import Sketch

Sketcher = Callable[["np.ndarray"], "Sketch"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_arguments(parser, "DIR/<name>.obj")
    add = parser.add_argument
    add("--method", choices=METHODS, default=AUTO, help="how roofs are drawn (default: auto, planes with a network)")
    add("--detail", type=float, default=Settings().detail, help="from 0, plain roofs, to 1, every small face")


def run(arguments: argparse.Namespace) -> int:
    settings = Settings(detail=arguments.detail)
    targets = find_targets(arguments.clouds, arguments.out, lambda cloud: f"{cloud.stem}.obj")
    return write_all(_drawer(arguments, settings), targets, arguments.out, "wireframes")


def _drawer(arguments: argparse.Namespace, settings: Settings) -> Writer:
    method, device = arguments.method, arguments.device or "auto"
    check_network(method, arguments.model, device)
    if method not in SKETCHERS and arguments.device:
        raise RoofwrightError(f"--device is for a network. Leave it out with --method {method}.")
    if method in SKETCHERS.values() and settings != Settings():
        raise RoofwrightError(f"--detail is for fitted planes. Leave it out with --method {method}.")
    if method not in SKETCHERS or not is_installed():
        if method == AUTO:
            print(f"Drawing with planes alone: {MISSING}")
        return partial(one_by_one, partial(_draw, settings, method, None))
    from roofwright.nets.files import draw_files
    from roofwright.nets.mirrors import mirrored_sketch
    from roofwright.nets.registry.models import find_model

    module, model = predictor(SKETCHERS[method]), find_model(arguments.model, SKETCHERS[method])
    network = module.load(model.content, model.origin, device)
    print(f"Drawing with {SKETCHERS[method]}, {model.origin}, on {next(network.parameters()).device}")
    if method != AUTO:
        return partial(draw_files, partial(module.predict, network))
    sketcher = partial(mirrored_sketch, partial(module.sketch, network))
    return partial(one_by_one, partial(_draw, settings, method, sketcher))


def _draw(settings: Settings, method: str, sketcher: Sketcher | None, source: Path, target: Path) -> None:
    from roofwright.api import lone_building
    from roofwright.io.obj import write_wireframe
    from roofwright.io.roof_cloud import read_with_units
    from roofwright.reconstruct.guided.lone_roof import draw_building

    points, units_m = read_with_units(source)
    try:
        building = lone_building(points)
    except RoofwrightError as error:
        raise RoofwrightError(f"{source}: {error}") from error
    result = draw_building(building, settings, method, sketcher)
    if result.wireframe is None:
        raise RoofwrightError(f"{source}: {result.reason}. Check that it holds one roof, in metres.")
    if result.reason:
        print(f"roofwright: {source} got a simpler roof: {result.reason}.", file=sys.stderr)
    write_wireframe(target, replace(result.wireframe, corners=result.wireframe.corners / units_m))
