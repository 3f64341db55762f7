"""Train BWFormer on a training set, and make it the champion if it is better."""

from __future__ import annotations

import argparse
from dataclasses import fields
from pathlib import Path

from roofwright.cli import DONE
from roofwright.errors import RoofwrightError
from roofwright.nets import DEVICES, PRESETS, SHIPPED, require
from roofwright.nets.bwformer.settings import NAME

PREVIOUS = "previous"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="a city or any folder, in which `roofwright simulate` made a set")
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
    from roofwright.training.job import open_job, set_manifest
    from roofwright.training.plan import ModelFolder, Plan

    folder = ModelFolder(arguments.folder.resolve(), NAME)
    asked = {field.name: value for field in fields(Plan) if (value := getattr(arguments, field.name)) is not None}
    require("mlflow")
    if arguments.rollback is not None:
        if asked:
            raise RoofwrightError("--rollback trains nothing. Give it without the other options.")
        return _roll_back(folder.root, arguments.rollback)
    if asked.get("start", SHIPPED) != SHIPPED:
        asked["start"] = str(Path(asked["start"]).absolute())
    plan = Plan(**asked)
    set_manifest(folder.root)

    from roofwright.training.stages import check_plan

    check_plan(plan, NAME)
    with open_job(folder, plan, progress=True) as job:
        summary = orchestration.train(job)
    print(f"Version {summary['version']} of {NAME}: step {summary['steps']:,} after {summary['minutes']:.1f} minutes")
    print(f"  on {summary['held_out_samples']:,} held-out roofs, within 1 m:")
    for role in ("new", "champion"):
        corners, edges = (summary[f"{role}_{kind}_f1"] for kind in ("corner", "edge"))
        print(f"  version {summary[f'{role}_version']:<4} corner F1 {corners:.3f}, edge F1 {edges:.3f}")
    print(f"Version {summary['champion']} {'is the new' if summary['promoted'] else 'is still the'} champion.")
    return DONE


def _roll_back(root: Path, version: str) -> int:
    from roofwright.training.models import registry_place
    from roofwright.training.plan import ModelFolder
    from roofwright.training.registry import open_registry

    place = registry_place(ModelFolder(root, NAME))
    if place is None:
        raise RoofwrightError(f"Nothing was trained in {root}, so there is nothing to roll back. Check the path.")
    with open_registry(place, NAME) as registry:
        champion = registry.roll_back(None if version == PREVIOUS else version)
    print(f"Version {champion.version} of {NAME} is the champion again.")
    return DONE
