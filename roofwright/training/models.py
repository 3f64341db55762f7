"""Finding the weights that a user means."""

from __future__ import annotations

from pathlib import Path

from roofwright.errors import RoofwrightError
from roofwright.nets import SHIPPED, is_address, require
from roofwright.nets.weights import Weights, read_weights, shipped_weights
from roofwright.store.city import City
from roofwright.training.plan import ModelFolder
from roofwright.training.registry import open_registry
from roofwright.training.tracking import DATABASE


def find_weights(source: str | None, network: str) -> tuple[Weights, str]:
    """The weights in a file, or the champion of a folder or a server, or else the shipped ones; and their name."""
    if source is not None and source != SHIPPED:
        path = Path(source)
        if not is_address(source) and not path.is_dir():
            return read_weights(path, network), source
        if place := source if is_address(source) else registry_place(ModelFolder(path.resolve(), network)):
            require("mlflow")
            with open_registry(place, network) as registry:
                if champion := registry.champion():
                    return registry.weights(champion), f"version {champion.version}"
        elif not City(path).exists() and not (path / "training").is_dir():
            raise RoofwrightError(f"{path} is no city, and nothing was trained in it. Name one, or a file of weights.")
    return read_weights(shipped_weights(network), network), "the shipped weights"


def registry_place(folder: ModelFolder) -> Path | str | None:
    """Where the folder's last training was recorded, if there was one."""
    plan, _ = folder.read_plan()
    return (plan and plan.mlflow) or (folder.mlflow if (folder.mlflow / DATABASE).exists() else None)
