"""MLflow's pages, served for as long as the process that asked for them lives."""

from __future__ import annotations

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from roofwright.nets.registry.tracking import ARTIFACTS, QUIET, database_uri, follow_move


def serve_beside(folder: Path, host: str, port: int) -> None:
    """Start the server under a watcher. It stops when this process ends, even after `exec` and however it ends."""
    follow_move(folder)
    server = [sys.executable, "-m", "mlflow", "server", "--host", host, "--port", str(port), "--workers", "1"]
    server += ["--backend-store-uri", database_uri(folder), "--default-artifact-root", (folder / ARTIFACTS).as_uri()]
    server += ["--no-serve-artifacts", "--uvicorn-opts", "--log-level warning"]
    variables = os.environ | QUIET | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_LOGGING_LEVEL": "WARNING"}
    watched, held = os.pipe()
    subprocess.Popen([sys.executable, "-m", __name__, *server], stdin=watched, cwd=folder, env=variables)
    os.close(watched)
    os.set_inheritable(held, True)


def _watch(command: list[str]) -> None:
    server = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    with suppress(KeyboardInterrupt):
        sys.stdin.read()
    server.terminate()
    server.wait()


if __name__ == "__main__":
    _watch(sys.argv[1:])
