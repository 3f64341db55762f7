"""Running jobs: in this process, or spread over local Dask workers."""

from __future__ import annotations

import logging
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client, Future

# Enough that no worker waits for the next job, and few enough that memory does not grow with the city.
JOBS_A_WORKER = 4
# Elsewhere, forking a process that has loaded system libraries is unsafe.
FORKS = sys.platform == "linux"
DASK_SETTINGS: dict[str, Any] = {
    "distributed.worker.multiprocessing-method": "forkserver" if FORKS else "spawn",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.worker-ttl": None,  # a worker busy with one huge building is not dead
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@dataclass(frozen=True)
class Job:
    """`finish` is called with the results of the `parts`, which may run anywhere and in any order."""

    finish: Callable[..., Any]
    parts: Sequence[Callable[[], Any]] = ()


@dataclass(frozen=True)
class Outcome:
    """What a job returned or raised, and the processor time that it took."""

    value: Any = None
    seconds: float = 0.0
    error: Exception | None = None


def core_count() -> int:
    """Those that this process may use, which in a container are fewer than the machine has."""
    from dask.system import CPU_COUNT

    return CPU_COUNT


class Workers:
    """One worker means this process. More are started when the first job comes."""

    def __init__(self, count: int | None = None) -> None:
        self.count = count or core_count()
        self._client: Client | None = None
        self._cleanup = ExitStack()

    def prepare(self) -> None:
        """Begin loading the workers' code in the background. Call it as soon as there is sure to be work."""
        # Every core has a process, so threads of their own would only be in each other's way.
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")
        if self.count > 1 and FORKS:
            from multiprocessing import forkserver

            forkserver.set_forkserver_preload(["roofwright.stages.preload"])
            forkserver.ensure_running()

    def run(self, jobs: Iterable[tuple[str, Job]]) -> Iterator[tuple[str, Outcome]]:
        """The outcome of each named job, as it ends."""
        if self.count > 1:
            yield from self._spread(iter(jobs))
            return
        for name, job in jobs:
            _load_kernels()
            yield name, _timed(job.finish, *map(_timed, job.parts))

    def close(self) -> None:
        self._client = None
        self._cleanup.close()

    def _spread(self, jobs: Iterator[tuple[str, Job]]) -> Iterator[tuple[str, Outcome]]:
        from distributed import KilledWorker

        running: dict[Future, str] = {}
        ended: SimpleQueue[Future] = SimpleQueue()
        while True:
            for name, job in islice(jobs, JOBS_A_WORKER * self.count - len(running)):
                client = self._connect()
                parts = [client.submit(_timed, part, key=_key(name)) for part in job.parts]
                future = client.submit(_timed, job.finish, *parts, key=_key(name), priority=1)
                running[future] = name
                future.add_done_callback(ended.put)
            if not running:
                return
            future = ended.get()
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Outcome(error=MemoryError("every worker that tried it died, most likely out of memory"))
            yield running.pop(future), outcome

    def _connect(self) -> Client:
        if not self._client:
            self.prepare()
            import dask
            from distributed import Client, LocalCluster

            self._cleanup.enter_context(dask.config.set(DASK_SETTINGS))
            cluster = LocalCluster(
                n_workers=self.count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            self._cleanup.enter_context(cluster)
            self._client = self._cleanup.enter_context(Client(cluster, set_as_default=False))
            # One worker compiles, so that the others find the cache filled.
            self._client.submit(_load_kernels).result()
        return self._client


def _key(name: str) -> str:
    return f"{name}-{os.urandom(16).hex()}"


def _load_kernels() -> None:
    from roofwright.stages.kernels import load_kernels

    load_kernels()


def _timed(function: Callable[..., Any], *parts: Outcome) -> Outcome:
    if failed := next((part for part in parts if part.error), None):
        return failed
    started = time.thread_time()
    try:
        value = function(*(part.value for part in parts))
    except Exception as error:  # one bad tile must not take the city with it
        return Outcome(error=error)
    return Outcome(value, time.thread_time() - started + sum(part.seconds for part in parts))
