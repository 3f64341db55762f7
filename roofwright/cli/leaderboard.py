"""Score every method on the same real and synthetic buildings, and log the table to MLflow."""

from __future__ import annotations

import argparse
import json
import math
from pathlib import Path
from typing import Any

from roofwright.cli import DONE
from roofwright.errors import RoofwrightError
from roofwright.nets import DEVICES, require
from roofwright.reconstruct.methods import METHODS
from roofwright.reconstruct.settings import AUTO, POLYFIT

WITH_COMPLETION = "+complete"
ENTRIES = (*METHODS, AUTO + WITH_COMPLETION, POLYFIT + WITH_COMPLETION)
COLUMNS = {
    "corner_f1": ("Corner F1", ".3f"),
    "edge_f1": ("Edge F1", ".3f"),
    "corner_offset_m": ("Offset, m", ".3f"),
    "rmse_m": ("RMSE, m", ".3f"),
    "iou": ("3D IoU", ".3f"),
    "faces": ("Faces", ".1f"),
    "valid": ("Valid", ".0%"),
    "fallback": ("Fallback", ".0%"),
    "seconds": ("Time, s", ".3f"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, choices = parser.add_argument, [method + end for end in ("", WITH_COMPLETION) for method in METHODS]
    paths: dict[str, Any] = {"nargs": "+", "action": "extend", "type": Path, "default": []}
    add("folder", type=Path, metavar="FOLDER", help="a city or any folder. Its champions compete, and it keeps the log")
    add("--count", type=int, default=50, metavar="N", help="the most buildings in a set (default: %(default)s)")
    add("--labelled", **paths, metavar="FOLDER", help="add a set of real clouds in xyz/, with labels in wireframe/")
    add("--shapes", **paths, metavar="PATH", help="add a set of these city models, as a drone would see them")
    add("--city", **paths, metavar="CITY", help="add a set of a finished city's buildings")
    add(
        "--methods", nargs="+", choices=choices, default=ENTRIES, metavar="METHOD", help=f"default: {' '.join(ENTRIES)}"
    )
    add("--device", choices=DEVICES, default="auto", help="where the networks run (default: a GPU if there is one)")
    add("--mlflow", metavar="ADDRESS", help="log to this MLflow server (default: in FOLDER/mlflow)")
    add("--format", choices=("table", "json"), default="table", help="(default: %(default)s)")


def run(arguments: argparse.Namespace) -> int:
    if arguments.count < 1:
        raise RoofwrightError(f"--count {arguments.count} scores nothing. Give 1 or more.")
    require("mlflow")
    from roofwright.engine.compiling import compiling
    from roofwright.leaderboard.board import compete
    from roofwright.leaderboard.sets import make_sets
    from roofwright.nets.registry.plan import Plan

    plan = Plan(device=arguments.device, mlflow=arguments.mlflow)
    entries = {name: (name.removesuffix(WITH_COMPLETION), name.endswith(WITH_COMPLETION)) for name in arguments.methods}
    with compiling():
        sets = make_sets(arguments.count, arguments.shapes, arguments.labelled, arguments.city)
        board = compete(arguments.folder.resolve(), plan, entries, sets)
    if arguments.format == "json":
        rows = [{"set": name, "method": entry} | figures for name in board for entry, figures in board[name].items()]
        print(json.dumps([{key: None if value == math.inf else value for key, value in row.items()} for row in rows]))
        return DONE
    print(f"| Set | Method | {' | '.join(title for title, _ in COLUMNS.values())} |\n|{'---|' * (len(COLUMNS) + 2)}")
    for name, results in board.items():
        for row, (entry, figures) in enumerate(results.items()):
            cells = (_cell(figures, key, style) for key, (_, style) in COLUMNS.items())
            print(f"| {'' if row else f'{name} ({len(sets[name])})'} | `{entry}` | {' | '.join(cells)} |")
    return DONE


def _cell(figures: dict[str, float], key: str, style: str) -> str:
    if f"{key}_low" in figures:
        return f"{figures[key]:{style}} ({figures[f'{key}_low']:{style}}–{figures[f'{key}_high']:{style}})"
    return format(figures[key], style) if key in figures else ""
