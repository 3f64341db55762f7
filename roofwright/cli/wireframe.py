"""Draw the roof wireframe of single buildings, one cloud a file, as OBJ."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from roofwright.cli import DONE, PARTLY_FAILED
from roofwright.errors import RoofwrightError
from roofwright.nets import DEVICES, require
from roofwright.reconstruct.settings import BWFORMER, METHODS, Settings

# Writes each target from its cloud, and yields what went wrong with it, if anything.
Drawer = Callable[[dict[Path, Path]], Iterator[Exception | None]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("clouds", nargs="+", type=Path, metavar="CLOUD", help="XYZ text, PLY or LAS/LAZ files, or folders of them")
    add("--out", required=True, type=Path, metavar="DIR", help="the folder for the results, DIR/<name>.obj")
    add("--method", choices=METHODS, default=METHODS[0], help="how roofs are drawn (auto uses planes)")
    add("--detail", type=float, default=Settings().detail, help="from 0, plain roofs, to 1, every small face")
    add("--model", metavar="SOURCE", help="bwformer's weights: a file, or a city's or an MLflow server's champion")
    add("--device", choices=DEVICES, help="where bwformer runs (default: auto, which takes a GPU if there is one)")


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
    if arguments.method != BWFORMER:
        if arguments.model or arguments.device:
            raise RoofwrightError("--model and --device are for a network. Add --method bwformer.")
        return partial(_draw_all, settings)
    if settings != Settings():
        raise RoofwrightError("--detail is for fitted planes. Leave it out with --method bwformer.")
    require()
    from roofwright.nets.bwformer.files import draw_files
    from roofwright.nets.bwformer.predict import restore
    from roofwright.nets.devices import choose_device, place
    from roofwright.training.models import find_weights

    device = choose_device(arguments.device or "auto")
    weights, name = find_weights(arguments.model, BWFORMER)
    network = place(restore(weights), device)
    print(f"Drawing with {BWFORMER}, {name}, on {device}")
    return partial(draw_files, network)


def _draw_all(settings: Settings, targets: dict[Path, Path]) -> Iterator[Exception | None]:
    for target, source in targets.items():
        try:
            _draw(source, target, settings)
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


def _draw(source: Path, target: Path, settings: Settings) -> None:
    from roofwright.api import reconstruct_building
    from roofwright.io.obj import write_wireframe
    from roofwright.io.roof_cloud import read_with_units

    points, units_m = read_with_units(source)
    try:
        result = reconstruct_building(points, detail=settings.detail)
    except RoofwrightError as error:
        raise RoofwrightError(f"{source}: {error}") from error
    if result.wireframe is None:
        raise RoofwrightError(f"{source}: {result.reason}. Check that it holds one roof, in metres.")
    if result.reason:
        print(f"roofwright: {source} got a simpler roof: {result.reason}.", file=sys.stderr)
    write_wireframe(target, replace(result.wireframe, corners=result.wireframe.corners / units_m))
