"""Where PyTorch runs a network, and in what precision."""

from __future__ import annotations

import logging
from functools import cache
from typing import TypeVar

import torch
from torch import nn

from roofwright.errors import RoofwrightError
from roofwright.nets import DEVICES
from roofwright.nets.batches import in_batches, is_out_of_memory  # noqa: F401  (programs import them from here)

Network = TypeVar("Network", bound=nn.Module)

log = logging.getLogger(__name__)


def choose_device(name: str = "auto") -> torch.device:
    if name not in DEVICES:
        raise RoofwrightError(f"There is no device {name!r}. Choose from {', '.join(DEVICES)}.")
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if name == "auto":
        return torch.device(next(kind for kind, there in present.items() if there and _is_usable(kind)))
    if not present[name]:
        raise RoofwrightError(
            f"PyTorch {torch.__version__} finds no {name} device. Use --device cpu, or install a build for your GPU."
        )
    if fault := _fault(name):
        raise RoofwrightError(f"The {name} device does not work ({fault}). Use --device cpu, or mend its driver.")
    return torch.device(name)


@cache
def _is_usable(kind: str) -> bool:
    if fault := _fault(kind):
        log.warning("The %s device does not work (%s), so it is not used. Check its driver.", kind, fault)
    return not fault


def _fault(kind: str) -> str | None:
    """Why a small convolution fails on the device, if it does.

    PyTorch also lists a GPU that is too old for its build, has no memory left, or lacks a library.
    """
    if kind == "cpu":
        return None
    try:
        ones = torch.ones(1, 1, 3, 3, device=kind)
        total = nn.functional.conv2d(ones, ones).item()
    except Exception as error:  # drivers raise RuntimeError, AssertionError, OSError and more
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return None if total == ones.numel() else "it gives wrong results"


def place(network: Network, device: torch.device) -> Network:
    """Channels last is what the fast convolutions of both CPUs and GPUs want."""
    return network.to(device, memory_format=torch.channels_last)


def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware has it. Emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and bool(torch.cpu.get_capabilities().get("avx512_bf16"))


def mixed_precision(device: torch.device) -> torch.autocast:
    """bfloat16 has the range of float32, so training needs no loss scaling."""
    return torch.autocast(device.type, torch.bfloat16, enabled=has_bfloat16(device))
