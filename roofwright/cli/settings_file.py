"""A TOML file that stands for a command's flags. Its keys are the parser's own, so the two cannot drift apart."""

from __future__ import annotations

import argparse
import logging
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from roofwright.cli.option_values import PARSERS, nearest, survey_date
from roofwright.errors import RoofwrightError
from roofwright.io.code_pages import CodePage
from roofwright.io.locations import is_url
from roofwright.io.text import read_bytes, read_text
from roofwright.nets import SHIPPED

log = logging.getLogger(__name__)

# These may be URLs or words, so their flags do not have the type Path.
MODEL_KEYS = ("model", "completion_model", "segmentation_model")
PATH_KEYS = ("inputs", "footprints", "terrain", *MODEL_KEYS)
DATES_KEY = "survey_date"  # a table of inputs and dates, or what the flag takes
# What `run` calls the city, and what `ui` does. One file serves both.
CITY_KEY, CITY_ARGUMENT = "out", "city"
# Those in which Notepad saves "ANSI" text around the world, the commonest first.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "gbk", "cp932", "cp949")
QUOTED_OR_ODD_SPACE = re.compile(r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)|[^\S\n]""")


def add_settings_option(parser: argparse.ArgumentParser) -> None:
    """Call it after all other arguments are added. Those that are required may then come from the file."""
    actions = {action.dest: action for action in parser._actions if action.dest != "help"}
    needed = [action for action in actions.values() if action.required and action.nargs in (None, "+")]
    needed = [action for action in needed if action.option_strings or action.nargs == "+"]
    for action in needed:
        action.required, action.nargs = False, action.nargs and "*"
    parser.add_argument("--settings", type=Path, metavar="FILE", help="a TOML file of these options; flags win over it")
    parser.set_defaults(_settings=(parser, actions, needed))


def with_settings(arguments: argparse.Namespace) -> argparse.Namespace:
    """The arguments, with what the file says in place of each that was not given."""
    parser, actions, needed = arguments._settings
    values = vars(arguments).copy()
    for key, value in _read(arguments.settings).items() if arguments.settings else ():
        name = _name_of(key)
        if name == CITY_KEY and CITY_ARGUMENT in actions:
            continue
        if name not in actions:
            raise RoofwrightError(
                f"{arguments.settings}: {key!r} is no setting. The nearest is {nearest(name, actions)!r}."
                + (" Write all settings at the top, under no [table]." if isinstance(value, dict) else "")
            )
        with _blamed(arguments.settings, key):
            value = _value(actions[name], value, arguments.settings.absolute().parent)
        if values[name] in (actions[name].default, None, []):
            values[name] = value
    if missing := [next(iter(action.option_strings), action.metavar) for action in needed if not values[action.dest]]:
        parser.error(f"the following arguments are required, here or in --settings: {', '.join(missing)}")
    return argparse.Namespace(**values)


def _name_of(key: str) -> str:
    return key.lower().replace("-", "_")


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path)
    stored = _read_in_code_page(path) if "\ufffd" in text else _parsed(path, text)
    names = list(map(_name_of, stored))
    if twice := [key for key in stored if names.count(_name_of(key)) > 1]:
        raise RoofwrightError(f"{path}: {twice[0]!r} is given twice, once as {twice[1]!r}. Remove one.")
    return stored


def _parsed(path: Path, text: str) -> dict[str, Any]:
    """Text that was copied from a page has no-break spaces, which TOML does not take for spaces."""
    import tomllib

    try:
        return tomllib.loads(QUOTED_OR_ODD_SPACE.sub(lambda match: match[1] or " ", re.sub("\r\n?", "\n", text)))
    except tomllib.TOMLDecodeError as error:
        raise RoofwrightError(
            f"{path} is not TOML ({error}). Write lines such as crs = 'EPSG:7415', with text in single quotes."
        ) from None


def _read_in_code_page(path: Path) -> dict[str, Any]:
    """A file does not name its code page. The right one is that in which the paths with accents exist."""
    data, folder = read_bytes(path), path.absolute().parent

    def read_in(code_page: str) -> dict[str, Any]:
        return _parsed(path, CodePage(code_page).decode(data).removeprefix("\ufeff"))

    for code_page in CODE_PAGES:
        with suppress(RoofwrightError):
            accented = _accented(stored := read_in(code_page))
            if not accented or any(_path(text, folder).exists() for text in accented):
                return stored
    log.warning("%s is not in UTF-8: assuming Windows-1252. If accents come out wrong, save it as UTF-8.", path)
    return read_in(CODE_PAGES[0])


def _accented(stored: dict[str, Any]) -> list[str]:
    items = (item for value in stored.values() for item in (value if isinstance(value, list) else [value]))
    return [item for item in items if isinstance(item, str) and not item.isascii()]


def _path(text: str, folder: Path) -> Path:
    """A file from Windows parts folders with backslashes."""
    path = folder / Path(text).expanduser()
    return path if path.exists() else folder / Path(text.replace("\\", "/")).expanduser()


def _value(action: argparse.Action, value: Any, folder: Path) -> Any:
    """What the parser would have made of the same on the command line."""
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise RoofwrightError(f"{value!r} is neither true nor false. Write one of those, without quotes.")
        return action.const if value else action.default
    items = value if isinstance(value, list) else [value]
    if action.dest == DATES_KEY:
        entries = [f"{given}={date}" for given, date in value.items()] if isinstance(value, dict) else items
        dates = [survey_date(str(entry)) for entry in entries]
        return [f"{_path(given, folder) if given and not is_url(given) else given}={date}" for given, date in dates]
    takes_many = action.nargs in ("*", "+")
    if not items or any(isinstance(item, bool | dict | list) for item in items):
        raise RoofwrightError(f"{value!r} is not what it takes: {action.help}.")
    if takes_many:
        return [_item(action, str(item), folder) for item in items]
    if len(items) > 1 and action.dest not in PARSERS:
        raise RoofwrightError(f"it takes one value, and not a list: {action.help}.")
    return _item(action, ",".join(map(str, items)), folder)


def _item(action: argparse.Action, text: str, folder: Path) -> Any:
    if action.dest in PARSERS:
        PARSERS[action.dest](text)
    if not text.strip():
        raise RoofwrightError(f"it is empty. Remove the line, or give it a value: {action.help}.")
    if action.choices and (text := unicodedata.normalize("NFKC", text).strip().lower()) not in action.choices:
        choices = list(map(str, action.choices))
        raise RoofwrightError(f"{text!r} is none of {', '.join(choices)}. The nearest is {nearest(text, choices)!r}.")
    if (
        (action.type is Path or action.dest in PATH_KEYS)
        and not is_url(text)
        and not (action.dest in MODEL_KEYS and text == SHIPPED)
    ):
        if any(unicodedata.category(letter) == "Cc" for letter in text):
            raise RoofwrightError(f"{text!r} has a backslash that TOML took for an escape. Use single quotes.")
        text = str(_path(text, folder))
    try:
        return action.type(text) if callable(action.type) else text
    except argparse.ArgumentTypeError as error:
        raise RoofwrightError(f"{error}.") from None
    except ValueError:
        raise RoofwrightError(f"{text!r} is not what it takes: {action.help}.") from None


@contextmanager
def _blamed(path: Path, key: str) -> Iterator[None]:
    try:
        yield
    except RoofwrightError as error:
        raise RoofwrightError(f"{path}, {key}: {error}") from None
