"""Which run may write to a city.

The lock keeps a second run out. It cannot stop the workers of a killed run, which on a cluster live on and finish
their jobs. So each job carries its run's lease, and puts no file in place once the city shows another.
"""

from __future__ import annotations

import os
import socket
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from roofwright.files import RunStopped, guarded, read_json, write_json
from roofwright.store.city import City


@dataclass(frozen=True)
class Holder:
    """The run that holds the lease. It is still running, or it was killed."""

    token: str
    host: str
    process: int
    started: str


@dataclass(frozen=True)
class Lease:
    city: City
    token: str

    def check(self) -> None:
        holder = read_holder(self.city)
        if not holder or holder.token != self.token:
            raise RunStopped(
                f"A worker on {socket.gethostname()} does not find this run in {self.city.root}. "
                "Every worker needs that folder under the same path, and nothing else may change it."
            )

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        self.check()
        with guarded(self.check):
            return function(*arguments)


@contextmanager
def leasing(city: City) -> Iterator[Lease]:
    """Take the lease for one run. The caller must hold the lock of the city."""
    holder = Holder(uuid.uuid4().hex, socket.gethostname(), os.getpid(), f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC")
    write_json(_path(city), holder)
    try:
        yield Lease(city, holder.token)
    finally:
        revoke(city)


def revoke(city: City) -> None:
    _path(city).unlink(missing_ok=True)


def read_holder(city: City) -> Holder | None:
    return read_json(_path(city), Holder)


def _path(city: City) -> Path:
    return city.root / ".run"
