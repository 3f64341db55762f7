"""What the stages that run a network share: one model for the whole run, and one process for a GPU."""

from __future__ import annotations

import logging
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from roofwright import nets
from roofwright.engine.build import Build, Stage
from roofwright.engine.workers import Job, Outcome
from roofwright.errors import RoofwrightError
from roofwright.files import replacing
from roofwright.nets.registry.models import Model, find_model
from roofwright.stages.buildings import BUILDINGS
from roofwright.store.city import City
from roofwright.store.records import Facts

log = logging.getLogger(__name__)


class NetworkStage(Stage):
    """A stage that runs a network. A new model marks a tile stale, and it is rebuilt only when the user asks."""

    @abstractmethod
    def wanted(self, build: Build) -> tuple[str, str | None] | None:
        """The network that the city needs here, if any, and the source of its weights unless that is the city."""

    @abstractmethod
    def read(self, city: City, tile: str, batch: int, name: str, network: partial[Any]) -> pa.Table:
        """One batch's rows. `name` is that of the network. Calling `network` loads it, which takes seconds."""

    @abstractmethod
    def write(self, target: Path, batches: Sequence[pa.Table]) -> Facts: ...

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(BUILDINGS, tiles)

    def outdated(self, build: Build, tile: str, facts: Facts) -> str | None:
        model = build.once(self._resolve)
        if not isinstance(model, Model) or model.digest == facts["model_digest"]:
            return None
        before = f"model {facts['model_version']}" if facts["model_version"] else "no network"
        return f"made with {before}, and the model is now {model.version}"

    def job(self, build: Build, tile: str) -> Job:
        model, target = build.once(self._resolve), build.city.table(self.tables[0], tile)
        if isinstance(model, RoofwrightError):
            raise model
        if model is None or (wanted := self.wanted(build)) is None:
            return Job(partial(self._write, target, None, None))
        network = partial(load_network, wanted[0], build.once(self._weights_path), build.manifest.recipe.device)
        batches = range(build.facts(BUILDINGS, tile)["batch_count"])
        parts = [partial(self.read, build.city, tile, batch, wanted[0], network) for batch in batches]
        return Job(partial(self._write, target, model.version, model.digest), parts)

    def execute(self, build: Build, jobs: Iterable[tuple[str, Job]], count: int) -> Iterator[tuple[str, Outcome]]:
        """Only this process uses a GPU, since each worker would load its own copy of the libraries onto it."""
        if build.once(self._resolve) is None:  # empty tables, which are not worth a trip to a worker
            return ((tile, Outcome(job.finish())) for tile, job in jobs)
        on_gpu = not build.workers.scheduler and nets.is_gpu(build.manifest.recipe.device)
        return build.run(self.name, jobs, count, in_process=on_gpu)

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

    def _write(self, target: Path, version: str | None, digest: str | None, *batches: pa.Table) -> Facts:
        return {"model_version": version, "model_digest": digest} | self.write(target, batches)


@lru_cache(maxsize=2)
def load_network(name: str, weights: str, device: str) -> Any:
    return nets.predictor(name).load(find_model(weights, name).content, weights, device)
