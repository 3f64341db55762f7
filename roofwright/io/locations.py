"""Where an input lies: a path on this machine, a URL, or `zip://member::archive` within either."""

from __future__ import annotations

import errno
import io
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path, PurePath, PurePosixPath
from types import ModuleType
from typing import BinaryIO, cast
from urllib.parse import unquote, urljoin, urlsplit

from roofwright.errors import RoofwrightError
from roofwright.io.streams import (
    PEEK_BYTES,
    STREAM_BYTES,
    DiskFile,
    Forbidden,
    Missing,
    SourceFile,
    Version,
    copying,
)
from roofwright.io.zips import Archive

ZIP_SUFFIX = ".zip"
# A Shapefile does without these, and a bucket that may not be listed answers 403 for what it lacks.
OPTIONAL_SUFFIXES = (".cpg", ".qix")
_URL = re.compile(r"[a-zA-Z][\w+.-]+(://|::)")


def is_url(location: str) -> bool:
    return bool(_URL.match(location))


def is_web(location: str) -> bool:
    return location.lower().startswith(("http://", "https://"))


def member_location(archive: str, name: str) -> str:
    return f"zip://{name}::{archive}"


def split_member(location: str) -> tuple[str, str] | None:
    """The archive that it lies in, if any, and its name there."""
    name, found, archive = location.removeprefix("zip://").partition("::")
    return (archive, name.strip("/")) if found and location.startswith("zip://") else None


def absolute(given: str | PurePath, folder: Path | None = None) -> str:
    """One spelling of a location. A relative path counts from `folder`, and a path may lead into a zip file.

    A link to a file keeps its own name, which its tile takes.
    """
    text = str(given)
    if member := split_member(text):
        return member_location(absolute(member[0], folder), member[1])
    if text.lower().startswith("file://"):
        text = path_from_url(text)
    elif is_url(text):
        return text
    path = (folder or Path()) / text
    for parent in path.parents:
        if parent.suffix.lower() == ZIP_SUFFIX and os.path.isfile(parent):  # noqa: PTH113  (Path's own may raise)
            return member_location(absolute(parent), path.relative_to(parent).as_posix())
    if os.path.isdir(path):  # noqa: PTH112
        return os.path.realpath(path)
    return str(Path(os.path.realpath(path.parent), path.name))


def path_from_url(url: str, is_windows: bool = os.name == "nt") -> str:
    """Of a `file://` URL. On Windows, a host's name makes it a UNC path."""
    path = re.sub(r"^localhost(?=/)", "", url[len("file://") :], flags=re.IGNORECASE)
    if is_windows:
        is_drive = re.match(r"/?[a-zA-Z]:", path)
        path = (path.lstrip("/") if is_drive else f"//{path.lstrip('/')}").replace("/", "\\")
    return path if os.path.lexists(path) else unquote(path)


def path_of(location: str) -> PurePath:
    """For its name and suffix. Of a URL, it leaves out the query and the archive that the file lies in."""
    if not is_url(location):
        return PurePath(location)
    link = next((link for link in location.split("::") if "://" in link), location)
    return PurePosixPath(unquote(re.split(r"[?#]", link)[0]) if is_web(link) else link)


def suffix_of(location: str) -> str:
    is_host = is_web(location) and location.count("/") == 2  # such as https://example.zip
    return "" if is_host else path_of(location).suffix.lower()


def beside(location: str, name: str) -> str:
    """The location of `name`, a path with / that counts from the folder of a file."""
    if member := split_member(location):
        return member_location(member[0], os.path.normpath(PurePosixPath(member[1]).parent / name).replace("\\", "/"))
    if not is_url(location):
        return absolute(name, Path(location).parent)
    if is_web(location):
        return urljoin(location, name)
    parts = urlsplit(location)  # urljoin knows only some schemes
    return f"{parts.scheme}://{parts.netloc}{urlsplit(urljoin(f'http://host{parts.path}', name)).path}"


@contextmanager
def open_binary(location: str, block_bytes: int = PEEK_BYTES) -> Iterator[BinaryIO]:
    """A file that can seek. If it fails, that is what is raised, whatever its reader made of the failure."""
    with ExitStack() as stack:
        raw: SourceFile | DiskFile
        if member := split_member(location):
            archive = stack.enter_context(open_archive(member[0], block_bytes))
            raw = SourceFile(stack.enter_context(archive.opened(member[1])))
        elif is_url(location):
            store = store_of(location)
            source = store.WebFile(location) if is_web(location) else store.StoreFile(location, block_bytes)
            raw = SourceFile(stack.enter_context(closing(source)))
        else:
            raw = DiskFile(location)
        try:
            yield cast(BinaryIO, stack.enter_context(io.BufferedReader(raw)))
        except Exception as error:
            if raw.failure:
                raise raw.failure from None
            if isinstance(error, OSError) and error.errno == errno.EINVAL:
                raise RoofwrightError(f"{location} is damaged: it points outside itself. Copy it again.") from None
            raise
        if raw.failure:
            raise raw.failure


@contextmanager
def open_archive(location: str, block_bytes: int = PEEK_BYTES) -> Iterator[Archive]:
    with open_binary(location, block_bytes) as file:
        yield Archive(location, file)


def size_of(file: BinaryIO) -> int:
    return file.seek(0, io.SEEK_END)


def read_at(file: BinaryIO, start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count)


def store_of(url: str) -> ModuleType:
    """Only now are their libraries loaded."""
    if is_web(url):
        from roofwright.io import web

        return web
    from roofwright.io import stores

    return stores


def remote_version(url: str) -> Version | None:
    """None if the store says that there is no such file. Any other trouble is raised."""
    try:
        if member := split_member(url):
            with open_archive(member[0]) as archive:
                return archive.versions().get(member[1])
        return store_of(url).version(url)
    except Missing:
        return None
    except Forbidden:
        if suffix_of(url) in OPTIONAL_SUFFIXES:
            return None
        raise


def download(url: str, target: Path) -> Path:
    with open_binary(url, STREAM_BYTES) as source, copying(url), target.open("wb") as file:
        shutil.copyfileobj(source, file, STREAM_BYTES)
    return target


def unpack(location: str, folder: Path, wanted: Callable[[str], bool]) -> list[Path]:
    """Write those members of a zip file whose names are `wanted` into a temporary folder."""
    with open_archive(location, STREAM_BYTES) as archive:
        names = sorted(filter(wanted, archive.versions()))
        for name in names:
            with archive.opened(name) as member, copying(location):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with (folder / name).open("wb") as file:
                    shutil.copyfileobj(SourceFile(member), file, STREAM_BYTES)
    return [folder / name for name in names]
