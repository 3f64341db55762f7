"""Making Dagster's SQLite files quicker to write, through SQLAlchemy's and SQLite's own settings.

Dagster opens a connection for each statement. SQLite then waits for the disk at every commit, and again whenever the
last connection closes, which costs a small tile far more than its reconstruction.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy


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
        elif connection.execute("PRAGMA page_count").fetchone() == (0,):  # its tables are about to be made
            connection.execute("PRAGMA synchronous = OFF")

    with ExitStack() as idle_connections:
        sqlalchemy.event.listen(sqlalchemy.Engine, "connect", tune)
        try:
            yield
        finally:
            sqlalchemy.event.remove(sqlalchemy.Engine, "connect", tune)
