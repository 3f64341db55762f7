"""What the stages that run a network on buildings share: work in batches, and one process for a GPU."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from roofwright import nets
from roofwright.engine.build import Build
from roofwright.engine.workers import Job, Outcome
from roofwright.stages.buildings import BUILDINGS
from roofwright.stages.models import NO_MODEL, ModelStage, load_network
from roofwright.store.city import City
from roofwright.store.records import Facts


class NetworkStage(ModelStage):
    load = staticmethod(load_network)

    @abstractmethod
    def read(self, city: City, tile: str, batch: int, name: str, network: partial[Any]) -> pa.Table:
        """One batch's rows. `name` is that of the network. Calling `network` loads it, which takes seconds."""

    @abstractmethod
    def write(self, target: Path, batches: Sequence[pa.Table]) -> Facts: ...

    def prepare(self, build: Build, tiles: Sequence[str]) -> None:
        build.update(BUILDINGS, tiles)

    def job(self, build: Build, tile: str) -> Job:
        model, target = self.model(build), build.city.table(self.tables[0], tile)
        if model is None:
            return Job(partial(self._write, target, NO_MODEL))
        batches = range(build.facts(BUILDINGS, tile)["batch_count"])
        parts = [partial(self.read, build.city, tile, batch, model.network, model.load) for batch in batches]
        return Job(partial(self._write, target, model.facts), parts)

    def execute(self, build: Build, jobs: Iterable[tuple[str, Job]], count: int) -> Iterator[tuple[str, Outcome]]:
        """Only this process uses a GPU, since each worker would load its own copy of the libraries onto it."""
        if build.once(self._resolve) is None:  # empty tables, which are not worth a trip to a worker
            return ((tile, Outcome(job.finish())) for tile, job in jobs)
        on_gpu = not build.workers.scheduler and nets.is_gpu(build.manifest.recipe.device)
        return build.run(self.name, jobs, count, in_process=on_gpu)

    def _write(self, target: Path, model_facts: Facts, *batches: pa.Table) -> Facts:
        return model_facts | self.write(target, batches)
