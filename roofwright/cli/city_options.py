"""The options that say what a city is made from, which `run` and `ui` share."""

from __future__ import annotations

import argparse
import math
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from roofwright.cli.option_values import PARSERS, survey_date
from roofwright.errors import RoofwrightError
from roofwright.io.footprint_heights import STOREY_M
from roofwright.io.locations import absolute
from roofwright.nets import DEVICES, check_network, model_source
from roofwright.reconstruct.methods import METHODS
from roofwright.reconstruct.settings import AUTO, LODS, Settings

if TYPE_CHECKING:
    from roofwright.store.manifest import Recipe


def add_recipe_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("points").add_argument
    add("--crs", help="the tiles' CRS, such as EPSG:7415, if they state none or a wrong one")
    add("--units", metavar="UNIT[,UNIT]", help="m, ft or us-ft; a second one is for heights (default: the CRS's, or m)")
    add("--target-crs", metavar="CRS", help="reproject all tiles to this (default: their own, or UTM for degrees)")
    add(
        "--building-classes", metavar="LIST", help="the class codes of buildings, or `all` for roofs alone (default: 6)"
    )
    add("--ground-classes", metavar="LIST", help="the class codes of the ground (default: 2)")
    add("--ignore-classes", action="store_true", default=None, help="find ground and buildings anew")
    add("--segmentation-model", metavar="SOURCE", help="the network that finds them, given as --model is")
    add("--terrain", metavar="FILE", help="a raster of the bare ground, or a folder or zip file of them")
    dates = "when an input, or a file, folder or pattern in it, was flown (default: by GPS times, or else headers)"
    add("--survey-date", action="append", metavar="[INPUT=]DATE", help=dates)
    add("--pdal-pipeline", type=Path, metavar="FILE", help="pass each file through the filters of this PDAL pipeline")
    add = parser.add_argument_group("footprints").add_argument
    add("--footprints", metavar="FILE", help="building polygons; without them, outlines are traced")
    add("--layer", metavar="NAME", help="their layer, if the file has several")
    add("--id-column", metavar="NAME", help="their id column (default: `id`, or else the feature number)")
    add("--footprints-encoding", metavar="NAME", help="the code page of their text, such as cp1250")
    add("--footprints-shift", metavar="EAST,NORTH", help="move them by so many metres; write =-1,2 if it starts with -")
    add("--whole-footprints", action="store_true", default=None, help="build on all of each, even over open ground")
    add("--build-unmapped", action="store_true", default=None, help="also build the roofs that have no footprint")
    add("--height-column", metavar="NAME", help="extrude those that have no points by this height above the ground")
    add("--height-unit", metavar="UNIT", help="that column's unit: m or ft (default: m)")
    add("--storeys-column", metavar="NAME", help="the same by this number of storeys, where there is no height")
    add("--storey-height", metavar="METRES", help=f"of one storey (default: {STOREY_M:g})")
    add = parser.add_argument_group("buildings").add_argument
    add("--method", choices=list(METHODS), help="how roofs are reconstructed (default: auto, which chooses for each)")
    add("--model", metavar="SOURCE", help="the network: a file, a folder's or server's champion (default: the city's)")
    add("--complete", action="store_true", default=None, help="first fill hidden parts with generated points")
    add("--completion-model", metavar="SOURCE", help="the network for that, given as --model is")
    add("--device", choices=DEVICES, help="where the network runs (default: auto, which takes a GPU if there is one)")
    add("--lod", metavar="LIST", help=f"levels of detail, any of {','.join(LODS)} (default: {Settings().lods[0]})")
    add("--detail", type=float, help=f"from 0, plain roofs, to 1, every small face (default: {Settings().detail})")


def add_workers_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=_count, metavar="N", help="processes (default: one a core; 1 uses no Dask)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, such as tcp://host:8786")


def recipe_from(arguments: argparse.Namespace) -> Recipe:
    from roofwright.store.manifest import Recipe

    usual = Settings()
    parsed = {name: parse(text) for name, parse in PARSERS.items() if (text := getattr(arguments, name)) is not None}
    method, model, device = arguments.method or AUTO, model_source(arguments.model), arguments.device or "auto"
    completion_model = model_source(arguments.completion_model, "--completion-model")
    segmentation_model = model_source(arguments.segmentation_model, "--segmentation-model")
    check_network(method, model, device, bool(arguments.complete), completion_model, segmentation_model)
    _check_classes(parsed.get("building_classes"), parsed.get("ground_classes"), arguments.ignore_classes)
    for detail, column in (("height_unit", "height_column"), ("storey_height", "storeys_column")):
        if detail in parsed and not getattr(arguments, column):
            raise RoofwrightError(f"--{detail} is about a column. Name that with --{column}.".replace("_", "-"))
    dates = map(survey_date, arguments.survey_date or ())
    return Recipe(
        inputs=tuple(map(absolute, arguments.inputs)),
        footprints=arguments.footprints and absolute(arguments.footprints),
        id_column=arguments.id_column,
        crs=arguments.crs,
        ignore_classes=bool(arguments.ignore_classes),
        method=method,
        model=model,
        device=device,
        settings=Settings(parsed.get("lod", usual.lods), parsed.get("detail", usual.detail)),
        layer=arguments.layer,
        footprints_encoding=parsed.get("footprints_encoding"),
        footprints_shift_m=parsed.get("footprints_shift"),
        units_m=parsed.get("units"),
        target_crs=arguments.target_crs,
        building_classes=parsed.get("building_classes"),
        ground_classes=parsed.get("ground_classes"),
        pdal_pipeline=arguments.pdal_pipeline and str(arguments.pdal_pipeline.absolute()),
        complete=bool(arguments.complete),
        completion_model=completion_model,
        segmentation_model=segmentation_model,
        whole_footprints=bool(arguments.whole_footprints),
        terrain=arguments.terrain and absolute(arguments.terrain),
        survey_dates=tuple((given and absolute(given), date) for given, date in dates),
        build_unmapped=bool(arguments.build_unmapped),
        height_column=arguments.height_column,
        height_unit_m=parsed.get("height_unit"),
        storeys_column=arguments.storeys_column,
        storey_m=parsed.get("storey_height"),
    )


def refuse_recipe_options(arguments: argparse.Namespace) -> None:
    options = argparse.ArgumentParser()
    add_recipe_options(options)
    if given := [name for name in vars(options.parse_args([])) if getattr(arguments, name) is not None]:
        raise RoofwrightError(f"--{given[0].replace('_', '-')} describes a city's input. Name the tiles as well.")


def _check_classes(buildings: tuple[int, ...] | None, ground: tuple[int, ...] | None, ignore: bool | None) -> None:
    if ignore and (buildings or ground):
        raise RoofwrightError(
            "--ignore-classes uses no class. Leave it out, or --building-classes and --ground-classes."
        )
    if both := set(buildings or ()) & set(ground or ()):
        raise RoofwrightError(f"Class {min(both)} is in both --building-classes and --ground-classes. Keep it in one.")


def _count(text: str) -> int:
    if text.isdecimal() and int(text) >= 1:
        return int(text)
    near = 1
    with suppress(ValueError, OverflowError):
        near = max(math.floor(float(text) + 0.5), 1)
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more. The nearest is {near}")
