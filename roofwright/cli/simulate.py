"""Make a training set: buildings with true wireframes, scanned and occluded."""

from __future__ import annotations

import argparse
import sys
import time
from pathlib import Path
from typing import Any

from roofwright.cli import DONE, PARTLY_FAILED
from roofwright.cli.city_options import add_workers_option
from roofwright.errors import RoofwrightError
from roofwright.nets import model_source
from roofwright.simulate.recipe import OCCLUSIONS, Recipe

LISTED_ERRORS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, usual = parser.add_argument, Recipe()
    paths: dict[str, Any] = {"nargs": "+", "action": "extend", "type": Path, "default": []}
    add("--out", required=True, type=Path, metavar="FOLDER", help="a city or any folder; the set goes in its training/")
    add("--count", type=int, default=usual.count, metavar="N", help="buildings to generate (default: %(default)s)")
    add("--seed", type=int, default=usual.seed, help="the same seed gives the same data (default: %(default)s)")
    add("--shapes", **paths, metavar="PATH", help="also scan these CityJSON, CityJSONSeq, CityGML or OBJ buildings")
    add("--labelled", **paths, metavar="FOLDER", help="also take real clouds from xyz/, with labels from wireframe/")
    add("--city", **paths, metavar="CITY", help="also scan the best-fitting solids of a finished city")
    add(
        "--density",
        nargs="+",
        type=float,
        default=usual.density,
        metavar="D",
        help="points/m², or a range (default: 1 50)",
    )
    add(
        "--occlusion",
        nargs="+",
        choices=OCCLUSIONS,
        default=[],
        metavar="CAUSE",
        help=f"any of {', '.join(OCCLUSIONS)} (default: a mix of all)",
    )
    add(
        "--learned-share",
        type=float,
        default=usual.learned_share,
        metavar="S",
        help="of the scans, those from the diffusion model (default: 0)",
    )
    add("--scan-model", metavar="SOURCE", help="that model: a file, or a champion (default: FOLDER's, or the shipped)")
    add_workers_option(parser)


def run(arguments: argparse.Namespace) -> int:
    started = time.monotonic()
    sources = {"shapes": arguments.shapes, "labelled": arguments.labelled, "cities": arguments.city}
    recipe = Recipe.of(
        {name: [str(path.absolute()) for path in paths] for name, paths in sources.items()}
        | {"count": arguments.count, "seed": arguments.seed}
        | {"density": arguments.density, "occlusions": arguments.occlusion}
        | {"learned_share": arguments.learned_share, "scan_model": model_source(arguments.scan_model, "--scan-model")}
    )
    if recipe.scan_model and not recipe.learned_share:
        raise RoofwrightError("--scan-model is for learned scans. Give --learned-share too, above 0.")
    from roofwright import orchestration
    from roofwright.simulate import scanner, tables
    from roofwright.simulate.simulation import open_simulation

    if recipe.count or recipe.shapes or recipe.cities:
        scanner.load_open3d()  # a missing library should not show only after the shapes are made
    with open_simulation(arguments.out.resolve(), recipe, arguments.workers, progress=True) as simulation:
        simulation.workers.prepare()
        try:
            orchestration.materialize_training_set(simulation)
        except (RoofwrightError, OSError) as error:
            print(f"roofwright: {error}\nAny earlier training set is kept.", file=sys.stderr)
            return PARTLY_FAILED
        manifest = tables.read_manifest(simulation.folder / tables.SET)
    folder = arguments.out / tables.FOLDER / tables.SET
    print(f"{manifest['samples']:,} samples in {time.monotonic() - started:.0f} s")
    for key in ("sources", "splits", "patterns", "occlusions", "skipped"):
        if counts := manifest.get(key):
            print(f"  {key:14}{', '.join(f'{name}: {count:,}' for name, count in counts.items())}")
    print(f"  fingerprint   {manifest['fingerprint']}\n  samples       {folder}")
    print(f"  contact sheet {folder / tables.CONTACT_SHEET}")
    errors = manifest["errors"]
    for problem in errors[:LISTED_ERRORS]:
        print(f"roofwright: {problem}", file=sys.stderr)
    if len(errors) > LISTED_ERRORS:
        print(f"roofwright: {folder / tables.MANIFEST} lists all {len(errors)} unreadable files.", file=sys.stderr)
    return PARTLY_FAILED if errors else DONE
