"""Score files against files: pair them by name, and pool the scores."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import Any

from roofwright.errors import RoofwrightError
from roofwright.evaluate.clouds import score_cloud
from roofwright.evaluate.solids import score_solid
from roofwright.geometry.polygons import UnusableShape
from roofwright.geometry.repair import repaired
from roofwright.geometry.solid import Solid
from roofwright.geometry.wireframe_score import WireframeScore, score_wireframe
from roofwright.io.obj import read_wireframe
from roofwright.io.roof_cloud import SUFFIXES as CLOUD_SUFFIXES
from roofwright.io.roof_cloud import read_roof_cloud
from roofwright.io.shapes import READERS, read_models, shape_files
from roofwright.io.text import read_text
from roofwright.store.city import City

Report = dict[str, Any]


def evaluate_files(predicted: Path, truth: Path, kind: str | None, within_m: float) -> Report:
    """Each path is a file or a folder. Without a `kind`, the true files show which is meant."""
    for path in (predicted, truth):
        if not path.exists():
            raise RoofwrightError(f"{path} does not exist. Give a file or a folder.")
    predicted, truth = (City(path).export if City(path).exists() else path for path in (predicted, truth))
    kind = kind or _kind_of(truth)
    if kind == "wireframes":
        return {"kind": kind} | _wireframes(predicted, truth, within_m)
    return {"kind": kind} | (_solids if kind == "solids" else _clouds)(predicted, truth)


def _kind_of(truth: Path) -> str:
    if (truth / "wireframe").is_dir():
        return "wireframes"
    if meshes := _files(truth, [".obj"]):
        return "solids" if re.search(r"(?m)^\s*f\s", read_text(next(iter(meshes.values())))) else "wireframes"
    if _files(truth, READERS):
        return "solids"
    if _files(truth, CLOUD_SUFFIXES):
        return "clouds"
    raise RoofwrightError(f"{truth} holds nothing to score. Give OBJ wireframes, city models or clouds.")


def _files(path: Path, suffixes: Collection[str]) -> dict[str, Path]:
    found = sorted(path.glob("[!.]*")) if path.is_dir() else [path]
    return {file.stem: file for file in found if file.suffix.lower() in suffixes}


def _paired(
    predicted: Path, truth: Path, subfolder: str, suffixes: Collection[str]
) -> tuple[dict[str, Path], dict[str, Path]]:
    """Both sides by name. `subfolder` is where the Building3D layout keeps this kind."""
    mine, theirs = (
        _files(path / subfolder if (path / subfolder).is_dir() else path, suffixes) for path in (predicted, truth)
    )
    if not theirs:
        raise RoofwrightError(f"{truth} holds no {', '.join(suffixes)} file. Give the true files, or another --kind.")
    if predicted.is_file() and not mine:
        raise RoofwrightError(f"{predicted} is not of the truth's kind. Give {', '.join(suffixes)}, or another --kind.")
    if predicted.is_file() and truth.is_file():
        return dict.fromkeys(theirs, predicted), theirs
    return mine, theirs


def _coverage(mine: Collection[str], theirs: Collection[str]) -> Report:
    return {"buildings": len(theirs), "missing": len(set(theirs) - set(mine)), "extra": len(set(mine) - set(theirs))}


def _wireframes(predicted: Path, truth: Path, within_m: float) -> Report:
    mine, theirs = _paired(predicted, truth, "wireframe", [".obj"])
    total = WireframeScore()
    for name, path in theirs.items():
        total += score_wireframe(read_wireframe(mine[name]) if name in mine else None, read_wireframe(path), within_m)
    return _coverage(mine, theirs) | {"within_m": within_m} | total.figures()


def _clouds(predicted: Path, truth: Path) -> Report:
    mine, theirs = _paired(predicted, truth, "xyz", CLOUD_SUFFIXES)
    names = sorted(mine.keys() & theirs.keys())
    scores = [score_cloud(read_roof_cloud(mine[name]), read_roof_cloud(theirs[name])) for name in names]
    return _coverage(mine, theirs) | _means(scores)


def _solids(predicted: Path, truth: Path) -> Report:
    (mine, invalid), (theirs, invalid_truth) = _buildings(predicted), _buildings(truth)
    if not theirs:
        raise RoofwrightError(f"{truth} holds no valid LoD2 solid. Give a city model with closed LoD2 buildings.")
    if predicted.is_file() and truth.is_file() and len(mine) == len(theirs) == 1:
        mine = dict(zip(theirs, mine.values(), strict=True))
    scores = [score_solid(mine[name], parts) for name, parts in theirs.items() if name in mine]
    coverage = _coverage((mine.keys() | invalid) - invalid_truth, theirs)
    return coverage | {"invalid": len(invalid & theirs.keys()), "invalid_truth": len(invalid_truth)} | _means(scores)


def _buildings(path: Path) -> tuple[dict[str, list[Solid]], set[str]]:
    """The parts of each building, and the names of the buildings with a part that is no valid solid."""
    parts, invalid = defaultdict(list), set()
    for file in shape_files([path]):
        for model in read_models(file):
            try:
                if model.polygons:
                    parts[model.building].append(repaired(model.polygons))
            except UnusableShape:
                invalid.add(model.building)
    return {name: solids for name, solids in parts.items() if name not in invalid}, invalid


def _means(scores: Sequence[Any]) -> Report:
    if not scores:
        raise RoofwrightError(
            "No usable building is on both sides. Give the predicted and the true ones the same names or ids."
        )
    rows = [asdict(score) for score in scores]
    known = {name: [row[name] for row in rows if row[name] is not None] for name in rows[0]}
    return {name: fmean(values) if values else None for name, values in known.items()}
