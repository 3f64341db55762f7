"""Making Dagster's SQLite files quicker to write, through SQLAlchemy's and SQLite's own settings.

Dagster opens a connection for each statement. SQLite then waits for the disk at every commit, and again whenever the
last connection closes, which costs a small tile far more than its reconstruction. It also makes a new engine each time,
which compiles the statement again.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy

INDEX_SHARD = "index"
BUSY_S = 30


@contextmanager
def quick_commits(home: Path) -> Iterator[None]:
    """For the databases under `home`. A power cut may then lose the last events, which are reported again."""
    home, held = home.resolve(), set[str]()

    def tune(connection: Any, _: Any) -> None:
        if not isinstance(connection, sqlite3.Connection):
            return
        path = connection.execute("PRAGMA database_list").fetchone()[2]
        if path in held:
            connection.execute("PRAGMA synchronous = NORMAL")
        elif not path or not Path(path).resolve().is_relative_to(home):
            return
        elif connection.execute("PRAGMA journal_mode").fetchone() == ("wal",):
            idle = idle_connections.enter_context(closing(sqlite3.connect(path, check_same_thread=False)))
            idle.execute("PRAGMA user_version").fetchall()  # a connection counts once it has read
            held.add(path)
            connection.execute("PRAGMA synchronous = NORMAL")
        elif connection.execute("PRAGMA page_count").fetchone() == (0,):  # its tables are about to be made
            connection.execute("PRAGMA synchronous = OFF")

    with ExitStack() as idle_connections:
        sqlalchemy.event.listen(sqlalchemy.Engine, "connect", tune)
        try:
            yield
        finally:
            sqlalchemy.event.remove(sqlalchemy.Engine, "connect", tune)


@contextmanager
def kept_engines(instance: dg.DagsterInstance) -> Iterator[None]:
    """One engine for each SQLite file of the event log. Any other storage is left as it is."""
    storage: Any = instance.event_log_storage
    if not hasattr(storage, "conn_string_for_shard") or "run_connection" in vars(storage):
        yield
        return
    engines: dict[str, sqlalchemy.Engine] = {}
    tables: set[str] = set()
    own_connection, own_has_table = storage.run_connection, storage.has_table

    @contextmanager
    def connection(shard: str) -> Iterator[sqlalchemy.Connection]:
        if shard not in engines:
            with own_connection(shard):  # which makes its tables
                url = storage.conn_string_for_shard(shard)
            for earlier in engines.keys() - {INDEX_SHARD}:  # each run has a file
                engines.pop(earlier).dispose()
            engines[shard] = sqlalchemy.create_engine(url, connect_args={"timeout": BUSY_S})
        with engines[shard].begin() as opened:
            yield opened

    def has_table(name: str) -> bool:
        if name not in tables and own_has_table(name):
            tables.add(name)
        return name in tables

    ours = {"run_connection": connection, "index_connection": partial(connection, INDEX_SHARD), "has_table": has_table}
    vars(storage).update(ours)
    try:
        yield
    finally:
        for name in ours:
            delattr(storage, name)
        for engine in engines.values():
            engine.dispose()
