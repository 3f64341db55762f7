"""Running jobs: in this process, spread over local Dask workers, or on a cluster."""

from __future__ import annotations

import logging
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

from roofwright.errors import RoofwrightError, explain
from roofwright.files import as_stop

if TYPE_CHECKING:
    from distributed import Client, Future

    from roofwright.engine.cluster import Cluster

# Jobs in flight: enough to keep each worker busy, and few enough that memory does not grow with the city.
JOBS_PER_WORKER = 4
# How often a cluster's workers are counted, since they come and go.
RECOUNT_S = 5
# Only on Linux is it safe to fork a process that has loaded system libraries.
FORKS = sys.platform == "linux"
WORKERS_DIED = "every worker that tried it died, most likely out of memory. Run with fewer --workers."
# glibc's defaults give each thread a heap of its own, and hand back memory that the next building asks for again.
MALLOC_SETTINGS = {"MALLOC_ARENA_MAX": "1", "MALLOC_TRIM_THRESHOLD_": "67108864", "MALLOC_MMAP_THRESHOLD_": "33554432"}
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

    def through(self, caller: Callable[..., Any]) -> Job:
        """The same job, with each of its functions handed to `caller`, followed by its arguments."""
        return Job(partial(caller, self.finish), [partial(caller, part) for part in self.parts])


@dataclass(frozen=True)
class Outcome:
    """What a job returned or raised, and the processor time that it took.

    An error is explained in the process that caught it, since its traceback and causes are lost on the way back.
    """

    value: Any = None
    seconds: float = 0.0
    error: Exception | None = None
    explanation: str | None = None


def core_count() -> int:
    """The cores that this process may use. A container may allow fewer than the machine has."""
    from dask.system import CPU_COUNT

    return CPU_COUNT


class Workers:
    """Runs jobs. With a `count` of 1 they run in this process; with more, local workers start at the first job.

    With a `scheduler`, the workers are the threads of that Dask cluster, and `count` follows their number.
    """

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        self.count, self.scheduler = count or core_count(), scheduler
        self._client: Client | None = None
        self._cluster: Cluster | None = None
        self._counted_at = 0.0
        self._cleanup = ExitStack()

    @property
    def in_process(self) -> bool:
        return self.count == 1 and not self.scheduler

    def check(self, folder: Path, inputs: Sequence[str]) -> None:
        """Refuse a cluster whose workers could not make the city in `folder` from `inputs`."""
        if self.scheduler:
            self._join(self.scheduler).check(folder, inputs)

    def prepare(self) -> None:
        """Begin loading the workers' code in the background. Call it as soon as there is sure to be work."""
        # There is one worker for each core, so the numerical libraries must not start threads of their own.
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")
        for name, value in MALLOC_SETTINGS.items():
            os.environ.setdefault(name, value)
        if self.count > 1 and FORKS and not self.scheduler:
            from multiprocessing import forkserver

            forkserver.set_forkserver_preload(["roofwright.stages.preload"])
            forkserver.ensure_running()

    def run(self, jobs: Iterable[tuple[str, Job]]) -> Iterator[tuple[str, Outcome]]:
        """The outcome of each named job, as it ends."""
        if not self.in_process:
            yield from self._distribute(iter(jobs))
            return
        for name, job in jobs:
            _load_kernels()
            yield name, _timed(job.finish, *map(_timed, job.parts))

    def close(self) -> None:
        self._client = self._cluster = None
        self._cleanup.close()

    def _distribute(self, jobs: Iterator[tuple[str, Job]]) -> Iterator[tuple[str, Outcome]]:
        running: dict[Future, str] = {}
        ended: SimpleQueue[Future] = SimpleQueue()
        while True:
            self._count_cluster()
            for name, job in islice(jobs, max(0, JOBS_PER_WORKER * self.count - len(running))):
                future = self._submit(self._connect(), name, job)
                running[future] = name
                future.add_done_callback(ended.put)
            if not running:
                return
            try:
                future = ended.get(timeout=RECOUNT_S)
            except Empty:
                continue
            yield running.pop(future), self._outcome(future)

    def _submit(self, client: Client, name: str, job: Job) -> Future:
        submit = self._cluster.submit if self._cluster else client.submit
        parts = [submit(partial(_timed, part), key=_key(name)) for part in job.parts]
        return submit(partial(_timed, job.finish), *parts, key=_key(name), priority=1)

    def _outcome(self, future: Future) -> Outcome:
        """Dask gives the jobs of a lost worker to the others. A job's own errors come back inside its outcome."""
        from asyncio import CancelledError

        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return Outcome(error=RoofwrightError(WORKERS_DIED))
        except (Exception, CancelledError) as error:
            if not self._cluster:
                raise
            raise self._cluster.run_stopped(future, error) from error

    def _count_cluster(self) -> None:
        if self.scheduler and time.monotonic() - self._counted_at >= RECOUNT_S:
            self.count, self._counted_at = max(1, self._join(self.scheduler).threads()), time.monotonic()

    def _connect(self) -> Client:
        if not self._client:
            self._client = self._join(self.scheduler).client if self.scheduler else self._start()
            # One worker compiles, so that the others find the cache filled.
            if error := next(self._distribute(iter([("kernels", Job(_load_kernels))])))[1].error:
                raise error
        return self._client

    def _join(self, scheduler: str) -> Cluster:
        if not self._cluster:
            from roofwright.engine.cluster import Cluster

            self._cluster = Cluster(scheduler)
            self._cleanup.callback(self._cluster.client.close)
        return self._cluster

    def _start(self) -> Client:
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
        return self._cleanup.enter_context(Client(cluster, set_as_default=False))


def _key(name: str) -> str:
    return f"{name}-{os.urandom(16).hex()}"


def _load_kernels() -> None:
    from roofwright.engine.kernels import load_kernels

    load_kernels()


def _timed(function: Callable[..., Any], *parts: Outcome) -> Outcome:
    if failed := next((part for part in parts if part.error), None):
        return failed
    started = time.thread_time()
    try:
        value = function(*(part.value for part in parts))
    except Exception as error:  # one bad tile must not take the city with it
        return Outcome(error=as_stop(error) or error, explanation=explain(error))
    return Outcome(value, time.thread_time() - started + sum(part.seconds for part in parts))
