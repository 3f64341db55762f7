"""Fill the hidden parts of single buildings, one cloud a file, with generated points that are flagged as such."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from roofwright.cli.cloud_files import add_file_arguments, find_targets, one_by_one, write_all
from roofwright.nets import COMPLETION, model_source, predictor

if TYPE_CHECKING:
    from roofwright.nets.completion.model import CompletionGAN


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_arguments(parser, "each under its cloud's name")


def run(arguments: argparse.Namespace) -> int:
    from roofwright.io.completed_cloud import completed_name
    from roofwright.nets.registry.models import find_model

    targets, module = find_targets(arguments.clouds, arguments.out, completed_name), predictor(COMPLETION)
    model = find_model(model_source(arguments.model), COMPLETION)
    network = module.load(model.content, model.origin, arguments.device or "auto")
    print(f"Completing with {model.origin}, on {next(network.parameters()).device}")
    return write_all(partial(one_by_one, partial(_complete, network)), targets, arguments.out, "completed clouds")


def _complete(network: CompletionGAN, source: Path, target: Path) -> None:
    from roofwright.io.completed_cloud import write_completed
    from roofwright.nets.completion.predict import FEWEST_POINTS, complete
    from roofwright.nets.files import read_building
    from roofwright.reconstruct.completion.room import clear_of

    roof = read_building(source)
    if (count := len(roof.points)) < FEWEST_POINTS:
        print(f"roofwright: {source} got no new points: it has {count}, of {FEWEST_POINTS} needed.", file=sys.stderr)
    generated = clear_of(complete(network, roof.points), roof.ground)
    write_completed(target, source, roof.points / roof.units_m, generated / roof.units_m)
