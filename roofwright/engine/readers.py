"""Which cached values were computed from which, so that a stage's new output drops only those that read it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Readers:
    """A key stands for a whole kind of values, such as the records of one stage."""

    def __init__(self) -> None:
        self._readers: defaultdict[Hashable, set[Hashable]] = defaultdict(set)
        self._computing: Hashable = None

    def note(self, key: Hashable) -> None:
        """Whatever is being computed reads this."""
        self._readers[key].add(self._computing)

    def computed(self, key: Hashable, compute: Callable[..., Value], *arguments: Any) -> Value:
        outer, self._computing = self._computing, key
        try:
            return compute(*arguments)
        finally:
            self._computing = outer

    def of(self, key: Hashable) -> set[Hashable]:
        """All that have read it, directly or not."""
        found: set[Hashable] = set()
        waiting = [key]
        while waiting:
            new = self._readers[waiting.pop()] - found - {None}
            found |= new
            waiting += new
        return found
