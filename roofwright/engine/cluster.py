"""Joining a Dask cluster that someone else runs, and making sure that its workers can do our jobs."""

from __future__ import annotations

import logging
import pickle
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from roofwright.errors import RoofwrightError, explain
from roofwright.files import RunStopped, content_digest
from roofwright.paths import PACKAGE

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_S = 20
FIRST_WORKER_S = 60
# Long enough for a machine that was taken away to be replaced.
NO_WORKERS_S = 600
SAME_INSTALL = "Install the same Roofwright on every worker, and restart them."
SAME_PATHS = "Mount the city and its inputs under the same paths on every worker."
# Taken at import, since a worker that outlives an upgrade goes on with the code that it has loaded.
INSTALLED = content_digest(sorted(PACKAGE.rglob("*.py")))

log = logging.getLogger(__name__)


class Cluster:
    def __init__(self, address: str) -> None:
        from distributed import Client

        self.address = address
        self._no_workers_since: float | None = None
        try:
            self.client: Client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise RoofwrightError(
                f"No Dask scheduler answers at {address} ({error}). Give the address that `dask scheduler` printed."
            ) from None

    def check(self, folder: Path, inputs: Sequence[str]) -> None:
        """Refuse unless every worker has our code, can write to `folder`, and sees those inputs that are local."""
        try:
            self.client.wait_for_workers(1, FIRST_WORKER_S)
        except TimeoutError:
            raise RoofwrightError(
                f"The cluster at {self.address} has no workers. Start one with `dask worker {self.address}`."
            ) from None
        # A city that is yet to be made will lie in the nearest folder that there is.
        nearest = next(each for each in (folder, *folder.parents) if each.is_dir())
        local = [path for path in inputs if Path(path).exists()]
        with tempfile.NamedTemporaryFile(dir=nearest, prefix=".roofwright-") as marker:
            answers = self.client.run(
                run_if_same_version, INSTALLED, _missing_access, Path(marker.name), local, on_error="return"
            )
        for worker, answer in sorted(answers.items()):
            if isinstance(answer, Exception):
                raise RoofwrightError(f"The worker at {worker} {_installation_problem(answer)}")
            if answer:
                raise RoofwrightError(f"The worker at {worker} {answer}. {SAME_PATHS}")

    def submit(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Future:
        """Send the function as bytes and unpickle it in the job. Dask would end a worker that lacks our code."""
        import cloudpickle

        def unpack(packed: bytes, *given: Any) -> Any:  # being local, it is sent whole and not by name
            return pickle.loads(packed)(*given)

        if self.client.status != "running":
            raise self._scheduler_gone()
        packed = cloudpickle.dumps(partial(run_if_same_version, INSTALLED, function))
        return self.client.submit(unpack, packed, *arguments, **options)

    def run_stopped(self, future: Future, error: BaseException) -> RunStopped:
        """The error that ends the run when the cluster could not start a job."""
        return (
            self._scheduler_gone()
            if future.cancelled()
            else RunStopped(f"A worker of {self.address} {_installation_problem(error)}")
        )

    def threads(self) -> int:
        """The number of worker threads. When there are none, the run waits NO_WORKERS_S for one before it stops."""
        try:
            count = sum(self.client.nthreads().values())
        except Exception as error:
            if isinstance(error, OSError) or self.client.status != "running":  # Dask's CommClosedError is an OSError
                raise self._scheduler_gone() from error
            raise RunStopped(
                f"The Dask scheduler at {self.address} did not count its workers: {explain(error)}"
            ) from error
        if count:
            self._no_workers_since = None
        elif self._no_workers_since is None:
            self._no_workers_since = time.monotonic()
            log.warning(f"The cluster at {self.address} has no workers left. Waiting {NO_WORKERS_S} s for one.")
        elif time.monotonic() - self._no_workers_since > NO_WORKERS_S:
            raise RunStopped(f"The cluster at {self.address} has no workers left. Start some.")
        return count

    def _scheduler_gone(self) -> RunStopped:
        return RunStopped(f"The Dask scheduler at {self.address} is gone, or dropped our jobs. Start it again.")


def run_if_same_version(installed: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Every job checks the version of its worker, because workers may join at any time."""
    if installed != INSTALLED:
        raise RunStopped("another version")
    return function(*arguments)


def _missing_access(marker: Path, inputs: Sequence[str]) -> str | None:
    if not marker.exists():
        return f"does not share {marker.parent} with this machine"
    try:
        tempfile.TemporaryFile(dir=marker.parent).close()
    except OSError as error:
        return f"cannot write to {marker.parent} ({error.strerror})"
    return next((f"does not see {path}" for path in inputs if not Path(path).exists()), None)


def _installation_problem(error: BaseException) -> str:
    if isinstance(error, RunStopped):
        return f"has another version of Roofwright. {SAME_INSTALL}"
    return f"cannot load this Roofwright ({error}). {SAME_INSTALL}"
