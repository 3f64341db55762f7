"""Reaching MLflow: a folder's own SQLite database, or a server."""

from __future__ import annotations

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from filelock import FileLock

from roofwright.errors import RoofwrightError

if TYPE_CHECKING:
    from mlflow import MlflowClient

DATABASE, ARTIFACTS = "mlflow.db", "artifacts"
CHAMPION, WEIGHTS_ARTIFACT = "champion", PurePosixPath("model/weights.safetensors")
QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
# By default MLflow retries a dead address for minutes, and prints progress bars and links.
DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
# The columns in which MLflow records where files are, as absolute addresses.
PLACES = {
    "experiments": ["artifact_location"],
    "runs": ["artifact_uri"],
    "model_versions": ["source", "storage_location"],
}


def database_uri(folder: Path) -> str:
    return f"sqlite:///{(folder / DATABASE).as_posix()}"


@contextmanager
def connect(place: Path | str) -> Iterator[MlflowClient]:
    """Connect to a server, or to a folder's database, which is made if need be. Errors become RoofwrightError."""
    os.environ.update(DEFAULTS | dict(os.environ) | QUIET)
    from mlflow import MlflowClient
    from mlflow.exceptions import MlflowException
    from sqlalchemy.exc import DatabaseError

    logging.getLogger("mlflow").setLevel(logging.WARNING)
    try:
        with opening(place) if isinstance(place, Path) else nullcontext():
            uri = database_uri(place) if isinstance(place, Path) else place
            client = MlflowClient(uri, uri)
        yield client
    except (MlflowException, DatabaseError) as error:
        cure = "Check that its database is whole" if isinstance(place, Path) else "Check that the server is up"
        raise RoofwrightError(f"MLflow at {place} failed: {str(error)[:300]}\n{cure}, and run this again.") from error


@contextmanager
def opening(folder: Path) -> Iterator[None]:
    """Held while MLflow opens a folder's database. Its server and a first training would both make the tables."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".opening"):
        follow_move(folder)
        yield


def follow_move(folder: Path) -> None:
    """Point the database at the files beside it, if the city has been moved or copied."""
    if not (folder / DATABASE).exists():
        return
    new = (folder / ARTIFACTS).as_uri()
    try:
        with closing(sqlite3.connect(folder / DATABASE)) as database, database:
            if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'experiments'").fetchone():
                return
            found = database.execute("SELECT artifact_location FROM experiments WHERE name LIKE 'roofwright/%'")
            for old in {place.rpartition("/")[0] for (place,) in found.fetchall()} - {new}:
                for table, columns in PLACES.items():
                    for column in columns:
                        database.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", (old, new))
    except sqlite3.Error as error:
        raise RoofwrightError(f"{folder / DATABASE} cannot be used ({error}). Restore it from a backup.") from None
