"""Train a network, and make it the champion if it is better."""

from __future__ import annotations

import argparse
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

from roofwright.cli import DONE
from roofwright.errors import RoofwrightError
from roofwright.nets import (
    BWFORMER,
    COMPLETION,
    DEVICES,
    DIFFUSION,
    NETWORKS,
    PBWR,
    PRESETS,
    SEGMENTATION,
    SHIPPED,
    require,
)

if TYPE_CHECKING:
    from roofwright.nets.registry.plan import ModelFolder

PREVIOUS = "previous"
WIREFRAME_SCORES = "corner F1 {corner_f1:.3f}, edge F1 {edge_f1:.3f}, within 1 m"
SCORES = {
    BWFORMER: WIREFRAME_SCORES,
    PBWR: WIREFRAME_SCORES,
    COMPLETION: "Chamfer distance {chamfer:.3f} × 10⁻³, with 25% missing",
    DIFFUSION: "off the real masks by {empty_gap:.3f} in empty share and {spacing_gap:.3f} in spacing",
    SEGMENTATION: "building IoU {building_iou:.3f}, by cells of 0.5 m",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, from_cities = parser.add_argument, f"for {DIFFUSION} and {SEGMENTATION}, in FOLDER's place"
    add("folder", type=Path, metavar="FOLDER", help="a city or any folder, in which `roofwright simulate` made a set")
    add("--network", choices=NETWORKS, default=BWFORMER, help="which one to train (default: %(default)s)")
    add("--city", dest="cities", nargs="+", action="extend", metavar="CITY", help=from_cities)
    add("--tiles", nargs="+", action="extend", metavar="INPUT", help=f"classified tiles, for {SEGMENTATION}")
    add("--preset", choices=PRESETS, help="start a new network of this size (default: train the champion further)")
    add("--from", dest="start", metavar="WEIGHTS", help=f"go on from a .safetensors file, or from `{SHIPPED}`")
    add("--steps", type=int, metavar="N", help="batches to train on (default: the preset's)")
    add("--minutes", type=float, metavar="M", help="end sooner if this much time is used")
    add("--batch-size", type=int, metavar="N", help="samples in a batch (default: the preset's)")
    add("--learning-rate", type=float, metavar="R", help="default: the preset's, or half of it for trained weights")
    add("--seed", type=int, help="the same seed gives the same batches (default: 0)")
    add("--device", choices=DEVICES, help="default: auto, which takes a GPU if there is one")
    add("--mlflow", metavar="ADDRESS", help="record on this MLflow server (default: in FOLDER/mlflow)")
    add("--rollback", nargs="?", const=PREVIOUS, metavar="VERSION", help="train nothing; restore an earlier champion")


def run(arguments: argparse.Namespace) -> int:
    from roofwright import orchestration
    from roofwright.nets.registry.plan import ModelFolder, Plan
    from roofwright.training.data import data_of
    from roofwright.training.job import open_job

    folder = ModelFolder(arguments.folder.resolve(), arguments.network)
    asked = {field.name: value for field in fields(Plan) if (value := getattr(arguments, field.name)) is not None}
    require("mlflow")
    if arguments.rollback is not None:
        if asked or arguments.tiles:
            raise RoofwrightError("--rollback trains nothing. Give it without the other options.")
        return _roll_back(folder, arguments.rollback)
    if asked.get("start", SHIPPED) != SHIPPED:
        asked["start"] = str(Path(asked["start"]).absolute())
    if "cities" in asked:
        asked["cities"] = tuple(str(Path(city).absolute()) for city in asked["cities"])
    plan = Plan(**asked)
    if not arguments.tiles:
        data_of(folder, plan)
    elif folder.network != SEGMENTATION:
        raise RoofwrightError(f"--tiles is for --network {SEGMENTATION}. Add that, or leave --tiles out.")

    from roofwright.training.stages import check_plan

    check_plan(plan, folder.network)
    if arguments.tiles:
        plan = replace(plan, cities=(*(plan.cities or ()), str(_read_tiles(arguments.tiles, folder.own / "tiles"))))
        data_of(folder, plan)
    with open_job(folder, plan, progress=True) as job:
        summary = orchestration.train(job)
    spent = f"step {summary['steps']:,} after {summary['minutes']:.1f} minutes"
    print(f"Version {summary['version']} of {folder.network}: {spent}")
    samples = "scenes" if folder.network == SEGMENTATION else "buildings"
    print(f"  on {summary['held_out_samples']:,} held-out {samples}:")
    for role in ("new_", "champion_"):
        figures = {name.removeprefix(role): value for name, value in summary.items() if name.startswith(role)}
        print(f"  version {figures['version']:<4} {SCORES[folder.network].format(**figures)}")
    print(f"Version {summary['champion']} {'is the new' if summary['promoted'] else 'is still the'} champion.")
    if folder.network == SEGMENTATION and summary["promoted"]:
        print(f"Use it with `roofwright run --segmentation-model {arguments.folder}`.")
    return DONE


def _read_tiles(inputs: list[str], root: Path) -> Path:
    """Into a city that holds their points alone, where the schedule finds them again."""
    from roofwright.engine.build import open_build
    from roofwright.io.locations import absolute
    from roofwright.stages.points import POINTS
    from roofwright.store.city import City
    from roofwright.store.manifest import Recipe
    from roofwright.survey.inputs import plan_city

    city = City(root)
    manifest = plan_city(Recipe(inputs=tuple(map(absolute, inputs))), city.check_writable())
    with open_build(city, manifest, workers=1, progress=True) as build:
        build.update(POINTS, build.tiles)
        if errors := [record.error for tile in build.tiles if (record := build.current(POINTS, tile)) and record.error]:
            raise RoofwrightError(errors[0])
    return root


def _roll_back(folder: ModelFolder, version: str) -> int:
    from roofwright.nets.registry.models import find_model, registry_place
    from roofwright.nets.registry.versions import open_registry

    place = registry_place(folder)
    if place is None:
        raise RoofwrightError(
            f"Nothing was trained in {folder.root}, so there is nothing to roll back. Check the path."
        )
    with open_registry(place, folder.network) as registry:
        champion = registry.roll_back(None if version == PREVIOUS else version)
    print(f"Version {champion.version} of {folder.network} is the champion again.")
    print(f"Results now get model_version {find_model(str(folder.root), folder.network).version}.")
    return DONE
