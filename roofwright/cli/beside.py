"""The servers that `roofwright ui` keeps beside Dagster, whose pages link to them.

Their ports answer from the start. A server takes seconds and much memory, so it starts only at its first request.
"""

from __future__ import annotations

import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from roofwright.errors import RoofwrightError

LOOPBACK = "127.0.0.1"


class Doorway(ThreadingTCPServer):
    """Holds a port, or any free one if that is taken, and hands it to the server that `start` runs there."""

    daemon_threads, allow_reuse_address = True, sys.platform != "win32"

    def __init__(self, port: int, check: Callable[[], object], start: Callable[[int], None]) -> None:
        """`check` raises a RoofwrightError while there is nothing to serve."""
        super().__init__((LOOPBACK, port if is_free(port) else 0), _Handler)
        self.port, self._check, self._start = self.server_address[1], check, start
        self.address = f"http://{LOOPBACK}:{self.port}"
        self._lock, self._is_open = threading.Lock(), False
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def open(self) -> None:
        with self._lock:
            if not self._is_open:
                self._check()
                self._is_open = True
                self.shutdown()
                self.server_close()
                self._start(self.port)


class _Handler(BaseHTTPRequestHandler):
    server: Doorway

    def do_GET(self) -> None:
        self.rfile.read(int(self.headers.get("Content-Length") or 0))
        try:
            self.server.open()
        except RoofwrightError as error:
            self.send_error(HTTPStatus.SERVICE_UNAVAILABLE, explain=str(error))
            return
        self.send_response(HTTPStatus.TEMPORARY_REDIRECT)
        self.send_header("Location", self.server.address + self.path)
        self.send_header("Content-Length", "0")
        self.end_headers()

    do_HEAD = do_POST = do_GET

    def log_message(self, format: str, *arguments: Any) -> None:
        """The terminal is Dagster's."""


def is_free(port: int) -> bool:
    with suppress(OSError, OverflowError), socket.create_server((LOOPBACK, port)):
        return True
    return False


def run_beside(arguments: Sequence[str], port: int, variables: Mapping[str, str] | None = None) -> None:
    """Run Python with these arguments until this process ends, however it ends. Returns once `port` answers."""
    watched, _ = os.pipe()  # the other end closes with this process
    command = [sys.executable, "-m", __name__, sys.executable, *arguments]
    watcher = subprocess.Popen(command, stdin=watched, env={**os.environ, **(variables or {})})
    os.close(watched)
    while watcher.poll() is None:
        with suppress(OSError), socket.create_connection((LOOPBACK, port)):
            return
        time.sleep(0.1)
    raise RoofwrightError("The server did not start. The terminal of `roofwright ui` shows why.")


def _watch(command: Sequence[str]) -> None:
    server = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.terminate()

    threading.Thread(target=stop_with_parent, daemon=True).start()
    with suppress(KeyboardInterrupt):
        server.wait()
    server.terminate()
    server.wait()


if __name__ == "__main__":
    _watch(sys.argv[1:])
