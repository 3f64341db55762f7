"""One method on one set: its solids as `roofwright run` builds them, its wireframes as `roofwright wireframe` does."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any

import numpy as np

from roofwright import nets
from roofwright.api import lone_building
from roofwright.evaluate import WireframeScore, score_solid, score_wireframe
from roofwright.evaluate.intervals import bootstrap_interval
from roofwright.geometry.cloud import BuildingCloud
from roofwright.geometry.validate import defect
from roofwright.geometry.wireframe import Wireframe
from roofwright.leaderboard.sets import Case
from roofwright.nets.asking import ask_network
from roofwright.reconstruct.completion.generated import with_generated
from roofwright.reconstruct.methods import METHODS, reconstruct
from roofwright.reconstruct.result import Reconstruction
from roofwright.reconstruct.settings import Settings

Figures = dict[str, float]
WIREFRAME_FIGURES = ("corner_f1", "edge_f1", "corner_offset_m")


@dataclass(frozen=True)
class Entry:
    method: str
    completes: bool
    networks: Mapping[str, Any]  # loaded, by name

    def build(self, case: Case, is_lone: bool = False) -> Reconstruction:
        building, name = case.building, METHODS[self.method].network
        if self.completes:
            building = with_generated(building, self._generated(building), case.is_traced)
        (sketched,) = ask_network(self.method, partial(self.networks.get, name) if name else None, [building], is_lone)
        return reconstruct(building, Settings(), self.method, sketched)

    def draw(self, points: np.ndarray) -> Wireframe | None:
        """With completion, as `wireframe` draws what `complete` wrote. A network alone sees only measured points."""
        method = METHODS[self.method]
        if method.network and method.needs_network:
            return next(nets.predictor(method.network).predict(self.networks[method.network], [points]))
        return self.build(Case(lone_building(points), is_traced=True), is_lone=True).wireframe

    def _generated(self, building: BuildingCloud) -> np.ndarray:
        return nets.predictor(nets.COMPLETION).complete(
            self.networks[nets.COMPLETION], building.points, building.outline
        )


def score_set(entry: Entry, cases: Sequence[Case]) -> Figures:
    """A building with no solid has an infinite RMSE and an IoU of 0. What a set has no truth for is left out."""
    entry.build(cases[0])  # loads what it must, before the clock starts
    rows, wires = [], []
    for case in cases:
        started = time.perf_counter()
        result = entry.build(case)
        rows.append({"seconds": time.perf_counter() - started} | _measured(result, case))
        if case.wireframe:
            drawn = entry.draw(case.building.points) if len(case.building.points) else None
            wires.append(astuple(score_wireframe(drawn, case.wireframe)))
    figures: Figures = {}
    for name in WIREFRAME_FIGURES if wires else ():
        figures |= _with_interval(name, np.array(wires), partial(pooled_figure, name))
    for name in rows[0]:
        pool = np.median if name in ("rmse_m", "seconds") else np.mean
        figures |= _with_interval(name, np.array([row[name] for row in rows], float), pool)
    return figures


def pooled_figure(name: str, scores: np.ndarray) -> float | None:
    """From a row for each building, which holds the fields of its `WireframeScore`."""
    return WireframeScore(*scores.sum(axis=0).tolist()).figures()[name]


def _with_interval(name: str, rows: np.ndarray, figure: Callable[[np.ndarray], Any]) -> Figures:
    if (value := figure(rows)) is None:
        return {}
    interval = bootstrap_interval(rows, figure) if name in (*WIREFRAME_FIGURES, "rmse_m", "iou") else None
    return {name: float(value)} | ({f"{name}_low": interval[0], f"{name}_high": interval[1]} if interval else {})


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
