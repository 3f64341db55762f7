"""Scoring every entry, with one MLflow run for each method."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from tqdm import tqdm

from roofwright import nets
from roofwright.leaderboard.scoring import Entry, Figures, score_set
from roofwright.leaderboard.sets import Case
from roofwright.nets.registry.models import own_model
from roofwright.nets.registry.plan import Plan, mlflow_folder
from roofwright.nets.registry.versions import open_registry
from roofwright.reconstruct.methods import SKETCHERS

EXPERIMENT = "leaderboard"


def compete(
    root: Path, plan: Plan, entries: Mapping[str, tuple[str, bool]], sets: Mapping[str, Sequence[Case]]
) -> dict[str, dict[str, Figures]]:
    """The figures of each set and entry. An entry is a method, and whether it completes clouds first."""
    needs = {entry: _networks(*way) for entry, way in entries.items()}
    models = {name: own_model(root, name) for names in needs.values() for name in names}
    networks = {
        name: nets.predictor(name).load(each.content, each.origin, plan.device) for name, each in models.items()
    }
    board: dict[str, dict[str, Figures]] = {name: {} for name in sets}
    sizes = {f"{_key(name)}/buildings": len(cases) for name, cases in sets.items()}
    with open_registry(plan.mlflow or mlflow_folder(root), EXPERIMENT) as registry:
        registry.versions()  # a server that is down should not show only after the work
        for entry, (method, completes) in tqdm(entries.items(), unit=" methods", leave=False, disable=None):
            for name, cases in sets.items():
                board[name][entry] = score_set(Entry(method, completes, networks), cases)
            versions = {f"{name}_version": models[name].version for name in needs[entry]}
            run = registry.start_run(entry, {"method": method, "complete": completes} | versions | sizes)
            registry.log(
                run, 0, {f"{_key(name)}/{key}": value for name in sets for key, value in board[name][entry].items()}
            )
            registry.client.update_run(run, name=entry)
            registry.client.set_terminated(run)
    return board


def _networks(method: str, completes: bool) -> list[str]:
    return [name for name in (SKETCHERS.get(method), completes and nets.COMPLETION) if name]


def _key(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9-]+", "_", name)
