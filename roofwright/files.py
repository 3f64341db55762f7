"""Writing files whole or not at all, and telling whether they changed."""

from __future__ import annotations

import errno
import hashlib
import os
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import orjson

from roofwright.errors import RoofwrightError

DRAFT_SUFFIX = ".draft"
NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
HELD_WAITS_S = (0.05, 0.2, 0.5, 1, 2, 3, 3)  # long enough for a query or a virus scanner to let go
WORLD_FILES = (".tfw", ".tifw", ".wld")
# The CRS, the place, the no-data value and the mask of a raster may lie beside it. * stands for its own extension.
RASTER_SIDES = (".prj", *WORLD_FILES, ".*.aux.xml", ".*.msk")
SIDES = {".shp": (".dbf", ".shx", ".prj", ".cpg")} | dict.fromkeys((".tif", ".tiff", ".asc"), RASTER_SIDES)

Value = TypeVar("Value")

_guard: ContextVar[Callable[[], None] | None] = ContextVar("guard", default=None)


class RunStopped(RoofwrightError):
    """Trouble that is no tile's fault, such as a full disk. It ends the run, and no tile is marked as failed."""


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
        if guard := _guard.get():
            guard()
        when_free(partial(draft.replace, path), path)
        if durable:
            _sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def when_free(change: Callable[[], object], path: Path) -> None:
    """Replace or delete a file. Windows refuses that while another program has it open, so wait a little."""
    for wait_s in (*HELD_WAITS_S, None):
        try:
            change()
            return
        except PermissionError as error:
            if wait_s is None:
                raise RunStopped(
                    f"{path} cannot be replaced ({error.strerror}). Another program has it open, or it is "
                    "read-only. Close that program, or allow writing, and give the command again."
                ) from error
            time.sleep(wait_s)


@contextmanager
def guarded(check: Callable[[], None]) -> Iterator[None]:
    """Within this context, `check` is called before any draft takes its place, and may raise to prevent that."""
    previous = _guard.set(check)
    try:
        yield
    finally:
        _guard.reset(previous)


def as_stop(error: BaseException) -> RunStopped | None:
    """The reason to end the run, if that is what lies behind an error."""
    cause: BaseException | None = error
    seen = set()  # an error that is raised again out of Dagster's wrapper is its own cause's cause
    while cause and id(cause) not in seen:
        seen.add(id(cause))
        if isinstance(cause, RunStopped):
            return cause
        if isinstance(cause, OSError) and cause.errno in NO_ROOM:
            return RunStopped(f"The city's disk takes no more ({os.strerror(cause.errno)}). Make room on it.")
        if isinstance(cause, OSError) and cause.errno == errno.EFBIG:
            return RunStopped(
                f"The city's disk takes no more of one file ({os.strerror(cause.errno)}). "
                "Raise `ulimit -f`, or use a disk that allows larger files than FAT32 does."
            )
        cause = cause.__cause__ or cause.__context__
    return None


def write_json(path: Path, value: Any, durable: bool = False) -> None:
    with replacing(path, durable) as draft:
        draft.write_bytes(orjson.dumps(value, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE))


def read_json(path: Path, kind: Callable[..., Value]) -> Value | None:
    """A dataclass that `write_json` wrote. None if the file is missing, damaged or has other fields."""
    try:
        return kind(**orjson.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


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
            beside = [path.with_name(name) for name in side_names(path.name)]
            # A GeoPackage that is open in a GIS keeps its latest edits in a write-ahead log.
            beside.append(path.with_name(f"{path.name}-wal"))
            members = [path, *(each for each in beside if each.exists() and each.stat().st_size)]
        return fingerprint([(status.st_size, status.st_mtime_ns) for status in map(Path.stat, members)])
    except OSError:
        return None


def side_name(name: str, side: str) -> str:
    stem, _, extension = name.rpartition(".")
    return stem + side.replace("*", extension)


def side_names(name: str) -> list[str]:
    """Those that a file may have beside it."""
    sides = SIDES.get(f".{name.rpartition('.')[2].lower()}", ())
    return [side_name(name, cased) for side in sides for cased in (side, side.upper())]


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network disks cannot, and need not
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
