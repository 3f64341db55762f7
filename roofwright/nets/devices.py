"""Where a network runs, in what precision, and what happens when its memory runs out."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

import torch
from torch import nn

from roofwright.errors import RoofwrightError
from roofwright.nets import DEVICES

Item = TypeVar("Item")
Result = TypeVar("Result")
Network = TypeVar("Network", bound=nn.Module)

log = logging.getLogger(__name__)


def choose_device(name: str = "auto") -> torch.device:
    if name not in DEVICES:
        raise RoofwrightError(f"There is no device {name!r}. Choose from {', '.join(DEVICES)}.")
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if name == "auto":
        name = next(kind for kind, there in present.items() if there)
    if not present[name]:
        raise RoofwrightError(
            f"PyTorch {torch.__version__} finds no {name} device. Use --device cpu, or install a build for your GPU."
        )
    return torch.device(name)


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


def in_batches(work: Callable[[list[Item]], list[Result]], items: Iterable[Item], size: int) -> Iterator[Result]:
    """Each item's result, in order. A batch that runs out of memory is halved, and so is every later one."""
    items = iter(items)
    waiting: list[Item] = []
    while waiting := waiting + list(islice(items, max(size - len(waiting), 0))):
        batch = waiting[:size]
        try:
            results = work(batch)
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):
                raise
            if len(batch) == 1:
                raise RoofwrightError("One roof does not fit in the device's memory. Try another --device.") from None
            size = len(batch) // 2
            log.warning("The device ran out of memory. Going on in batches of %d.", size)
            continue
        del waiting[: len(batch)]
        yield from results


def is_out_of_memory(error: BaseException) -> bool:
    """Only CUDA has an exception for it. The CPU and MPS say so in words."""
    said = any(words in str(error) for words in ("out of memory", "can't allocate memory", "not enough memory"))
    return said or isinstance(error, torch.OutOfMemoryError | MemoryError)
