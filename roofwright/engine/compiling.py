"""Making the first run, in which the geometry is compiled, shorter, and telling the user why it is slow."""

from __future__ import annotations

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from numba.core import event

from roofwright.engine.workers import core_count
from roofwright.paths import PACKAGE

NOTICE = "Compiling the geometry for this machine. It takes under a minute on two cores, and is done once."
# The functions of kernels.py that other cores can run. The first kernels of a reconstruction are not among them.
STEPS = ("close_a_roof", "build_a_box", "cut_a_house", "trace_a_house")


class _Listener(event.Listener):
    def __init__(self, has_help: bool) -> None:
        self.helpers: list[subprocess.Popen[bytes]] = []
        self._is_first, self._depth, self._was_collecting = has_help, 0, False

    def on_start(self, _: event.Event) -> None:
        if self._is_first:
            self._is_first = False
            print(NOTICE, file=sys.stderr)
            count = min(core_count() - 1, len(STEPS))
            with suppress(OSError):  # this process compiles whatever it does not find in the cache
                self.helpers += (_helper(STEPS[number::count]) for number in range(count))
        if not self._depth:  # the compiler makes many objects, and each collection sweeps them all
            self._was_collecting = gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if not self._depth and self._was_collecting:
            gc.enable()


@contextmanager
def compiling(has_help: bool = True) -> Iterator[None]:
    """In this context, the first kernel that is not in the cache prints a line, and sets other cores to fill it."""
    listener = _Listener(has_help)
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        for helper in listener.helpers:
            helper.kill()  # numba writes each file of its cache whole, or not at all
            helper.wait()


def _helper(steps: tuple[str, ...]) -> subprocess.Popen[bytes]:
    """It must import this very package, since the cache is kept by the source's path."""
    paths = os.pathsep.join(filter(None, [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]))
    command, quiet = [sys.executable, "-P", "-m", f"{__package__}.kernels", *steps], subprocess.DEVNULL
    return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=os.environ | {"PYTHONPATH": paths})
