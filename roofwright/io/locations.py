"""Where an input lies: a path on this machine, or a URL that fsspec knows."""

from __future__ import annotations

import io
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, BinaryIO, cast
from urllib.parse import unquote

from roofwright.errors import RoofwrightError

# What one request fetches: little for a look at a header, and much for reading a file through.
PEEK_BYTES, STREAM_BYTES = 2**16, 2**24
# The names under which stores give what changes with a file's content.
VERSION_KEYS = ("ETag", "etag", "md5Hash", "LastModified", "Last-Modified", "last_modified", "mtime", "updated")
PACKAGES = {"s3": "s3fs", "s3a": "s3fs", "gs": "gcsfs", "gcs": "gcsfs", "az": "adlfs", "abfs": "adlfs"}
_URL = re.compile(r"[a-zA-Z][\w+.-]+(://|::)")

Version = tuple[int | None, str | None]  # of a remote file: its size, and its tag or time of change


def is_url(location: str) -> bool:
    return bool(_URL.match(location))


def path_of(location: str) -> PurePath:
    """For its name and suffix. Of a URL, it leaves out the query and the archive that the file lies in."""
    if not is_url(location):
        return PurePath(location)
    link = next((link for link in location.split("::") if "://" in link), location)
    return PurePosixPath(unquote(link.partition("?")[0]) if link.startswith("http") else link)


def suffix_of(location: str) -> str:
    return path_of(location).suffix.lower()


@contextmanager
def open_binary(location: str, block_bytes: int = PEEK_BYTES) -> Iterator[BinaryIO]:
    """A file that can seek. Whatever goes wrong with reaching it is a RoofwrightError."""
    if is_url(location):
        with _reaching(location):
            system, path = _resolve(location)
            remote = system.open(path, "rb", block_size=block_bytes)
        with io.BufferedReader(_Remote(location, remote)) as reader:
            yield cast(BinaryIO, reader)
        return
    try:
        with Path(location).open("rb") as file:
            yield file
    except OSError as error:
        raise RoofwrightError(
            f"{location} cannot be read ({error.strerror or error}). Check the path and its rights."
        ) from error


def size_of(file: BinaryIO) -> int:
    return file.seek(0, io.SEEK_END)


def read_at(file: BinaryIO, start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count)


def remote_version(url: str) -> Version | None:
    """None if there is no such file."""
    with _reaching(url):
        system, path = _resolve(url)
        system.invalidate_cache()
        try:
            return _version(system.info(path))
        except FileNotFoundError as error:
            if error.__cause__ and not hasattr(error.__cause__, "status") and url.startswith("http"):
                raise error.__cause__ from None  # fsspec calls a server that does not answer a missing file
            return None


def remote_files(url: str) -> dict[str, tuple[str, Version]]:
    """The URL and version of each file in and below a folder, by its path from there."""
    with _reaching(url):
        system, root = _resolve(url)
        system.invalidate_cache()
        root = root.rstrip("/")
        listing = system.find(f"{root}/" if url.startswith("http") else root, detail=True)
    links = url.split("::")
    own = next(index for index, link in enumerate(links) if "://" in link)
    found = {}
    for path, details in listing.items():
        if path.startswith(root) and (below := path[len(root) :].lstrip("/")):
            link = f"{links[own].removesuffix('/') if root else links[own][:-1]}/{below}"
            found[below] = "::".join([*links[:own], link, *links[own + 1 :]]), _version(details)
    return found


def download(url: str, target: Path) -> Path:
    with open_binary(url, STREAM_BYTES) as source, target.open("wb") as file:
        shutil.copyfileobj(source, file, STREAM_BYTES)
    return target


class _Remote(io.RawIOBase):
    """Each store has exceptions of its own, which must not pass for damage to the file."""

    def __init__(self, url: str, file: Any) -> None:
        self._url, self._file = url, file

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        with _reaching(self._url):
            self._file.seek(offset, whence)
            return self._file.tell()

    def tell(self) -> int:
        return self._file.tell()

    def readinto(self, buffer: Any) -> int:
        with _reaching(self._url):
            try:
                data = self._file.read(len(buffer))
            except ValueError:  # from a web server that cannot send a part of a file
                self._fetch_whole()
                data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._file.close()
        super().close()

    def _fetch_whole(self) -> None:
        (system, path), position = _resolve(self._url), self._file.tell()
        self._file.close()
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  (it is closed with this object)
        with system.open(path, "rb", block_size=0) as stream:
            shutil.copyfileobj(stream, self._file, STREAM_BYTES)
        self._file.seek(position)


def _resolve(url: str) -> tuple[Any, str]:
    from fsspec.core import url_to_fs

    return url_to_fs(url)


def _version(details: dict[str, Any]) -> Version:
    return details.get("size"), next((str(details[key]) for key in VERSION_KEYS if details.get(key)), None)


@contextmanager
def _reaching(url: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        package = PACKAGES.get(url.partition(":")[0])
        cure = f"Install it with `pip install {package}`." if package else f"{error}."
        raise RoofwrightError(f"{url} needs a package that is not installed. {cure}") from None
    except Exception as error:
        raise RoofwrightError(
            f"{url} cannot be reached ({type(error).__name__}: {error}). "
            "Check the address, the network and your credentials."
        ) from None
