"""Batches that shrink when a device's memory runs out."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from roofwright.errors import RoofwrightError

Item = TypeVar("Item")
Result = TypeVar("Result")

log = logging.getLogger(__name__)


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
    return said or isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError"
