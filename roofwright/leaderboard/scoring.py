"""One method on one set: its solids as `roofwright run` builds them, its wireframes as `roofwright wireframe` does."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean, median
from typing import Any

import numpy as np

from roofwright import nets
from roofwright.api import lone_building
from roofwright.evaluate import WireframeScore, score_solid, score_wireframe
from roofwright.geometry.validate import defect
from roofwright.geometry.wireframe import Wireframe
from roofwright.leaderboard.sets import Case
from roofwright.nets.asking import ask_network
from roofwright.reconstruct.completion.generated import with_generated
from roofwright.reconstruct.methods import METHODS, reconstruct
from roofwright.reconstruct.result import Reconstruction
from roofwright.reconstruct.settings import Settings

Figures = dict[str, float]


@dataclass(frozen=True)
class Entry:
    method: str
    completes: bool
    networks: Mapping[str, Any]  # loaded, by name

    def build(self, case: Case, is_lone: bool = False) -> Reconstruction:
        building, name = case.building, METHODS[self.method].network
        (sketched,) = ask_network(self.method, partial(self.networks.get, name) if name else None, [building], is_lone)
        if self.completes:
            building = with_generated(building, self._generated(building.points), case.is_traced)
        return reconstruct(building, Settings(), self.method, sketched)

    def draw(self, points: np.ndarray) -> Wireframe | None:
        """`wireframe` does not complete, so with completion it is the solid's own, built as in a city."""
        method = METHODS[self.method]
        if method.network and method.needs_network and not self.completes:
            return next(nets.predictor(method.network).predict(self.networks[method.network], [points]))
        return self.build(Case(lone_building(points), is_traced=True), is_lone=not self.completes).wireframe

    def _generated(self, points: np.ndarray) -> np.ndarray:
        return nets.predictor(nets.COMPLETION).complete(self.networks[nets.COMPLETION], points)


def score_set(entry: Entry, cases: Sequence[Case]) -> Figures:
    """A building with no solid has an infinite RMSE and an IoU of 0. What a set has no truth for is left out."""
    entry.build(cases[0])  # loads what it must, before the clock starts
    rows, wires = [], WireframeScore()
    for case in cases:
        started = time.perf_counter()
        result = entry.build(case)
        rows.append({"seconds": time.perf_counter() - started} | _measured(result, case))
        if case.wireframe:
            wires += score_wireframe(
                entry.draw(case.building.points) if len(case.building.points) else None, case.wireframe
            )
    pooled = {name: (median if name in ("rmse_m", "seconds") else fmean)(row[name] for row in rows) for name in rows[0]}
    drawn = {name: wires.figures()[name] for name in ("corner_f1", "edge_f1", "corner_offset_m")}
    return {name: value for name, value in drawn.items() if wires.true_edges and value is not None} | pooled


def _measured(result: Reconstruction, case: Case) -> Figures:
    solids, rmse_m = result.solids.get(result.lod or "", ()), result.attributes.rmse_m
    figures = {
        "rmse_m": np.inf if rmse_m is None else rmse_m,
        "faces": sum(len(solid.surfaces) for solid in solids),
        "valid": bool(solids) and not any(map(defect, solids)),
        "fallback": result.status != "ok",
    }
    if not case.solid:
        return figures
    score = score_solid(solids, case.solid) if solids else None
    return figures | {"rmse_m": score.rmse_m if score else np.inf, "iou": score.iou if score else 0.0}
