"""One training in a folder: its lock, its plan, and whether it is due. It imports neither PyTorch nor MLflow."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from roofwright.errors import RoofwrightError
from roofwright.nets import require
from roofwright.nets.registry.plan import ModelFolder, Plan
from roofwright.store.city import City
from roofwright.training.data import Data, data_of


@dataclass(frozen=True)
class TrainingJob:
    folder: ModelFolder
    plan: Plan
    progress: bool = False

    @property
    def place(self) -> Path | str:
        return self.plan.mlflow or self.folder.mlflow

    @property
    def data(self) -> Data:
        return data_of(self.folder, self.plan)

    @property
    def key(self) -> str:
        return self.plan.key(self.data.fingerprint)


@contextmanager
def open_job(folder: ModelFolder, plan: Plan, progress: bool = False, wait: bool = False) -> Iterator[TrainingJob]:
    """Lock the folder of this network, and store the plan for the schedule to repeat."""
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
    if plan is None:
        return f"Nothing has been trained here yet. Run `roofwright train --network {folder.network}` once."
    try:
        if TrainingJob(folder, plan).key == finished:
            return "Neither the data nor the settings have changed since the last training."
        City(folder.own).lock().release()
    except RoofwrightError as hindrance:
        return str(hindrance)
    return None
