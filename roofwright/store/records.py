"""What one stage made of one tile.

A record is emptied before its files are touched and written after they are whole. So a run that is killed at any
moment leaves only correct records, and files without a record are made again.
"""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import orjson

from roofwright.files import write_json
from roofwright.store.city import City

# The name under which work for the whole city is filed. No tile's name holds an @.
WHOLE_CITY = "@city"

Facts = dict[str, Any]


@dataclass(frozen=True)
class Record:
    """`fingerprint` is a hash of the inputs, and `digest` a hash of the output. `files` maps paths to sizes.

    `basis` hashes only the inputs that were known before the work began. `code` is the stage's code version.
    `counts` are a tile's count checks as they were when it was made, which spares opening its files in each run.
    """

    fingerprint: str = ""
    digest: str = ""
    files: dict[str, int] = field(default_factory=dict)
    facts: Facts = field(default_factory=dict)
    seconds: float = 0.0
    error: str | None = None
    basis: str = ""
    code: str = ""
    counts: list[tuple[str, int, int]] | None = None


def read_record(city: City, stage: str, tile: str) -> Record | None:
    """None if there is no record, or if a file that it lists has been lost or cut short."""
    try:
        record = Record(**orjson.loads(city.record(stage, tile).read_bytes()))
        whole = all(os.stat(f"{city.root}/{name}").st_size == size for name, size in record.files.items())  # noqa: PTH116
    except (OSError, ValueError, TypeError):
        return None
    return record if whole else None


def withdraw_record(city: City, stage: str, tile: str) -> None:
    """Empty the record. That works on a full disk too, and the empty file shows that the stage was begun."""
    with suppress(FileNotFoundError):
        os.truncate(city.record(stage, tile), 0)


def write_record(city: City, stage: str, tile: str, record: Record) -> None:
    write_json(city.record(stage, tile), record)
