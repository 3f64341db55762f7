"""Files and folders in S3, and in the other stores that fsspec knows. Their clients try again by themselves."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fsspec.core import url_to_fs

from roofwright.errors import RoofwrightError, is_own_fault
from roofwright.io.streams import Forbidden, Missing, Outage, Version

# The names under which stores give what changes with a file's content.
VERSION_KEYS = ("ETag", "etag", "md5Hash", "LastModified", "Last-Modified", "last_modified", "mtime", "updated")
PACKAGES = {"s3": "s3fs", "s3a": "s3fs", "gs": "gcsfs", "gcs": "gcsfs", "az": "adlfs", "abfs": "adlfs"}


def version(url: str) -> Version:
    with _reaching(url) as (system, path):
        system.invalidate_cache()
        return _version(system.info(path))


def entries(url: str) -> dict[str, tuple[str, Version]] | None:
    """The URL and version of what a folder holds, by name, with a / after that of a folder. None for a file.

    fsspec's own `find` and `walk` take a folder that fails for an empty one.
    """
    with _reaching(url) as (system, root):
        system.invalidate_cache()
        root = root.rstrip("/")
        listing = system.ls(root, detail=True)
    if [(details["name"], details["type"]) for details in listing] == [(root, "file")]:
        return None
    links = url.split("::")
    own = next((index for index, link in enumerate(links) if "://" in link), 0)
    found = {}
    for details in listing:
        if details["name"].startswith(root) and (name := details["name"][len(root) :].strip("/")):
            link = f"{links[own].removesuffix('/') if root else links[own][:-1]}/{name}"
            name += "/" * (details["type"] == "directory")
            found[name] = "::".join([*links[:own], link, *links[own + 1 :]]), _version(details)
    return found


class StoreFile:
    def __init__(self, url: str, block_bytes: int) -> None:
        self._url = url
        with _reaching(url) as (system, path):
            system.invalidate_cache()
            self._file = system.open(path, "rb", block_size=block_bytes)
            self._size = self._file.seek(0, 2) or self._file.tell()

    def size(self) -> int:
        return self._size

    def read_at(self, start: int, count: int) -> bytes:
        with _explained(self._url):
            self._file.seek(min(start, self._size))
            return self._file.read(count)

    def close(self) -> None:
        self._file.close()


def _version(details: dict[str, Any]) -> Version:
    return details.get("size"), next((str(details[key]) for key in VERSION_KEYS if details.get(key)), None)


@contextmanager
def _reaching(url: str) -> Iterator[tuple[Any, str]]:
    with _explained(url):
        yield url_to_fs(url)


@contextmanager
def _explained(url: str) -> Iterator[None]:
    """Each store has exceptions of its own, which must not pass for damage to the file."""
    try:
        yield
    except (RoofwrightError, MemoryError):
        raise
    except ImportError as error:
        package = PACKAGES.get(url.partition(":")[0])
        cure = f"Install it with `pip install {package}`." if package else f"{error}."
        raise Outage(f"{url} needs a package that is not installed. {cure}") from None
    except FileNotFoundError:
        raise Missing(f"{url} does not exist. Check the address.") from None
    except PermissionError as error:
        raise Forbidden(f"{url} is refused ({error}). Check your credentials and their rights.") from None
    except Exception as error:
        if is_own_fault(error):
            raise
        cure = "Check the address, the network and your credentials."
        if type(error).__name__ == "NoCredentialsError":
            cure = "Set AWS_PROFILE, or FSSPEC_S3_ANON=true for a public bucket."
        raise Outage(f"{url} cannot be reached ({type(error).__name__}: {error}). {cure}") from None
