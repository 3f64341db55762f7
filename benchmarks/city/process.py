"""Timing a command together with every process that it starts."""

from __future__ import annotations

import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import psutil

SAMPLE_S = 0.2


@dataclass(frozen=True)
class Cost:
    """`peak_gb` is the highest sum of resident memory, so pages that processes share count once for each."""

    wall_s: float
    processor_s: float
    peak_gb: float


def measure(command: Sequence[object]) -> Cost:
    processor_s: dict[int, float] = {}
    peak_bytes, started = 0, time.perf_counter()
    # In a folder of its own, since roofer leaves a log wherever it is started.
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log, cwd=folder)
        while True:
            with suppress(psutil.TimeoutExpired):
                code = process.wait(SAMPLE_S)
                break
            resident_bytes = 0
            for member in _family(process):
                with suppress(psutil.Error):
                    resident_bytes += member.memory_info().rss
                    processor_s[member.pid] = sum(member.cpu_times()[:2])
            peak_bytes = max(peak_bytes, resident_bytes)
        wall_s = time.perf_counter() - started
        if code:
            log.seek(0)
            raise subprocess.SubprocessError(f"{process.args} ended with {code}:\n{log.read()[-2000:]}")
    return Cost(wall_s, sum(processor_s.values()), peak_bytes / 1e9)


def _family(process: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return [process, *process.children(recursive=True)]
    return []
