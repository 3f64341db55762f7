"""Servers that tests start on loopback, and waiting for them."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache

PATIENCE_S = 300
# A command that starts so has mounts of its own, which need no privileges and end with it.
PRIVATE_MOUNTS = ("unshare", "--map-root-user", "--mount")


def wait_until(condition, every_s=0.5):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(every_s)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for_port(server, port):
    def answers():
        assert server.poll() is None
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    wait_until(answers, 0.2)


@cache
def can_mount():
    with suppress(OSError):
        return not subprocess.run([*PRIVATE_MOUNTS, "mount", "-t", "tmpfs", "tmpfs", "/tmp"]).returncode
    return False


@contextmanager
def running(*command, gently=False, **options):
    """A process that ends, with all that it started, when the context does."""
    process = subprocess.Popen(list(map(str, command)), start_new_session=True, **options)
    try:
        yield process
    finally:
        if gently:
            process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(30)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def serving(*arguments):
    port = free_port()
    with running(sys.executable, "-m", "roofwright", "ui", *arguments, "--port", port, gently=True) as server:
        wait_for_port(server, port)
        yield f"http://127.0.0.1:{port}"
