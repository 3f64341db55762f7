"""Finding the files that a city is made from, and naming their tiles. Only lists, zip files and VRTs are opened."""

from __future__ import annotations

import os
import re
import stat
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import TypeVar

from roofwright.errors import RoofwrightError
from roofwright.files import fingerprint, side_names, stamp
from roofwright.io import pdal, vrt
from roofwright.io.clouds import FOOTPRINT_SUFFIXES, KINDS, is_cloud
from roofwright.io.locations import (
    ZIP_SUFFIX,
    absolute,
    is_url,
    is_web,
    member_location,
    open_archive,
    path_of,
    remote_version,
    split_member,
    store_of,
    suffix_of,
)
from roofwright.io.streams import PAGE_SUFFIXES, Missing, Outage, OutOfReach, Version, unreadable
from roofwright.io.tile_lists import VPC_SUFFIX, listed
from roofwright.store.city import MANIFEST_NAME
from roofwright.store.manifest import Recipe

LONGEST_NAME, LONGEST_NAME_BYTES = 100, 200  # file names end at 255 bytes
# What systems keep for themselves, and often let nobody list.
SYSTEM_FOLDERS = ("lost+found", "system volume information", "$recycle.bin", "#recycle", "@eadir", "__macosx")
DEEPEST_REMOTE_FOLDER = 24  # deeper ones are a loop of links, which only the server could see
DEEPEST_ARCHIVE = 2  # a zip file of zip files
REQUESTS_AT_ONCE = 8
NAME_TILES = f"Name {KINDS} files, or folders or zip files that hold them."

Stamps = dict[str, str | None]
Value = TypeVar("Value")


@dataclass
class Listing:
    """The stamp of each file that is named, or may be a tile in one of the `folders`. It is None if that is unknown.

    What is `named`, as an input or in a list, is always a tile. Of the `archives`, all members are known.
    What is `left_out` is there, but as the terrain model or as a part of a virtual raster.
    """

    stamps: Stamps = field(default_factory=dict)
    named: set[str] = field(default_factory=set)
    folders: list[str] = field(default_factory=list)
    archives: set[str] = field(default_factory=set)
    left_out: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)


def find_files(recipe: Recipe) -> Listing:
    """A folder that cannot be listed whole is an error."""
    search = _Search(recipe.footprints)
    for given in map(absolute, recipe.inputs):
        search.add(given)
    listing, distinct = search.listing, dict[str, str]()
    for location in listing.stamps:
        first = distinct.setdefault(location if is_url(location) else os.path.realpath(location), location)
        listing.named |= {first} if location in listing.named else set()
    unzipped = {path_of(each).name for each in listing.stamps if not split_member(each)}
    twice = {each for each in search.in_found_archives if path_of(each).name in unzipped}
    listing.stamps = {each: listing.stamps[each] for each in distinct.values() if each not in twice}
    if twice:
        listing.warnings.append(f"Zipped files that are also there unzipped were left out, such as {min(twice)}.")
    _follow_virtual_rasters(listing)
    terrain = recipe.terrain and absolute(recipe.terrain)
    if terrain and not any(each == terrain or is_in_folder(each, terrain) for each in listing.folders):
        _leave_out(listing, {each for each in listing.stamps if each == terrain or is_in_folder(each, terrain)})
    return listing


def is_in_folder(location: str, folder: str) -> bool:
    if is_web(folder):
        folder = folder.partition("?")[0]
        folder = folder.rpartition("/")[0] if folder.endswith(PAGE_SUFFIXES) else folder
    separator = "/" if is_url(folder) else os.sep
    return location.startswith(folder.removesuffix(separator) + separator)


def list_files(recipe: Recipe) -> Stamps:
    return find_files(recipe).stamps


def ask_each(question: Callable[[str], Value], urls: Sequence[str]) -> list[Value]:
    """Several at a time. The first error ends it."""
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        return list(pool.map(question, urls))


def name_tiles(locations: Sequence[str], known: Mapping[str, str] | None = None) -> dict[str, str]:
    """The tile of each file. It is named after the file; where two would be alike, after its folder too, or last of
    all its whole path. A file that is `known` keeps its name, so that a newcomer does not make it a new tile.
    """
    names = [_safe(_stem(location)) for location in locations]
    for longer in (lambda name, location: _safe(f"{_folder_name(location)}_{name}"), _with_hash):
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


def _follow_virtual_rasters(listing: Listing) -> None:
    """One changes with its sources, and stands for those that were found beside it."""
    for location in [each for each in listing.stamps if suffix_of(each) == vrt.SUFFIX]:
        try:
            sources = vrt.sources(location)
        except Outage:
            raise
        except RoofwrightError:  # which is told when its header is read
            continue
        stamps = ask_each(_stamp_if_known, sources)
        if location in listing.stamps:
            listing.stamps[location] = fingerprint(listing.stamps[location], stamps)
        if all(stamps):
            _leave_out(listing, set(sources))


def _leave_out(listing: Listing, locations: set[str]) -> None:
    listing.left_out |= locations - listing.named
    listing.stamps = {each: stamp for each, stamp in listing.stamps.items() if each not in listing.left_out}


class _Search:
    def __init__(self, footprints: str | None) -> None:
        self.listing, self._footprints = Listing(), footprints
        self.in_found_archives: set[str] = set()
        self._lists: set[str] = set()

    def add(self, given: str) -> None:
        """An input, which must be there."""
        if (files := self._folder(given)) is not None:
            self.listing.folders.append(given)
            if not self._add_found(files):
                raise RoofwrightError(f"{given} holds no {KINDS} file. Name the folder that has the tiles.")
        elif not (file_stamp := _stamp(given)):
            raise Missing(f"{given} does not exist. {NAME_TILES}")
        elif given in self._lists:
            return
        elif names := listed(given):
            self._lists.add(given)
            self._add_listed(names)
        else:
            self.listing.stamps[printable(given)] = file_stamp
            self.listing.named.add(printable(given))

    def _add_listed(self, locations: Sequence[str]) -> None:
        """A tile of a list that is not there fails alone, like any other that cannot be read."""
        tiles = [location for location in locations if is_cloud(location) and location not in self._lists]
        self.listing.stamps |= dict(zip(tiles, ask_each(_stamp_if_known, tiles), strict=True))
        self.listing.named.update(tiles)
        for location in locations:
            if not is_cloud(location):
                self.add(location)

    def _add_found(self, files: Stamps, depth: int = 0) -> bool:
        """Whether any may be a tile. A zip file that cannot be listed stays in, and fails as a tile does."""
        found = False
        for location, file_stamp in files.items():
            if suffix_of(location) == ZIP_SUFFIX and depth < DEEPEST_ARCHIVE:
                try:
                    members = self._members(location, "")
                except Outage:
                    raise
                except RoofwrightError:
                    pass
                else:
                    self.in_found_archives.update(members)
                    found |= self._add_found(members, location.count("zip://") + 1)
                    continue
            self.listing.stamps[location], found = file_stamp, True
        return found

    def _folder(self, given: str) -> Stamps | None:
        """What may be tiles or zip files in a folder or an archive. None if it is neither."""
        if not is_url(given) and _is_folder(given):
            paths = [Path(given, name) for name in _wanted(self._below(Path(given)))]
            return {printable(str(path)): stamp(path) for path in paths}
        if suffix_of(given) == ZIP_SUFFIX:
            return self._members(given, "")
        if not is_url(given) or is_cloud(given) or suffix_of(given) == VPC_SUFFIX:
            return None
        if member := split_member(given):
            return self._members(*member) or (None if member[1] else {})
        return _remote_folder(given)

    def _members(self, location: str, folder: str) -> Stamps:
        with open_archive(location) as archive:
            versions = archive.versions()
        self.listing.archives.add(location)
        names = [name for name in versions if not folder or name.startswith(f"{folder}/")]
        members: Stamps = {
            member_location(location, name): fingerprint(*filter(None, map(versions.get, [name, *side_names(name)])))
            for name in _wanted(names)
        }
        layers = [name for name in names if suffix_of(name) in FOOTPRINT_SUFFIXES]
        if members and layers and not self._footprints:
            self.listing.warnings.append(
                f"{location} also holds {min(layers)}. If those are footprints, pass --footprints {location}."
            )
        return members

    def _below(self, folder: Path) -> list[str]:
        """The path from a folder of each file in it, through links too."""

        def refuse(error: OSError) -> None:
            raise unreadable(error.filename, error, "listed")

        seen, found = set(), []
        for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
            is_new = (real := os.path.realpath(parent)) not in seen
            seen.add(real)
            folders[:] = sorted(filter(_is_shown, folders)) if is_new and _is_open(names, parent == str(folder)) else []
            for path in (Path(parent, name) for name in names if is_new and _is_shown(name)):
                found.append(path.relative_to(folder).as_posix())
                if not _is_wanted(path.name) and os.path.islink(path) and not os.path.exists(path):  # noqa: PTH110, PTH114
                    self.listing.warnings.append(f"{printable(str(path))} is a link to nothing, and was left out.")
        return found


def _is_folder(path: str) -> bool:
    try:
        return stat.S_ISDIR(Path(path).stat().st_mode)
    except OSError as error:
        raise unreadable(path, error) from None


def _remote_folder(url: str) -> Stamps | None:
    try:
        top = store_of(url).entries(url)
    except Outage:
        raise
    except OutOfReach:
        if url.endswith("/") or not remote_version(url):
            raise
        return None
    if top is None:
        return None
    files: dict[str, tuple[str, Version | None]] = {}

    def descend(entries: Mapping, prefix: str) -> None:
        for name, entry in entries.items():
            location, version = (entry, None) if is_web(url) else entry
            if not name.endswith("/"):
                files[prefix + name] = location, version
            elif _is_shown(name[:-1]) and _is_open(entries, not prefix):
                if prefix.count("/") >= DEEPEST_REMOTE_FOLDER:
                    raise OutOfReach(f"{url} has folders without end, such as {prefix}. Name its tiles in a text list.")
                if (inner := store_of(url).entries(location)) is None:
                    raise OutOfReach(f"{location} does not answer with a listing. Name its tiles in a text list.")
                descend(inner, prefix + name)

    descend(top, "")
    wanted = dict(files[name] for name in _wanted(files))
    if is_web(url):  # whose listings give no versions
        return dict(zip(wanted, ask_each(_stamp_if_known, list(wanted)), strict=True))
    return {location: fingerprint(version) for location, version in wanted.items()}


def _stamp(location: str) -> str | None:
    if not is_url(location):
        return stamp(Path(location))
    return fingerprint(version) if (version := remote_version(location)) else None


def _stamp_if_known(location: str) -> str | None:
    """Why one file is out of reach is found when its header is read."""
    try:
        return _stamp(location)
    except Outage:
        raise
    except OutOfReach:
        return None


def _is_shown(name: str) -> bool:
    return not name.startswith(".") and name.casefold() not in SYSTEM_FOLDERS


def _is_open(names: Iterable[str], is_top: bool) -> bool:
    """Whether a folder with these files is searched further. An EPT folder is one cloud, and a city holds none."""
    return pdal.EPT_NAME not in names and (is_top or MANIFEST_NAME not in names)


def _is_wanted(name: str) -> bool:
    return is_cloud(name) or suffix_of(name) == ZIP_SUFFIX


def _wanted(names: Iterable[str]) -> list[str]:
    """Not what is hidden, nor what lies in a city or below an EPT folder."""
    paths = sorted(map(PurePosixPath, names))
    cities = {path.parent for path in paths if path.name == MANIFEST_NAME and path.parent.parts}
    closed = cities | {path.parent for path in paths if path.name == pdal.EPT_NAME}
    return [
        str(path)
        for path in paths
        if _is_wanted(path.name) and all(map(_is_shown, path.parts))
        if not closed or path.name == pdal.EPT_NAME or closed.isdisjoint(path.parents)
    ]


def _stem(location: str) -> str:
    path = path_of(location)
    return path.parent.name if pdal.is_ept(location) else path.stem.removesuffix(".copc")


def _folder_name(location: str) -> str:
    member = split_member(location)
    return path_of(member[0]).stem if member and "/" not in member[1] else path_of(location).parent.name


def _with_hash(name: str, location: str) -> str:
    return f"{name}_{fingerprint(location)[:8]}"


def _safe(name: str) -> str:
    """Fit to be a file name and a Dagster partition key. Parquet readers skip names that start with . or _."""
    name = re.sub(r"[^\w.-]+|\.{2,}", "_", name).lstrip("._")[:LONGEST_NAME]
    return name.encode()[:LONGEST_NAME_BYTES].decode(errors="ignore") or "tile"
