"""The values of the options that describe a city. One that is out of range is refused with the nearest that is not."""

from __future__ import annotations

import codecs
import datetime as dt
import difflib
import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from roofwright.errors import RoofwrightError
from roofwright.io.units import UNITS_M
from roofwright.reconstruct.settings import LODS

UNIT_NAMES = {"metre": "m", "meter": "m", "foot": "ft", "feet": "ft", "ftus": "us-ft", "us-survey-foot": "us-ft"}
EVERY_CLASS = "all"
USUAL_NOISE = (7, 18)  # as in cloud.py, which would load NumPy for --help
ENCODINGS = ("utf-8", "cp1250", "cp1251", "cp1252", "cp1253", "cp850", "latin-1", "gbk", "shift_jis")
FARTHEST_SHIFT_M = 1000.0
STOREY_RANGE_M = (2.0, 8.0)
EARLIEST_YEAR = 1971  # since days are counted from 1970


def nearest(word: str, known: Iterable[str]) -> str:
    return difflib.get_close_matches(word.lower(), list(known), 1, 0)[0]


def lods(text: str) -> tuple[str, ...]:
    for lod in (given := _items(text)):
        if lod not in LODS:
            near = min(LODS, key=lambda each: abs(float(each) - float(lod))) if _is_number(lod) else LODS[-1]
            raise RoofwrightError(f"There is no LoD {lod!r}: choose from {', '.join(LODS)}. The nearest is {near}.")
    return tuple(sorted(set(given)))


def detail(text: str | float) -> float:
    return _within(str(text), 0, 1, "A detail")


def units(text: str) -> tuple[float, float]:
    """Of the plan and of the heights."""
    names = [UNIT_NAMES.get(name.removesuffix("s"), UNIT_NAMES.get(name, name)) for name in _items(text.lower())]
    if len(names) > 2:
        raise RoofwrightError(f"{text!r} are too many units: give one, or that of the plan and that of the heights.")
    for name in names:
        if name not in UNITS_M:
            near = nearest(name, [*UNITS_M, *UNIT_NAMES])
            raise RoofwrightError(
                f"{name!r} is no unit: choose from {', '.join(UNITS_M)}. The nearest is {UNIT_NAMES.get(near, near)}."
            )
    return UNITS_M[names[0]], UNITS_M[names[-1]]


def unit(text: str) -> float:
    if len(_items(text)) > 1:
        raise RoofwrightError(f"{text!r} are too many units: give one.")
    return units(text)[0]


def storey_height(text: str) -> float:
    return _within(text, *STOREY_RANGE_M, "A storey height")


def classes(text: str) -> tuple[int, ...]:
    if text.strip().lower() == EVERY_CLASS:
        return tuple(code for code in range(256) if code not in USUAL_NOISE)
    codes = [_within(item, 0, 255, "A class code") for item in _items(text)]
    if broken := [code for code in codes if not code.is_integer()]:
        raise RoofwrightError(f"A class code of {broken[0]} is no whole number. The nearest is {round(broken[0])}.")
    return tuple(sorted(set(map(int, codes))))


def shift(text: str) -> tuple[float, float]:
    if len(items := _items(text)) != 2:
        raise RoofwrightError(f"{text!r} is no shift: give the metres east and north, such as 1.5,-0.4.")
    east_m, north_m = (_within(item, -FARTHEST_SHIFT_M, FARTHEST_SHIFT_M, "A shift") for item in items)
    return east_m, north_m


def encoding(text: str) -> str:
    try:
        b"".decode(text)
        return codecs.lookup(text).name
    except LookupError:
        raise RoofwrightError(f"{text!r} is no encoding of text. The nearest is {nearest(text, ENCODINGS)}.") from None


def survey_date(text: str) -> tuple[str, str]:
    """The input, which is empty if none is named, and its date in ISO form. A year or a month counts from its start."""
    given, _, written = text.rpartition("=")
    if match := re.fullmatch(r"((?:19|20)\d\d)(?:[-/.](\d\d?)(?:[-/.](\d\d?))?)?", written.strip()):
        with suppress(ValueError):
            if (date := dt.date(*(int(part or 1) for part in match.groups()))).year >= EARLIEST_YEAR:
                return given, date.isoformat()
    raise RoofwrightError(
        f"{written!r} is no date of a survey since {EARLIEST_YEAR}. Write it as 2023-06-01, 2023-06 or 2023."
    )


# By the name of the option.
PARSERS: dict[str, Callable[[str], Any]] = {
    "lod": lods,
    "detail": detail,
    "units": units,
    "building_classes": classes,
    "ground_classes": classes,
    "footprints_shift": shift,
    "footprints_encoding": encoding,
    "height_unit": unit,
    "storey_height": storey_height,
}


def _items(text: str) -> list[str]:
    return re.split(r"\s*,\s*", text.strip())


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _within(text: str, low: float, high: float, what: str) -> float:
    if not _is_number(text):
        raise RoofwrightError(f"{what} of {text!r} is no number: choose a value from {low:g} to {high:g}.")
    if not low <= (value := float(text)) <= high:
        raise RoofwrightError(
            f"{what} of {value:g} is out of range: choose a value from {low:g} to {high:g}. "
            f"The nearest is {min(max(value, low), high):g}."
        )
    return value
