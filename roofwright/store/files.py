"""Writing files whole or not at all, and telling whether they changed."""

from __future__ import annotations

import hashlib
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import orjson

DRAFT_SUFFIX = ".draft"


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` in one step if nothing is raised.

    `durable` waits for the disk, for files whose loss in a power cut the next run could not repair.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}{DRAFT_SUFFIX}")
    try:
        yield draft
        if durable:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, value: Any, durable: bool = False) -> None:
    with replacing(path, durable) as draft:
        draft.write_bytes(orjson.dumps(value, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE))


def fingerprint(*values: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(orjson.dumps(values, option=orjson.OPT_SORT_KEYS)).hexdigest()[:32]


def content_digest(paths: Iterable[Path]) -> str:
    digests = []
    for path in paths:
        with path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return fingerprint(digests)


def stamp(path: Path) -> str | None:
    """Sizes and times of change of an input and its side files, which is far cheaper than its content."""
    try:
        if path.is_dir():
            members = sorted(path.iterdir())
        else:
            sides = (".dbf", ".shx", ".prj", ".cpg") if path.suffix.lower() == ".shp" else ()
            beside = [path.with_suffix(cased) for side in sides for cased in (side, side.upper())]
            # A GeoPackage that is open in a GIS keeps its latest edits in a write-ahead log.
            beside.append(path.with_name(f"{path.name}-wal"))
            members = [path, *(each for each in beside if each.exists() and each.stat().st_size)]
        return fingerprint([(status.st_size, status.st_mtime_ns) for status in map(Path.stat, members)])
    except OSError:
        return None
