"""Finding the files that a city is made from, and naming their tiles. No file is opened."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath

from roofwright.errors import RoofwrightError
from roofwright.files import fingerprint, stamp
from roofwright.io import pdal
from roofwright.io.clouds import KINDS, is_cloud
from roofwright.io.locations import is_url, path_of, remote_files, remote_version
from roofwright.store.city import MANIFEST_NAME
from roofwright.store.manifest import Recipe

LONGEST_NAME, LONGEST_NAME_BYTES = 100, 200  # file names end at 255 bytes

Stamps = dict[str, str | None]


def list_files(recipe: Recipe) -> Stamps:
    """The path or URL, and the stamp, of each file that is named or may be a point cloud in a folder that is named."""
    found: dict[str, tuple[str, str | None]] = {}
    for given in recipe.inputs:
        files = _remote(given) if is_url(given) else _local(Path(given))
        if not files:
            raise RoofwrightError(f"{given} holds no {KINDS} file. Name the folder that has the tiles.")
        for location, file_stamp in files.items():
            found.setdefault(location if is_url(location) else os.path.realpath(location), (location, file_stamp))
    return dict(found.values())


def name_tiles(locations: Sequence[str], known: Mapping[str, str] | None = None) -> dict[str, str]:
    """The tile of each file. It is named after the file; where two would be alike, after its folder too, or last of
    all its whole path. A file that is `known` keeps its name, so that a newcomer does not make it a new tile.
    """
    names = [_safe(_stem(location)) for location in locations]
    for longer in (lambda name, location: _safe(f"{path_of(location).parent.name}_{name}"), _with_hash):
        uses = Counter(name.casefold() for name in names)
        names = [longer(n, each) if uses[n.casefold()] > 1 else n for n, each in zip(names, locations, strict=True)]
    kept = {location: known[location] for location in locations if known and location in known}
    taken = {name.casefold() for name in kept.values()}
    return {
        location: kept.get(location) or (_with_hash(name, location) if name.casefold() in taken else name)
        for location, name in zip(locations, names, strict=True)
    }


def printable(location: str) -> str:
    """The same, unless the name is in a legacy encoding, which JSON and SQL cannot hold."""
    return os.fsencode(location).decode(errors="backslashreplace")


def _local(given: Path) -> Stamps:
    if not given.exists():
        raise RoofwrightError(f"{given} does not exist. Name {KINDS} files, or folders that hold them.")
    paths = [given / name for name in _clouds_among(_below(given))] if given.is_dir() else [given]
    return {printable(str(path)): stamp(path) for path in paths}


def _remote(url: str) -> Stamps:
    files = {} if is_cloud(url) else remote_files(url)
    if files:
        return {files[name][0]: fingerprint(files[name][1]) for name in _clouds_among(files)}
    if not (version := remote_version(url)):
        raise RoofwrightError(f"{url} does not exist, or is empty. Name {KINDS} files, or folders that hold them.")
    return {url: fingerprint(version)}


def _below(folder: Path) -> Iterator[str]:
    """The path from a folder of each file in it, through links too."""

    def refuse(error: OSError) -> None:
        if Path(error.filename).name != "lost+found":
            raise RoofwrightError(f"{error.filename} cannot be listed ({error.strerror}). Check its rights.")

    seen = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        is_new = (real := os.path.realpath(parent)) not in seen
        seen.add(real)
        is_leaf = not is_new or pdal.EPT_NAME in names or (MANIFEST_NAME in names and Path(parent) != folder)
        folders[:] = [] if is_leaf else sorted(name for name in folders if not name.startswith("."))
        yield from ((Path(parent) / name).relative_to(folder).as_posix() for name in names if is_new)


def _clouds_among(names: Iterable[str]) -> list[str]:
    """Not what is hidden, nor what lies in a city. An EPT folder is one cloud."""
    paths = sorted(map(PurePosixPath, names))
    cities = {path.parent for path in paths if path.name == MANIFEST_NAME and path.parent.parts}
    closed = cities | {path.parent for path in paths if path.name == pdal.EPT_NAME}
    return [
        str(path)
        for path in paths
        if is_cloud(path.name) and not any(part.startswith(".") for part in path.parts)
        if not closed or path.name == pdal.EPT_NAME or closed.isdisjoint(path.parents)
    ]


def _stem(location: str) -> str:
    path = path_of(location)
    return path.parent.name if pdal.is_ept(location) else path.stem.removesuffix(".copc")


def _with_hash(name: str, location: str) -> str:
    return f"{name}_{fingerprint(location)[:8]}"


def _safe(name: str) -> str:
    """Fit to be a file name and a Dagster partition key. Parquet readers skip names that start with . or _."""
    name = re.sub(r"[^\w.-]+|\.{2,}", "_", name).lstrip("._")[:LONGEST_NAME]
    return name.encode()[:LONGEST_NAME_BYTES].decode(errors="ignore") or "tile"
