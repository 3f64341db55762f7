"""One network's runs and versions in MLflow, and the alias that says which version is in use."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from roofwright.errors import RoofwrightError
from roofwright.nets import SHIPPED
from roofwright.nets.registry.tracking import ARTIFACTS, CHAMPION, WEIGHTS_ARTIFACT, connect
from roofwright.nets.weight_files import shipped_weights
from roofwright.nets.weights import Weights, read_weights, weights_of, write_weights

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities.model_registry import ModelVersion

# Tags: the training that a run or version came from, and the champion that a version took over from.
KEY, REPLACED = "training_key", "replaced"
# Without this, MLflow opens an experiment on its pages for generative AI.
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}


@dataclass(frozen=True)
class Registry:
    client: MlflowClient
    place: Path | str
    network: str

    def start_run(self, key: str, settings: Mapping[str, Any], resume: bool = False) -> str:
        """With `resume`, the unfinished run of this key goes on, if there is one."""
        experiment = self._experiment()
        query = f"tags.{KEY} = '{key}' and attributes.status != 'FINISHED'"
        if resume and (runs := self.client.search_runs([experiment], query, max_results=1)):
            self.client.update_run(runs[0].info.run_id, "RUNNING")
            return runs[0].info.run_id
        from mlflow.entities import Param

        kind = SHIPPED if key == SHIPPED else settings.get("preset", "custom")
        name = f"{self.network} {kind} {datetime.now(UTC):%Y-%m-%d %H:%M}"
        run = self.client.create_run(experiment, tags={KEY: key}, run_name=name).info.run_id
        self.client.log_batch(run, params=[Param(name, str(value)) for name, value in settings.items()])
        return run

    def log(self, run: str, step: int, figures: Mapping[str, float]) -> None:
        from mlflow.entities import Metric

        now_ms = int(1000 * time.time())
        self.client.log_batch(run, [Metric(name, value, now_ms, step) for name, value in figures.items()])

    def register(self, run: str, key: str, weights: Weights) -> ModelVersion:
        """Store the weights with their run, as a new version, and end the run."""
        with tempfile.TemporaryDirectory() as folder:
            write_weights(Path(folder) / WEIGHTS_ARTIFACT.name, weights)
            self.client.log_artifacts(run, folder, str(WEIGHTS_ARTIFACT.parent))
        if not self._exists():
            self.client.create_registered_model(self.network)
        source = f"{self.client.get_run(run).info.artifact_uri}/{WEIGHTS_ARTIFACT.parent}"
        version = self.client.create_model_version(self.network, source, run, {KEY: key})
        self.client.set_terminated(run)
        return version

    def versions(self) -> list[ModelVersion]:
        """Newest first."""
        return sorted(self.client.search_model_versions(f"name = '{self.network}'"), key=lambda v: -int(v.version))

    def version(self, number: int | str) -> ModelVersion:
        versions = {str(version.version): version for version in self.versions()}
        if str(number) not in versions:
            raise RoofwrightError(f"{self.network} has no version {number}. Choose from {', '.join(versions)}.")
        return versions[str(number)]

    def champion(self) -> ModelVersion | None:
        aliases = self.client.get_registered_model(self.network).aliases if self._exists() else {}
        return self.version(aliases[CHAMPION]) if CHAMPION in aliases else None

    def ensure_champion(self) -> ModelVersion:
        """The shipped weights are the first champion: the one to beat, and the one to roll back to."""
        if champion := self.champion():
            return champion
        weights = read_weights(shipped_weights(self.network), self.network)
        version = self.register(self.start_run(SHIPPED, weights.settings | weights.notes), SHIPPED, weights)
        self.client.set_registered_model_alias(self.network, CHAMPION, version.version)
        return version

    def weights(self, version: ModelVersion) -> Weights:
        return weights_of(self.content(version), f"Version {version.version}", self.network)

    def content(self, version: ModelVersion) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            return Path(self.client.download_artifacts(str(version.run_id), str(WEIGHTS_ARTIFACT), folder)).read_bytes()

    def tag(self, version: ModelVersion, name: str, value: object) -> None:
        self.client.set_model_version_tag(self.network, version.version, name, str(value))

    def promote(self, version: ModelVersion, champion: ModelVersion) -> None:
        self.tag(version, REPLACED, champion.version)
        self.client.set_registered_model_alias(self.network, CHAMPION, version.version)

    def roll_back(self, number: str | None = None) -> ModelVersion:
        """Make a version the champion: by default, the one that the present champion took over from."""
        champion = self.champion()
        if champion is None or (number is None and REPLACED not in champion.tags):
            raise RoofwrightError(f"The champion of {self.network} replaced no other, so there is none to go back to.")
        version = self.version(champion.tags[REPLACED] if number is None else number)
        self.client.set_registered_model_alias(self.network, CHAMPION, version.version)
        return version

    def _exists(self) -> bool:
        return bool(self.client.search_registered_models(f"name = '{self.network}'"))

    def _experiment(self) -> str:
        name = f"roofwright/{self.network}"
        if found := self.client.get_experiment_by_name(name):
            return found.experiment_id
        files = (self.place / ARTIFACTS / self.network).as_uri() if isinstance(self.place, Path) else None
        return self.client.create_experiment(name, files, EXPERIMENT_TAGS)


@contextmanager
def open_registry(place: Path | str, network: str) -> Iterator[Registry]:
    with connect(place) as client:
        yield Registry(client, place, network)
