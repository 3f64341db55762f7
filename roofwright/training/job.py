"""One training in a folder: its lock, its plan, and whether it is due. It imports neither PyTorch nor MLflow."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from roofwright.errors import RoofwrightError
from roofwright.nets import require
from roofwright.simulate.samples import SPLITS
from roofwright.simulate.tables import FOLDER, MANIFEST, SET, Manifest, read_manifest
from roofwright.store.city import City
from roofwright.training.plan import ModelFolder, Plan


@dataclass(frozen=True)
class TrainingJob:
    folder: ModelFolder
    plan: Plan
    progress: bool = False

    @property
    def place(self) -> Path | str:
        return self.plan.mlflow or self.folder.mlflow

    @property
    def key(self) -> str:
        return self.plan.key(set_manifest(self.folder.root)["fingerprint"])


def set_manifest(root: Path) -> Manifest:
    """Of a training set that can be trained on and judged by."""
    manifest = read_manifest(root / FOLDER / SET)
    if missing := [split for split in SPLITS if not manifest["splits"].get(split)]:
        raise RoofwrightError(
            f"The training set in {root} has no {missing[0]} samples. Make a larger one with `roofwright simulate`."
        )
    return manifest


@contextmanager
def open_job(folder: ModelFolder, plan: Plan, progress: bool = False, wait: bool = False) -> Iterator[TrainingJob]:
    """Take the one right to train this network here, and store the plan for the schedule to repeat."""
    require("mlflow")
    lock = City(folder.own).lock(wait)
    try:
        folder.write_plan(plan, finished=folder.read_plan()[1])
        yield TrainingJob(folder, plan, progress)
    finally:
        lock.release()


def reason_to_skip(folder: ModelFolder) -> str | None:
    """Why a schedule should not train now, if it should not."""
    plan, finished = folder.read_plan()
    if plan is None or not (folder.root / FOLDER / SET / MANIFEST).exists():
        return "Nothing has been trained here yet. Run `roofwright simulate` and `roofwright train` once."
    if TrainingJob(folder, plan).key == finished:
        return "Neither the training set nor the settings have changed since the last training."
    try:
        City(folder.own).lock().release()
    except RoofwrightError as busy:
        return str(busy)
    return None
