"""Files of weights, as far as they can be read without PyTorch: safetensors, with our entry in the header."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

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
    """The float32 tensors of content whose header has been checked."""
    start = _tensors_start(content)
    index = orjson.loads(content[LENGTH_BYTES:start])
    data = content[start:]
    return {
        name: np.frombuffer(data[slice(*entry["data_offsets"])], "<f4").reshape(entry["shape"])
        for name, entry in index.items()
        if name != "__metadata__" and entry["dtype"] == "F32"
    }


def weights_digest(content: bytes, source: object, network: str) -> str:
    """The same for two files that predict the same, whatever their notes say."""
    settings, _ = read_header(content, source, network)
    return fingerprint(settings, hashlib.sha256(content[_tensors_start(content) :]).hexdigest())


def _tensors_start(content: bytes) -> int:
    return LENGTH_BYTES + int.from_bytes(content[:LENGTH_BYTES], "little")
