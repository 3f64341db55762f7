"""What the user asked to train, and where a folder keeps it. Light to import, for the command line and for Dagster."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from urllib.parse import urlsplit

import orjson

from roofwright.errors import RoofwrightError
from roofwright.files import fingerprint, write_json
from roofwright.nets import DEVICES, PRESETS, is_address

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Plan:
    """With neither `preset` nor `start`, the champion is trained further. A setting left at None is the preset's."""

    preset: str | None = None  # a new network
    start: str | None = None  # a file of weights, as an absolute path, or "shipped"
    steps: int | None = None
    minutes: float | None = None
    batch_size: int | None = None
    learning_rate: float | None = None
    seed: int = 0
    device: str = "auto"
    mlflow: str | None = None  # a server's address, in place of the folder's own database
    cities: tuple[str, ...] | None = None  # whose scans the diffusion model learns, if not the folder's own

    def __post_init__(self) -> None:
        if self.preset and self.start:
            raise RoofwrightError("A preset starts a new network, and weights go on with an old one. Give only one.")
        for name, value, choices in (("preset", self.preset, PRESETS), ("device", self.device, DEVICES)):
            if value is not None and value not in choices:
                raise RoofwrightError(f"There is no {name} {value!r}. Choose from {', '.join(choices)}.")
        for name in ("steps", "minutes", "batch_size", "learning_rate"):
            if (amount := getattr(self, name)) is not None and not 0 < amount < math.inf:
                raise RoofwrightError(f"Cannot train with {name.replace('_', ' ')} {amount}. Give a number above 0.")
        if not 0 <= self.seed < 2**63:
            raise RoofwrightError(f"Cannot train with seed {self.seed}. Give a whole number from 0 up to 2^63.")
        if self.mlflow is not None and (not is_address(self.mlflow) or "@" in urlsplit(self.mlflow).netloc):
            raise RoofwrightError(
                "Give MLflow's address as http://HOST:PORT or https://HOST. It is stored, so a password "
                "goes in MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD."
            )

    def key(self, data_fingerprint: str) -> str:
        """A hash of the settings and the data, without the device."""
        asked = asdict(replace(self, device="auto"))
        return fingerprint({name: value for name, value in asked.items() if value is not None}, data_fingerprint)


@dataclass(frozen=True)
class ModelFolder:
    """One network's files in a city, or in any other folder that holds a training set."""

    root: Path
    network: str

    @property
    def own(self) -> Path:
        return self.root / "training" / self.network

    @property
    def mlflow(self) -> Path:
        return mlflow_folder(self.root)

    def checkpoint(self, key: str) -> Path:
        return self.own / f"checkpoint-{key}.safetensors"

    def write_plan(self, plan: Plan, finished: str | None = None) -> None:
        """`finished` is the key of the last training that was compared with the champion."""
        stored = {"format_version": FORMAT_VERSION, "plan": plan, "finished": finished}
        write_json(self.own / "plan.json", stored, durable=True)

    def read_plan(self) -> tuple[Plan | None, str | None]:
        """The last plan, if there is one, and the key of the last finished training."""
        path = self.own / "plan.json"
        if not path.exists():
            return None, None
        try:
            stored = orjson.loads(path.read_bytes())
            if stored["format_version"] > FORMAT_VERSION:
                raise RoofwrightError(f"{path} is from a later release. Upgrade Roofwright to open it.")
            cities = stored["plan"].get("cities")
            return Plan(**stored["plan"] | {"cities": cities and tuple(cities)}), stored["finished"]
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise RoofwrightError(f"{path} cannot be read ({error!r}). Delete it, and train again.") from None


def mlflow_folder(root: Path) -> Path:
    return root / "mlflow"
