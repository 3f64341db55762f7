"""The options that say what a city is made from, which `run` and `ui` share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from roofwright.errors import RoofwrightError
from roofwright.nets import DEVICES, check_network, model_source
from roofwright.reconstruct.settings import LODS, METHODS, Settings

if TYPE_CHECKING:
    from roofwright.store.manifest import Recipe

RECIPE_OPTIONS = ("footprints", "id_column", "crs", "ignore_classes", "method", "model", "device", "lod", "detail")


def add_recipe_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--footprints", type=Path, metavar="FILE", help="building polygons; without them, outlines are traced")
    add("--id-column", metavar="NAME", help="the footprints' id column (default: `id`, or else the feature number)")
    add("--crs", help="the tiles' CRS, such as EPSG:7415, if they state none or a wrong one")
    add("--ignore-classes", action="store_true", default=None, help="find ground and buildings anew")
    add("--method", choices=METHODS, help="how roofs are reconstructed (default: auto, which chooses for each)")
    add("--model", metavar="SOURCE", help="the network: a file, a folder's or server's champion (default: the city's)")
    add("--device", choices=DEVICES, help="where the network runs (default: auto, which takes a GPU if there is one)")
    add("--lod", metavar="LIST", help=f"levels of detail, any of {','.join(LODS)} (default: {Settings().lods[0]})")
    add("--detail", type=float, help=f"from 0, plain roofs, to 1, every small face (default: {Settings().detail})")


def add_workers_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=_count, metavar="N", help="processes (default: one a core; 1 uses no Dask)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, such as tcp://host:8786")


def recipe_from(arguments: argparse.Namespace) -> Recipe:
    from roofwright.store.manifest import Recipe

    usual = Settings()
    lods = usual.lods if arguments.lod is None else tuple(sorted({lod.strip() for lod in arguments.lod.split(",")}))
    method, model, device = arguments.method or METHODS[0], model_source(arguments.model), arguments.device or "auto"
    check_network(method, model, device)
    return Recipe(
        inputs=tuple(
            str(path.resolve() if path.is_dir() else path.parent.resolve() / path.name) for path in arguments.inputs
        ),
        footprints=arguments.footprints and str(arguments.footprints.absolute()),
        id_column=arguments.id_column,
        crs=arguments.crs,
        ignore_classes=bool(arguments.ignore_classes),
        method=method,
        model=model,
        device=device,
        settings=Settings(lods, usual.detail if arguments.detail is None else arguments.detail),
    )


def refuse_recipe_options(arguments: argparse.Namespace) -> None:
    if given := [name for name in RECIPE_OPTIONS if getattr(arguments, name) is not None]:
        raise RoofwrightError(f"--{given[0].replace('_', '-')} describes a city's input. Name the tiles as well.")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)
