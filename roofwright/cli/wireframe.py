"""Draw the roof wireframe of single buildings, one cloud a file, as OBJ."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from roofwright.cli import DONE, PARTLY_FAILED
from roofwright.errors import RoofwrightError
from roofwright.nets import DEVICES, MISSING, check_network, is_installed, require
from roofwright.reconstruct.settings import BWFORMER, METHODS, PLANES, Settings

if TYPE_CHECKING:
    import numpy as np

    from roofwright.sketch import Sketch

# Writes each target from its cloud, and yields what went wrong with it, if anything.
Drawer = Callable[[dict[Path, Path]], Iterator[Exception | None]]
Sketcher = Callable[["np.ndarray"], "Sketch"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("clouds", nargs="+", type=Path, metavar="CLOUD", help="XYZ text, PLY or LAS/LAZ files, or folders of them")
    add("--out", required=True, type=Path, metavar="DIR", help="the folder for the results, DIR/<name>.obj")
    add("--method", choices=METHODS, default=METHODS[0], help="how roofs are drawn (default: auto, which uses both)")
    add("--detail", type=float, default=Settings().detail, help="from 0, plain roofs, to 1, every small face")
    add("--model", metavar="SOURCE", help="the network: a file, or a city's or an MLflow server's champion")
    add("--device", choices=DEVICES, help="where the network runs (default: auto, which takes a GPU if there is one)")


def run(arguments: argparse.Namespace) -> int:
    from tqdm import tqdm

    from roofwright.compiling import compile_notice

    settings, targets = Settings(detail=arguments.detail), _targets(arguments.clouds, arguments.out)
    draw = _drawer(arguments, settings)
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RoofwrightError(f"{arguments.out} cannot be made ({error.strerror}). Choose another --out.") from error
    written = 0
    with compile_notice():
        for problem in tqdm(draw(targets), total=len(targets), unit="roof", leave=False, disable=None):
            if problem:
                tqdm.write(f"roofwright: {problem}", file=sys.stderr)
            written += not problem
    print(f"{written} of {len(targets)} wireframes written to {arguments.out}")
    return DONE if written == len(targets) else PARTLY_FAILED


def _drawer(arguments: argparse.Namespace, settings: Settings) -> Drawer:
    method, device = arguments.method, arguments.device or "auto"
    check_network(method, arguments.model, device)
    if method == PLANES and arguments.device:
        raise RoofwrightError("--device is for a network. Leave it out with --method planes.")
    if method == BWFORMER and settings != Settings():
        raise RoofwrightError("--detail is for fitted planes. Leave it out with --method bwformer.")
    if method == PLANES or not is_installed():
        if method != PLANES:
            print(f"Drawing with planes alone: {MISSING}")
        return partial(_draw_all, settings, None)
    require()
    from roofwright.nets.bwformer.files import draw_files
    from roofwright.nets.bwformer.predict import load, sketch
    from roofwright.nets.mirrors import mirrored_sketch
    from roofwright.training.models import find_model

    model = find_model(arguments.model, BWFORMER)
    network = load(model.content, model.origin, device)
    print(f"Drawing with {BWFORMER}, {model.origin}, on {next(network.parameters()).device}")
    if method == BWFORMER:
        return partial(draw_files, network)
    return partial(_draw_all, settings, partial(mirrored_sketch, partial(sketch, network)))


def _draw_all(settings: Settings, sketcher: Sketcher | None, targets: dict[Path, Path]) -> Iterator[Exception | None]:
    for target, source in targets.items():
        try:
            _draw(source, target, settings, sketcher)
            yield None
        except (RoofwrightError, OSError) as error:
            yield error


def _targets(given: list[Path], out: Path) -> dict[Path, Path]:
    """The cloud behind each file to be written."""
    from roofwright.io.roof_cloud import SUFFIXES

    targets: dict[Path, Path] = {}
    for path in given:
        if not path.exists():
            raise RoofwrightError(f"{path} does not exist. Check the path.")
        clouds = [path]
        if path.is_dir():
            clouds = sorted(file for file in path.glob("[!.]*") if file.suffix.lower() in SUFFIXES)
        if not clouds:
            raise RoofwrightError(f"{path} holds no point cloud. Name a folder of {', '.join(SUFFIXES)} files.")
        for cloud in clouds:
            first = targets.setdefault(out / f"{cloud.stem}.obj", cloud)
            if first.resolve() != cloud.resolve():
                raise RoofwrightError(f"{first} and {cloud} would both be written to {cloud.stem}.obj. Rename one.")
    return targets


def _draw(source: Path, target: Path, settings: Settings, sketcher: Sketcher | None) -> None:
    from roofwright.api import lone_building
    from roofwright.drawing import draw_roof
    from roofwright.io.obj import write_wireframe
    from roofwright.io.roof_cloud import read_with_units
    from roofwright.reconstruct.building import reconstruct_building
    from roofwright.reconstruct.choice import has_roof

    points, units_m = read_with_units(source)
    try:
        building = lone_building(points)
    except RoofwrightError as error:
        raise RoofwrightError(f"{source}: {error}") from error
    if sketcher and has_roof(building):
        result = draw_roof(building, settings, sketcher(building.points))
    else:
        result = reconstruct_building(building, settings)
    if result.wireframe is None:
        raise RoofwrightError(f"{source}: {result.reason}. Check that it holds one roof, in metres.")
    if result.reason:
        print(f"roofwright: {source} got a simpler roof: {result.reason}.", file=sys.stderr)
    write_wireframe(target, replace(result.wireframe, corners=result.wireframe.corners / units_m))
