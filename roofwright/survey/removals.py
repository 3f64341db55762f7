"""Making sure that a file which is no longer listed is really gone, before a city loses its tile."""

from __future__ import annotations

import logging
import os
from pathlib import Path
from urllib.parse import unquote

from roofwright.io.locations import is_url, path_of, remote_version, split_member
from roofwright.io.streams import OutOfReach, unreadable
from roofwright.store.manifest import Manifest, Recipe
from roofwright.survey.discovery import Listing, ask_each, find_files, is_in_folder

log = logging.getLogger(__name__)

KEPT = "The city is left as it was."
LISTED_WARNINGS = 5


def checked_listing(recipe: Recipe, previous: Manifest | None, quiet: bool = False) -> Listing:
    """The files of a recipe, unless some that the `previous` plan had may only seem to be gone."""
    listing = find_files(recipe)
    if previous:
        _check_removals(listing, previous)
    for warning in () if quiet else listing.warnings[:LISTED_WARNINGS]:
        log.warning(warning)
    return listing


def _check_removals(listing: Listing, previous: Manifest) -> None:
    """A file that was in one of today's folders needs proof. One that is no longer asked for needs none."""
    present = {(path_of(location).name, stamp) for location, stamp in listing.stamps.items()}
    holders = {
        _outermost(source.path, listing)
        for source in previous.tiles.values()
        if source.path not in listing.stamps and source.path not in listing.left_out and not source.error
        if (path_of(source.path).name, source.stamp) not in present or is_url(source.path)  # else it has moved
    }
    found = (each for each in holders - set(previous.recipe.inputs) if each)
    gone = {each for each in found if any(is_in_folder(each, folder) for folder in listing.folders)}
    for path in sorted(each for each in gone if not is_url(each)):
        _check_disk(Path(path))
    spelt = set(map(unquote, listing.stamps))  # a URL may be spelt with %20 or with a space
    urls = sorted(each for each in gone if is_url(each) and unquote(each) not in spelt)
    for url, version in zip(urls, ask_each(remote_version, urls), strict=True):
        if version:
            raise OutOfReach(
                f"{url} is there, but its folder's listing lacks it, so the listing is not whole. {KEPT} "
                "Run again, or name the tiles in a text list."
            )


def _outermost(location: str, listing: Listing) -> str | None:
    """The file on a disk or a server that holds it. None if that was opened, so that all its members are known."""
    while member := split_member(location):
        location = member[0]
        if location in listing.archives:
            return None
        if location in listing.stamps:  # as a file of its own, since it could not be listed
            raise OutOfReach(f"{location} held tiles, and can no longer be read. {KEPT} Copy it again, or remove it.")
    return location


def _check_disk(path: Path) -> None:
    """A disk that is not mounted shows as a link to nothing, or as an empty folder."""
    nearest = next((each for each in (path, *path.parents) if os.path.lexists(each)), path)
    if nearest == path:
        return
    try:
        is_empty = not any(nearest.iterdir())
    except NotADirectoryError:
        return
    except OSError as error:
        raise OutOfReach(f"{unreadable(str(nearest), error, 'listed')} It held {path.name}. {KEPT}") from None
    if is_empty:
        raise OutOfReach(
            f"{nearest} held {path.name}, and is now empty, as when a disk is not mounted. {KEPT} "
            "Mount it, or remove the empty folder if its tiles are gone for good."
        )
