"""Weights on disk: a safetensors file, which holds no code, with the network's settings in its header."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import orjson
import safetensors
import safetensors.torch
from torch import Tensor

from roofwright.errors import RoofwrightError
from roofwright.paths import WORKSPACE
from roofwright.store.files import replacing

FORMAT_VERSION = 1
HEADER_KEY = "roofwright"
MODELS = WORKSPACE / "models"

Settings = TypeVar("Settings")


@dataclass(frozen=True, eq=False)
class Weights:
    network: str
    settings: dict[str, Any]
    tensors: dict[str, Tensor]
    notes: dict[str, Any] = field(default_factory=dict)  # how they were made


def shipped_weights(network: str) -> Path:
    return MODELS / network / "compact.safetensors"


def write_weights(path: Path, weights: Weights) -> None:
    header = {"network": weights.network, "settings": weights.settings, "notes": weights.notes}
    metadata = {HEADER_KEY: orjson.dumps({"format_version": FORMAT_VERSION} | header).decode()}
    tensors = {name: tensor.detach().cpu().contiguous() for name, tensor in weights.tensors.items()}
    with replacing(path, durable=True) as draft:
        draft.write_bytes(safetensors.torch.save(tensors, metadata))


def read_weights(path: Path, network: str) -> Weights:
    cure = "Name a .safetensors file that Roofwright wrote."
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = orjson.loads((file.metadata() or {})[HEADER_KEY])
            version = int(header["format_version"])
            if version > FORMAT_VERSION:
                raise RoofwrightError(
                    f"{path} has format version {version}, and this Roofwright reads up to version {FORMAT_VERSION}. "
                    "Upgrade Roofwright to open it."
                )
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118, it is no dict
        weights = Weights(header["network"], dict(header["settings"]), tensors, dict(header["notes"]))
    except (OSError, safetensors.SafetensorError) as error:
        raise RoofwrightError(f"{path} cannot be read as weights ({error}). {cure}") from None
    except (KeyError, TypeError, ValueError):
        raise RoofwrightError(f"{path} does not say what network it is for. {cure}") from None
    if weights.network != network:
        raise RoofwrightError(f"{path} holds weights of {weights.network}. Name a file of {network} weights.")
    return weights


def read_preset(network: str, preset: str) -> dict[str, dict[str, Any]]:
    """The tables `network` and `training`."""
    presets = {path.stem: path for path in sorted((MODELS / network).glob("*.toml"))}
    if preset not in presets:
        raise RoofwrightError(f"{network} has no preset {preset!r}. Choose from {', '.join(presets)}.")
    return tomllib.loads(presets[preset].read_text(encoding="utf-8"))


def settings_of(kind: type[Settings], values: Mapping[str, Any]) -> Settings:
    """From JSON or TOML, which have lists for tuples."""
    return kind(**{name: tuple(value) if isinstance(value, list) else value for name, value in values.items()})
