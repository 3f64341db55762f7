"""MLflow's pages: their addresses, and the server that shows them."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

from roofwright.nets.registry.models import registry_place
from roofwright.nets.registry.plan import ModelFolder
from roofwright.nets.registry.tracking import ARTIFACTS, DATABASE, QUIET, database_uri

# Without this, MLflow opens its pages for generative AI.
FOR_TRAINING = "?workflowType=machine_learning"
EXPERIMENTS_PAGE = f"#/experiments{FOR_TRAINING}"
SERVER_VARIABLES = QUIET | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_LOGGING_LEVEL": "WARNING"}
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
    return found and f"{own_address}/#/experiments/{found[0]}/runs/{found[1]}{FOR_TRAINING}"


def server_arguments(folder: Path, host: str, port: int) -> list[str]:
    """Python's arguments for a server of the folder's database."""
    server = ["-m", "mlflow", "server", "--host", host, "--port", str(port), "--workers", "1"]
    server += ["--backend-store-uri", database_uri(folder), "--default-artifact-root", (folder / ARTIFACTS).as_uri()]
    return [*server, "--no-serve-artifacts", "--uvicorn-opts", "--log-level warning"]
