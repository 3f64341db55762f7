"""Draw the roof wireframe of single buildings, one cloud a file, as OBJ."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from roofwright.cli.cloud_files import Writer, add_file_arguments, find_targets, one_by_one, write_all
from roofwright.errors import RoofwrightError
from roofwright.nets import check_network, predictor
from roofwright.reconstruct.methods import METHODS, reconstruct
from roofwright.reconstruct.settings import AUTO, Settings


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
    name, device = arguments.method, arguments.device or "auto"
    method = METHODS[name]
    check_network(name, arguments.model, device)
    if not method.network and arguments.device:
        raise RoofwrightError(f"--device is for a network. Leave it out with --method {name}.")
    if method.needs_network and settings != Settings():
        raise RoofwrightError(f"--detail is for fitted planes. Leave it out with --method {name}.")
    if not method.network:
        return partial(one_by_one, partial(_draw, settings, name, None))
    from roofwright.nets.files import draw_files
    from roofwright.nets.registry.models import find_model
    from roofwright.nets.sketching import device_of

    module, model = predictor(method.network), find_model(arguments.model, method.network)
    network = module.load(model.content, model.origin, device)
    print(f"Drawing with {method.network}, {model.origin}, on {device_of(network)}")
    if method.needs_network:  # its wireframe is the network's own, and needs no solid
        return partial(draw_files, partial(module.predict, network))
    return partial(one_by_one, partial(_draw, settings, name, lambda: network))


def _draw(settings: Settings, method: str, network: Callable[[], Any] | None, source: Path, target: Path) -> None:
    from roofwright.api import lone_building
    from roofwright.io.obj import write_wireframe
    from roofwright.io.roof_cloud import read_roof
    from roofwright.nets.asking import ask_network
    from roofwright.reconstruct.completion.generated import with_generated

    roof = read_roof(source)
    try:
        building = lone_building(roof.points)
    except RoofwrightError as error:
        raise RoofwrightError(f"{source}: {error}") from error
    building = with_generated(building, roof.generated, is_traced=True)
    result = reconstruct(building, settings, method, *ask_network(method, network, [building], is_lone=True))
    if result.wireframe is None:
        raise RoofwrightError(f"{source}: {result.reason}. Check that it holds one roof, in metres.")
    if result.reason:
        print(f"roofwright: {source} got a simpler roof: {result.reason}.", file=sys.stderr)
    write_wireframe(target, replace(result.wireframe, corners=result.wireframe.corners / roof.units_m))
