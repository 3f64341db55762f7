"""Lets a city's dagster.yaml go on naming `PooledEventLog`, which is now Dagster's own class. Nothing imports this."""

from dagster._core.storage.event_log import SqliteEventLogStorage  # the path that Dagster's own YAML names

PooledEventLog = SqliteEventLogStorage
