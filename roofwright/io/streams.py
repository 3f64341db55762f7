"""Bytes from any store as a file that can seek, and the errors for when they cannot be had."""

from __future__ import annotations

import errno
import io
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from roofwright.errors import RoofwrightError, explain
from roofwright.files import RunStopped

# What one request fetches: little for a look at a header, and much for reading a file through.
PEEK_BYTES, STREAM_BYTES = 2**16, 2**24
PAGE_SUFFIXES = (".html", ".htm", ".php")  # of a web page that lists its own folder

Version = tuple[int | None, str | None]  # of a remote file: its size, and its tag or time of change


class OutOfReach(RoofwrightError):
    """A file or folder cannot be had, which says nothing about what it holds. It must never cost a tile its results."""


class Missing(OutOfReach):
    """The store says that there is no such file."""


class Forbidden(OutOfReach):
    """The store does not let us have it."""


class Outage(OutOfReach, RunStopped):
    """The network or the server is at fault and not one file, so the run ends."""


class Source(Protocol):
    def read_at(self, start: int, count: int) -> bytes:
        """Up to `count` bytes, and none only beyond the end."""

    def size(self) -> int: ...


class SourceFile(io.RawIOBase):
    """It remembers a `failure` of its source, since libraries take any error in reading for damage to the file."""

    def __init__(self, source: Source) -> None:
        self._source, self._position = source, 0
        self.failure: RoofwrightError | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        with self._noting_failure():
            offset += self._source.size() if whence == io.SEEK_END else self._position if whence == io.SEEK_CUR else 0
        if offset < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._position = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        with self._noting_failure():
            data = self._source.read_at(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except RoofwrightError as error:
            self.failure = error
            raise


class DiskFile(io.FileIO):
    """The same for a path, whose disk may fail or go while it is read."""

    failure: RoofwrightError | None = None

    def __init__(self, path: str) -> None:
        try:
            super().__init__(path)
        except OSError as error:
            raise unreadable(path, error) from error

    def readinto(self, buffer: Any) -> int:
        try:
            return super().readinto(buffer)
        except OSError as error:
            self.failure = unreadable(str(self.name), error)
            raise self.failure from error

    def readall(self) -> bytes:
        return io.RawIOBase.readall(self)


class Spool:
    """A stream that only goes forward, kept in a temporary file as far as it has been asked for.

    `pull` gives its next bytes, and none at its end.
    """

    def __init__(self, location: str, pull: Callable[[], bytes], size: int | None) -> None:
        self._location, self._pull, self._size, self._held = location, pull, size, 0
        self._file = tempfile.SpooledTemporaryFile(STREAM_BYTES)  # noqa: SIM115  (it is closed with this object)

    def read_at(self, start: int, count: int) -> bytes:
        if self._size is not None and start >= self._size:
            return b""
        while self._held < start + count and self._extend():
            pass
        self._file.seek(min(start, self._held))
        return self._file.read(count)

    def size(self) -> int:
        while self._size is None and self._extend():
            pass
        return self._size or 0

    def close(self) -> None:
        self._file.close()

    def _extend(self) -> bool:
        if self._held == self._size or not (data := self._pull()):
            self._size = self._held
            return False
        with copying(self._location):
            self._file.seek(self._held)
            self._file.write(data)
            self._file.flush()
        self._held += len(data)
        return True


@contextmanager
def copying(location: str) -> Iterator[None]:
    """Around writing to the temporary folder, whose trouble is neither the input's nor the city's."""
    try:
        yield
    except OSError as error:
        raise RunStopped(
            f"{location} cannot be copied to {tempfile.gettempdir()}: {explain(error)} TMPDIR chooses another folder."
        ) from None


def unreadable(path: str, error: OSError, verb: str = "read") -> OutOfReach:
    cause = f"{path} cannot be {verb} ({error.strerror or error})."
    if isinstance(error, PermissionError):
        return Forbidden(f"{cause} Check its rights.")
    if isinstance(error, FileNotFoundError) and os.path.islink(path):  # noqa: PTH114  (Path's own may raise)
        return OutOfReach(f"{path} is a link to {os.path.realpath(path)}, which is not there. Mount it, or unlink it.")
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return Missing(f"{path} does not exist. Check the path, and that its disk is mounted.")
    return OutOfReach(f"{cause} Check the path and its disk.")
