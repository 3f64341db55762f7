"""Dagster's SQLite event log, with its connections kept open.

The stock class makes a new engine and connection for every statement, which for the eight events of a small tile
costs more than reconstructing it. The files are the same, so the UI reads them with the stock class.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage  # the path that Dagster's own YAML names

INDEX_SHARD = "index"
BUSY_TIMEOUT_S = 60


@contextmanager
def making_schemas(path: Path) -> Iterator[None]:
    """If `path` is yet to be made, SQLite does not wait for the disk after each of the statements that set it up."""
    is_new = not path.exists()

    def hurry(raw: Any, _: Any) -> None:
        if is_new and isinstance(raw, sqlite3.Connection):
            raw.execute("PRAGMA synchronous = OFF")

    sqlalchemy.event.listen(sqlalchemy.Engine, "connect", hurry)
    try:
        yield
    finally:
        sqlalchemy.event.remove(sqlalchemy.Engine, "connect", hurry)


class PooledEventLog(SqliteEventLogStorage):
    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self._engines: dict[str, sqlalchemy.Engine] = {}
        self._tables: set[str] = set()
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Mapping[str, Any]) -> PooledEventLog:  # type: ignore[override]
        return cls(config_value["base_dir"], inst_data)

    def has_table(self, table_name: str) -> bool:
        if table_name not in self._tables and super().has_table(table_name):
            self._tables.add(table_name)
        return table_name in self._tables

    @contextmanager
    def run_connection(self, run_id: str | None = None) -> Iterator[sqlalchemy.Connection]:
        shard = run_id or INDEX_SHARD
        if shard not in self._engines:
            with making_schemas(Path(self.path_for_shard(shard))), super().run_connection(shard):
                pass
            engine = sqlalchemy.create_engine(
                self.conn_string_for_shard(shard), connect_args={"timeout": BUSY_TIMEOUT_S}
            )
            # With a write-ahead log this risks the last events in a power cut, never the file.
            sqlalchemy.event.listen(engine, "connect", lambda raw, _: raw.execute("PRAGMA synchronous = NORMAL"))
            self._engines[shard] = engine
        with self._engines[shard].begin() as connection:
            yield connection

    def index_connection(self) -> Any:
        return self.run_connection(INDEX_SHARD)

    def dispose(self) -> None:
        for engine in self._engines.values():
            engine.dispose()
        super().dispose()
