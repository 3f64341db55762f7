"""The dates that the user gave to the inputs."""

from __future__ import annotations

from collections.abc import Collection
from fnmatch import fnmatchcase
from pathlib import Path

from roofwright.errors import RoofwrightError
from roofwright.io.locations import split_member
from roofwright.store.manifest import Manifest, Recipe
from roofwright.survey.discovery import is_in_folder, list_files


def given_dates(recipe: Recipe, paths: Collection[str], previous: Manifest | None) -> dict[str, str]:
    """By file. Where several entries fit one, the longest wins.

    One that fits none is refused when it is new, unless it is a folder of the inputs, into which tiles may yet come.
    """
    dates: dict[str, str] = {}
    for given, date in sorted(recipe.survey_dates, key=lambda entry: len(entry[0])):
        files = [path for path in paths if not given or _is_within(path, given)]
        if not files and given in recipe.inputs:  # a list of tiles
            files = [] if Path(given).is_dir() else list(list_files(Recipe((given,))))
        is_awaited = Path(given).is_dir() and any(_is_within(given, each) for each in recipe.inputs)
        if not files and not is_awaited and not (previous and (given, date) in previous.recipe.survey_dates):
            raise RoofwrightError(
                f"--survey-date names {given}, which is none of the tiles and holds none. "
                "Name an input, or a file, folder or pattern within one."
            )
        dates |= dict.fromkeys(files, date)
    return dates


def _is_within(path: str, given: str) -> bool:
    if path == given or is_in_folder(path, given) or fnmatchcase(path, given):
        return True
    if not (member := split_member(path)):
        return False
    if (folder := split_member(given)) and folder[0] == member[0]:
        return f"{member[1]}/".startswith(f"{folder[1]}/")
    return _is_within(member[0], given)
