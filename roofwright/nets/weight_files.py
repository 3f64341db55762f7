"""Files of weights, as far as they can be read without PyTorch: safetensors, with our entry in the header."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import orjson

from roofwright.errors import RoofwrightError
from roofwright.files import fingerprint
from roofwright.paths import WORKSPACE

FORMAT_VERSION = 1
HEADER_KEY = "roofwright"
MODELS = WORKSPACE / "models"
CURE = "Name a .safetensors file that Roofwright wrote."
LENGTH_BYTES = 8  # a file begins with the length of its header
REAL_TYPES = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2"}  # bfloat16 is the upper half of a float32

Settings = TypeVar("Settings")


def shipped_weights(network: str) -> Path:
    return MODELS / network / "compact.safetensors"


def read_content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise RoofwrightError(f"{path} cannot be read as weights ({error.strerror}). {CURE}") from None


def read_header(content: bytes, source: object, network: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings and the notes. `source` names the content in errors."""
    try:
        index = orjson.loads(content[LENGTH_BYTES : _tensors_start(content)])
    except ValueError:
        raise RoofwrightError(f"{source} cannot be read as weights (it has no safetensors header). {CURE}") from None
    try:
        header = orjson.loads(index["__metadata__"][HEADER_KEY])
        if (version := int(header["format_version"])) > FORMAT_VERSION:
            raise RoofwrightError(
                f"{source} has format version {version}, and this Roofwright reads up to version {FORMAT_VERSION}. "
                "Upgrade Roofwright to open it."
            )
        if header["network"] != network:
            raise RoofwrightError(f"{source} holds weights of {header['network']}. Name a file of {network} weights.")
        size = max((each["data_offsets"][1] for name, each in index.items() if name != "__metadata__"), default=0)
        if _tensors_start(content) + size != len(content):
            raise RoofwrightError(f"{source} cannot be read as weights (it is not whole). Copy it again.")
        return dict(header["settings"]), dict(header["notes"])
    except (KeyError, TypeError, ValueError):
        raise RoofwrightError(f"{source} does not say what network it is for. {CURE}") from None


def read_arrays(content: bytes) -> dict[str, np.ndarray]:
    """The tensors of real numbers, as float32, of content whose header has been checked."""
    start = _tensors_start(content)
    index, data = orjson.loads(content[LENGTH_BYTES:start]), memoryview(content)[start:]
    return {
        name: _as_float32(data[slice(*entry["data_offsets"])], entry["dtype"]).reshape(entry["shape"])
        for name, entry in index.items()
        if name != "__metadata__" and entry["dtype"] in REAL_TYPES
    }


def settings_of(kind: type[Settings], values: Mapping[str, Any]) -> Settings:
    """From JSON or TOML, which have lists for tuples."""
    return kind(**{name: tuple(value) if isinstance(value, list) else value for name, value in values.items()})


def misfit(source: object, why: object) -> RoofwrightError:
    return RoofwrightError(
        f"The weights in {source} do not fit the network that they describe ({str(why)[:200]}). "
        "If a later release made them, upgrade Roofwright."
    )


def weights_digest(content: bytes, source: object, network: str) -> str:
    """The same for two files that predict the same, whatever their notes say."""
    settings, _ = read_header(content, source, network)
    return fingerprint(settings, hashlib.sha256(content[_tensors_start(content) :]).hexdigest())


def _as_float32(data: memoryview, kind: str) -> np.ndarray:
    numbers = np.frombuffer(data, REAL_TYPES[kind])
    return (numbers.astype(np.uint32) << 16).view(np.float32) if kind == "BF16" else numbers.astype(np.float32)


def _tensors_start(content: bytes) -> int:
    return LENGTH_BYTES + int.from_bytes(content[:LENGTH_BYTES], "little")
