"""What the stages that use a network share: one model for the whole run."""

from __future__ import annotations

import logging
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from roofwright import nets
from roofwright.engine.build import Build, Stage
from roofwright.errors import RoofwrightError
from roofwright.files import replacing
from roofwright.nets.registry.models import Model, find_model
from roofwright.store.records import Facts

log = logging.getLogger(__name__)
NO_MODEL: Facts = {"model_version": None, "model_digest": None}


@dataclass(frozen=True)
class RunModel:
    """A model as workers get it. `load` returns the named network, and `facts` go into the records of its tiles."""

    network: str
    load: partial[Any]
    facts: Facts


class ModelStage(Stage):
    """A stage that uses a network. A new model marks a tile stale, and it is rebuilt only when the user asks."""

    load: Callable[[str, str, str], Any]  # from the network's name, its weights and the device

    @abstractmethod
    def wanted(self, build: Build) -> tuple[str, str | None] | None:
        """The network that the city needs here, if any, and the source of its weights unless that is the city."""

    def outdated(self, build: Build, tile: str, facts: Facts) -> str | None:
        model = build.once(self._resolve)
        if not isinstance(model, Model) or model.digest == facts["model_digest"]:
            return None
        before = f"model {facts['model_version']}" if facts["model_version"] else "no network"
        return f"made with {before}, and the model is now {model.version}"

    def model(self, build: Build) -> RunModel | None:
        """For a job. None if no network is wanted."""
        model = build.once(self._resolve)
        if isinstance(model, RoofwrightError):
            raise model
        if model is None or (wanted := self.wanted(build)) is None:
            return None
        load = partial(self.load, wanted[0], build.once(self._weights_path), build.manifest.recipe.device)
        return RunModel(wanted[0], load, {"model_version": model.version, "model_digest": model.digest})

    def _resolve(self, build: Build) -> Model | RoofwrightError | None:
        """Find the model. An error is returned, not raised, so a registry that is down stops only jobs that need it."""
        if not (wanted := self.wanted(build)):
            return None
        try:
            nets.require_runtime(wanted[0])
            return find_model(wanted[1] or str(build.city.root), wanted[0])
        except RoofwrightError as error:
            log.warning("The model cannot be found, so no tile is checked against it. %s", error)
            return error

    def _weights_path(self, build: Build) -> str:
        """Where workers find the run's model. The city keeps a copy, which a promotion meanwhile cannot change."""
        model = build.once(self._resolve)
        assert isinstance(model, Model)
        if model.is_shipped:
            return nets.SHIPPED
        path = build.city.store / "models" / f"{model.digest}.safetensors"
        with replacing(path) as draft:
            draft.write_bytes(model.content)
        return str(path)


@lru_cache(maxsize=3)
def load_network(name: str, weights: str, device: str) -> Any:
    return nets.predictor(name).load(find_model(weights, name).content, weights, device)


@lru_cache(maxsize=1)
def load_segmentation(name: str, weights: str, device: str) -> Any:
    """It names its module, so that a change to another network leaves classes and buildings up to date."""
    from roofwright.nets.segmentation.predict import load

    return load(find_model(weights, name).content, weights, device)
