"""Weights on disk: a safetensors file, which holds no code, with the network's settings in its header."""

from __future__ import annotations

import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import orjson
import safetensors
import safetensors.torch
from torch import Tensor, nn

from roofwright.errors import RoofwrightError
from roofwright.files import replacing
from roofwright.nets.weight_files import (
    CURE,
    FORMAT_VERSION,
    HEADER_KEY,
    MODELS,
    misfit,
    read_content,
    read_header,
    settings_of,
)

Settings = TypeVar("Settings")
Network = TypeVar("Network", bound=nn.Module)


@dataclass(frozen=True, eq=False)
class Weights:
    network: str
    settings: dict[str, Any]
    tensors: dict[str, Tensor]
    notes: dict[str, Any] = field(default_factory=dict)  # how they were made


def write_weights(path: Path, weights: Weights) -> None:
    header = {"network": weights.network, "settings": weights.settings, "notes": weights.notes}
    metadata = {HEADER_KEY: orjson.dumps({"format_version": FORMAT_VERSION} | header).decode()}
    tensors = {name: tensor.detach().cpu().contiguous() for name, tensor in weights.tensors.items()}
    with replacing(path, durable=True) as draft:
        draft.write_bytes(safetensors.torch.save(tensors, metadata))


def read_weights(path: Path, network: str) -> Weights:
    return weights_of(read_content(path), path, network)


def weights_of(content: bytes, source: object, network: str) -> Weights:
    """`source` names the content in errors."""
    settings, notes = read_header(content, source, network)
    try:
        return Weights(network, settings, safetensors.torch.load(content), notes)
    except safetensors.SafetensorError as error:
        raise RoofwrightError(f"{source} cannot be read as weights ({error}). {CURE}") from None


def restored(build: Callable[[Settings], Network], kind: type[Settings], weights: Weights) -> Network:
    """The network on the CPU, ready to predict."""
    try:
        network = build(settings_of(kind, weights.settings))
        network.load_state_dict(weights.tensors)
    except (TypeError, ValueError, IndexError, RuntimeError) as error:
        raise misfit("the file", error) from None
    return network.eval()


def read_preset(network: str, preset: str) -> dict[str, dict[str, Any]]:
    """The tables `network` and `training`."""
    presets = {path.stem: path for path in sorted((MODELS / network).glob("*.toml"))}
    if preset not in presets:
        raise RoofwrightError(f"{network} has no preset {preset!r}. Choose from {', '.join(presets)}.")
    return tomllib.loads(presets[preset].read_text(encoding="utf-8"))
