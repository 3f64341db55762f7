"""The networks. They need the `learn` extra, so nothing else imports them until one is asked for."""

from __future__ import annotations

import os
from importlib.util import find_spec

from roofwright.errors import RoofwrightError

DEVICES = ("auto", "cpu", "cuda", "mps")
PRESETS = ("compact", "paper")
SHIPPED = "shipped"  # in place of a path, the weights that come with Roofwright


def require(*packages: str) -> None:
    """Refuse, with the cure, unless PyTorch and any further packages of the extra are installed. Call it first."""
    # PyTorch's threads would spin while they wait for each other, which is ten times slower if a core is busy.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    if missing := [name for name in ("torch", "safetensors", *packages) if find_spec(name) is None]:
        raise RoofwrightError(
            f"The networks need {' and '.join(missing)}. Run `make setup` in a checkout, "
            "or install Roofwright again with its `learn` extra."
        )
