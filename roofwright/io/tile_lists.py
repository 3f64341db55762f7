"""Files that name a survey's tiles: a QGIS virtual point cloud, or text with a path or URL on each line."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from urllib.parse import unquote

from roofwright.errors import RoofwrightError
from roofwright.io.clouds import is_cloud
from roofwright.io.locations import (
    PEEK_BYTES,
    ZIP_SUFFIX,
    absolute,
    beside,
    is_url,
    open_binary,
    split_member,
    suffix_of,
)
from roofwright.io.text import END_MARKS, decoded

VPC_SUFFIX = ".vpc"
LIST_SUFFIXES = (".lst", ".list", ".urls")
EITHER_SUFFIXES = (".txt", ".csv", ".tsv")  # of lists and of points
USUAL_CODE_PAGE = "cp1252"
_POINT = re.compile(r"(?:^|[\s,;|])(?:[-+]?\d[\d.,]*[\s,;|]+){3}")


def listed(location: str) -> list[str] | None:
    """What a file names, or None if it is no list. Relative paths count from its folder."""
    suffix = suffix_of(location)
    if suffix not in (VPC_SUFFIX, *LIST_SUFFIXES, *EITHER_SUFFIXES):
        return None
    with open_binary(location) as file:
        data = file.read(PEEK_BYTES)
        if suffix in EITHER_SUFFIXES:
            start = _lines(_text(data))
            if 2 * sum(_is_location(location, line) for line in start) < max(len(start), 1):
                return None
        text = _text(data + file.read())
    names = _hrefs(location, text) if suffix == VPC_SUFFIX else _lines(text)
    if suffix != VPC_SUFFIX and names and not _is_location(location, names[0]):
        del names[0]  # a heading
    if not names:
        raise RoofwrightError(f"{location} names no tile. Write it again, with the path or URL of each.")
    return [_resolved(location, name) for name in names]


def _text(data: bytes) -> str:
    text = decoded(data)
    is_legacy = "\ufffd" in text[:-1] and b"\0" not in data  # the last letter may have been cut in two
    return (data.decode(USUAL_CODE_PAGE, "replace") if is_legacy else text).rstrip(END_MARKS)


def _lines(text: str) -> list[str]:
    """Without the quotes of "Copy as path", and the empty cells of a spreadsheet."""
    lines = (line.strip().strip(",;").strip().strip('"') for line in text.splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def _is_location(list_location: str, line: str) -> bool:
    if _POINT.search(line) or "\0" in line:
        return False
    if is_url(line) or is_cloud(line) or suffix_of(line) in (ZIP_SUFFIX, VPC_SUFFIX):
        return True
    return not is_url(list_location) and os.path.exists(Path(list_location).parent / line)  # noqa: PTH110  (may raise)


def _hrefs(location: str, text: str) -> list[str]:
    """A virtual point cloud is a collection of STAC items, each of which may have an overview beside its data."""
    try:
        hrefs = []
        for item in json.loads(text)["features"]:
            assets = item["assets"]
            by_role = [asset for asset in assets.values() if "data" in asset.get("roles", ())]
            hrefs.append(str((assets.get("data") or (by_role or list(assets.values()))[0])["href"]))
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        cause = error if isinstance(error, ValueError) else "it does not give each tile's `href`"
        raise RoofwrightError(f"{location} is no virtual point cloud ({cause}). Build it again in QGIS.") from None
    return hrefs


def _resolved(list_location: str, name: str) -> str:
    home = list_location
    while member := split_member(home):
        home = member[0]
    if is_url(name):
        target = found = absolute(name)
        while member := split_member(target):
            target = member[0]
        if is_url(home) and not is_url(target):
            raise RoofwrightError(f"{list_location} is remote, yet names the local file {name}. Name that as an input.")
        return found
    if is_url(list_location):
        return beside(list_location, name.replace("\\", "/"))
    # It may have been written on Windows, or as a URL.
    spellings = [beside(list_location, each) for each in (name, name.replace("\\", "/"), unquote(name))]
    return next(filter(os.path.lexists, spellings), spellings[1])
