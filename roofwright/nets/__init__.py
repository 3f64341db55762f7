"""The networks. Their runtimes are slow to import, so nothing else imports one until it is asked for."""

from __future__ import annotations

import logging
import os
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from roofwright.errors import RoofwrightError
from roofwright.reconstruct.methods import SKETCHERS
from roofwright.reconstruct.settings import BWFORMER, PBWR

log = logging.getLogger(__name__)

COMPLETION, DIFFUSION, SEGMENTATION = "completion", "diffusion", "segmentation"
NETWORKS = (BWFORMER, PBWR, COMPLETION, DIFFUSION, SEGMENTATION)
IN_BASE_INSTALL = (BWFORMER, SEGMENTATION)  # the others run on PyTorch alone
DEVICES = ("auto", "cpu", "cuda", "mps")
PACKAGES = ("torch", "safetensors")
GPU_DRIVERS = ("/dev/nvidiactl", "/dev/kfd", "/dev/dxg")  # NVIDIA's, AMD's, and that of Linux under Windows
PRESETS = ("compact", "paper")
SHIPPED = "shipped"  # in place of a path, the weights that come with Roofwright


def is_installed() -> bool:
    """Whether PyTorch is."""
    return all(find_spec(name) for name in PACKAGES)


def require(*packages: str) -> None:
    """Refuse, with the cure, unless PyTorch and any further packages of the extra are installed. Call it first."""
    # PyTorch's threads would spin while they wait for each other, which is ten times slower if a core is busy.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    if missing := [name for name in (*PACKAGES, *packages) if find_spec(name) is None]:
        raise RoofwrightError(
            f"This needs {' and '.join(missing)}. Run `make setup` in a checkout, "
            "or install Roofwright again with its `learn` extra."
        )


def require_runtime(network: str) -> None:
    """Refuse unless the network can be run."""
    if network not in IN_BASE_INSTALL:
        require()


def predictor(network: str) -> ModuleType:
    """The module that runs a network. It has `load(content, source, device)`."""
    require_runtime(network)
    return import_module(f"{__name__}.{network}.predict")


def is_gpu(device: str) -> bool:
    """PyTorch takes seconds to import, so it is asked only on a machine that may have one."""
    if device == "cpu":
        return False
    if device == "auto":
        has_no_driver = sys.platform == "linux" and not any(Path(each).exists() for each in GPU_DRIVERS)
        if has_no_driver or not _pytorch_loads():
            return False
    require()
    from roofwright.nets.devices import choose_device

    return choose_device(device).type != "cpu"


@cache
def _pytorch_loads() -> bool:
    """An installation that lacks a library must not stop a run that can do without it."""
    if not is_installed():
        return False
    require()
    try:
        import_module("torch")
    except (ImportError, OSError) as error:
        log.warning("PyTorch cannot be loaded (%s), so no GPU is used. Install it again.", error)
        return False
    return True


def is_address(text: str) -> bool:
    return text.startswith(("http://", "https://"))


def model_source(given: str | None, flag: str = "--model") -> str | None:
    """What the flag names, in a form that means the same from any folder."""
    if given is None or given == SHIPPED or is_address(given):
        return given
    if not Path(given).exists():
        raise RoofwrightError(f"{given} does not exist. Give {flag} a file of weights, a city, or an MLflow address.")
    return str(Path(given).absolute())


def check_network(
    method: str,
    model: str | None,
    device: str,
    complete: bool = False,
    completion_model: str | None = None,
    segmentation_model: str | None = None,
) -> None:
    """Refuse, before anything is written, a network that was asked for and cannot be had."""
    if method not in SKETCHERS and (model or (device != "auto" and not complete)):
        raise RoofwrightError(f"--model and --device are for a network. Leave them out with --method {method}.")
    if completion_model and not complete:
        raise RoofwrightError("--completion-model is for --complete. Give both, or neither.")
    if method in SKETCHERS:
        require_runtime(SKETCHERS[method])
    if complete:
        require_runtime(COMPLETION)
    if device not in ("auto", "cpu"):
        is_gpu(device)
    sources = (model, completion_model, segmentation_model)
    for source, network in zip(sources, (SKETCHERS.get(method), COMPLETION, SEGMENTATION), strict=True):
        if source and network:
            from roofwright.nets.registry.models import find_model

            find_model(source, network)
