"""Real runs that start at once, because they are forked from a process which has everything loaded."""

import gc
import importlib
import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from itertools import count

from tests.support.processes import running

FILE_CHANGES = ("os.rename", "os.truncate")


class Forker:
    def __init__(self, server):
        self.server = server

    def start(self, arguments, fatal_change=None):
        """The run's process id. It kills itself just before its `fatal_change`-th change to a file."""
        print(json.dumps([arguments, fatal_change]), file=self.server.stdin, flush=True)
        return int(self.server.stdout.readline())

    def wait(self, process):
        """The exit code, and the processor seconds that it used."""
        print(process, file=self.server.stdin, flush=True)
        return json.loads(self.server.stdout.readline())

    def run(self, arguments):
        return self.wait(self.start(arguments))


@contextmanager
def forking():
    with running(sys.executable, "-m", __name__, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        yield Forker(server)


def _serve():
    import dagster as dg

    from pipelines.launch import definitions
    from roofwright.engine.kernels import load_kernels

    load_kernels()
    for name in ("cli.summary", "io.footprints", "report.page", "stages.preload", "store.database", "store.snapshot"):
        importlib.import_module(f"roofwright.{name}")
    definitions.resolve_job_def("build_city")
    with dg.DagsterInstance.local_temp():
        gc.freeze()
    for request in map(json.loads, sys.stdin):
        if isinstance(request, int):
            _, status, usage = os.wait4(request, 0)
            print([os.waitstatus_to_exitcode(status), usage.ru_utime + usage.ru_stime], flush=True)
        elif process := os.fork():
            print(process, flush=True)
        else:
            _run(*request)


def _run(arguments, fatal_change):
    from roofwright.cli import main

    changes = count()

    def die_in_time(event, details):
        if event in FILE_CHANGES and "/dagster/" not in str(details[0]) and next(changes) == fatal_change:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(die_in_time)
    sys.stdout = sys.stderr
    os._exit(main(arguments))


if __name__ == "__main__":
    _serve()
