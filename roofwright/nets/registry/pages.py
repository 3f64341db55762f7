"""MLflow's pages, served for as long as the process that asked for them lives."""

from __future__ import annotations

import os
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

from roofwright.nets.registry.models import registry_place
from roofwright.nets.registry.plan import ModelFolder
from roofwright.nets.registry.tracking import ARTIFACTS, DATABASE, QUIET, database_uri, follow_move

RUN_QUERY = """SELECT experiment_id, run_id FROM model_versions JOIN runs ON run_id = run_uuid
    WHERE model_versions.name = ? AND version = ?"""


def run_page(folder: ModelFolder, version: int | str, own_address: str) -> str | None:
    """The page of the run that trained a version. `own_address` is where the folder's own database is served."""
    place = registry_place(folder)
    if isinstance(place, str):  # to ask a server for the run would mean importing MLflow, which takes seconds
        return f"{place.rstrip('/')}/#/models/{folder.network}/versions/{version}"
    if not place:
        return None
    with closing(sqlite3.connect(f"{(place / DATABASE).as_uri()}?mode=ro", uri=True, timeout=60)) as database:
        found = database.execute(RUN_QUERY, (folder.network, version)).fetchone()
    return found and f"{own_address}/#/experiments/{found[0]}/runs/{found[1]}"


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
