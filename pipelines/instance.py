"""The city's Dagster instance, as runs from the command line open it."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dagster as dg
import sqlalchemy
import yaml

from assets.history import kept_engines, quick_commits
from roofwright.errors import NO_ROOM_WORDS, RoofwrightError, explain, is_own_fault
from roofwright.files import DRAFT_SUFFIX
from roofwright.orchestration import SETTINGS_NAME, prepare_home
from roofwright.store.city import City

STORAGE_KEYS = {"storage", "event_log_storage", "run_storage", "schedule_storage", "instance_class"}
SQLITE_FOLDERS = ("schedules", "history")
# Capturing the output would take the terminal from the progress bar, and four processes for each step.
NO_COMPUTE_LOGS = {"module": "dagster._core.storage.noop_compute_log_manager", "class": "NoOpComputeLogManager"}
OVERRIDES = {"compute_logs": NO_COMPUTE_LOGS}
# The command line has its own progress bars and messages.
SILENT = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@contextmanager
def open_instance(city: City) -> Iterator[dg.DagsterInstance]:
    """On the storage that its settings name, such as PostgreSQL, or else on SQLite files in its folder."""
    home = prepare_home(city)
    try:
        with _open(home) as instance, quick_commits(home), kept_engines(instance):
            yield instance
    except sqlalchemy.exc.DatabaseError as error:
        cause = str(error.orig).strip()
        if any(words in cause for words in NO_ROOM_WORDS):
            raise RoofwrightError(f"Dagster cannot keep its history: {explain(error)}") from error
        raise RoofwrightError(
            f"Dagster cannot keep its history ({cause}). Check the storage that {home / SETTINGS_NAME} sets up."
        ) from error


def _open(home: Path) -> dg.DagsterInstance:
    try:
        if not STORAGE_KEYS & set(yaml.safe_load((home / SETTINGS_NAME).read_bytes()) or ()):
            _make_history(home)
        return dg.DagsterInstance.local_temp(str(home), OVERRIDES)
    except (OSError, sqlalchemy.exc.DatabaseError):
        raise
    except Exception as error:  # Dagster's storages share no exception
        if is_own_fault(error):
            raise
        cause = f"{error}: {error.__cause__}" if error.__cause__ else error
        raise RoofwrightError(
            f"The Dagster instance of {home / SETTINGS_NAME} cannot be opened ({cause}). Check those settings, and "
            "that their database is up. PostgreSQL needs Roofwright's extra `postgres`."
        ) from error


def _make_history(home: Path) -> None:
    """Aside, because Dagster takes a database that a kill left half made for one from an old version."""
    if (home / "history").exists():
        return
    with tempfile.TemporaryDirectory(DRAFT_SUFFIX, ".", home) as scratch:
        draft = Path(scratch)
        (draft / SETTINGS_NAME).touch()
        with quick_commits(draft), dg.DagsterInstance.local_temp(scratch, OVERRIDES):
            pass
        for name in SQLITE_FOLDERS:
            with suppress(OSError):  # another process was first
                (draft / name).rename(home / name)
