"""Telling a run that goes on from one that was killed.

Dagster cannot: a killed run stays in progress for ever, and keeps its place in the queue and in the pools. So each
run holds a lock of its own, which the operating system lets go when the process ends, however it ends.
"""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from pathlib import Path

import dagster as dg
from filelock import BaseFileLock, FileLock, Timeout

from roofwright.store.city import City

UNFINISHED = [
    dg.DagsterRunStatus.NOT_STARTED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
    dg.DagsterRunStatus.CANCELING,
]
# A run takes its lock within seconds of its launch.
START_WITHIN = timedelta(minutes=5)

_held: list[BaseFileLock] = []


def mark_alive(city: City, run_id: str) -> BaseFileLock:
    """Until this process ends, or the lock is released."""
    lock, sign = _files(city, run_id)
    lock.parent.mkdir(parents=True, exist_ok=True)
    held = FileLock(lock, thread_local=False)
    held.acquire()
    _held.append(held)
    sign.touch()
    return held


def close_killed_runs(instance: dg.DagsterInstance, city: City) -> None:
    marked = {sign.stem for sign in _files(city, "any")[1].parent.glob("*.held")}
    for record in instance.get_run_records(dg.RunsFilter(statuses=UNFINISHED)):
        run = record.dagster_run
        if _has_let_go(city, run.run_id) if run.run_id in marked else _never_started(record):
            # It may have ended in good order since it was listed.
            if (latest := instance.get_run_by_id(run.run_id)) and not latest.is_finished:
                instance.report_run_failed(latest, "Its process was killed. What it had finished is kept.")
        else:
            marked.discard(run.run_id)
    for run_id in marked:
        if _has_let_go(city, run_id):
            for path in _files(city, run_id):
                path.unlink(missing_ok=True)


def _files(city: City, run_id: str) -> tuple[Path, Path]:
    """The lock, and a sign that it has been taken: a lock's file is there a moment before that."""
    folder = city.dagster_home / "alive"
    return folder / f"{run_id}.lock", folder / f"{run_id}.held"


def _has_let_go(city: City, run_id: str) -> bool:
    try:
        with FileLock(_files(city, run_id)[0], blocking=False):
            return True
    except Timeout:
        return False


def _never_started(record: dg.RunRecord) -> bool:
    """Only runs that use a pool are judged so, because others need not be ours, and may never take a lock."""
    launched = record.update_timestamp.replace(tzinfo=record.update_timestamp.tzinfo or UTC)
    return bool(record.dagster_run.run_op_concurrency) and datetime.now(UTC) - launched > START_WITHIN
