"""The exceptions that Roofwright raises on purpose, and the words for those that it does not."""

from __future__ import annotations

import errno
import os
import traceback
from collections.abc import Iterator
from pathlib import Path

NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
# DuckDB, GDAL and SQLite pass on the words alone, without the number. The last are those of Windows.
NO_ROOM_WORDS = (*map(os.strerror, NO_ROOM), "database or disk is full", "not enough space on the disk")
CODE_ERRORS = (AssertionError, AttributeError, NameError, TypeError)
PACKAGE = Path(__file__).parent


class RoofwrightError(Exception):
    """A problem the user can fix. The message names the file, the cause and the cure."""


def explain(error: BaseException) -> str:
    """The cause of any exception, and the cure if one is known. It reads after a colon, and ends in a full stop.

    What is neither the system's doing nor raised on purpose counts as Roofwright's own fault. So catch what a parser
    raises on a damaged file before it comes here.
    """
    if isinstance(error, RoofwrightError):
        return _sentence(str(error))
    for cause in _causes(error):
        if getattr(cause, "errno", None) in NO_ROOM or any(words in str(cause) for words in NO_ROOM_WORDS):
            return f"the disk is full ({_system_words(cause)}). Make room on it."
        if isinstance(cause, MemoryError) or type(cause).__name__ == "OutOfMemoryException":  # the second is DuckDB's
            return "the memory ran out. Close other programs, or run with fewer --workers."
    if isinstance(error, OSError) or type(error).__name__ == "IOException":  # the second is DuckDB's
        return _sentence(_system_words(error))
    what = ": ".join(filter(None, [type(error).__name__, _first_line(error)]))
    return f"a fault in Roofwright, not in your data ({what}{_place(error)}). Please report it with this message."


def is_own_fault(error: BaseException) -> bool:
    """Whether a line of this package went wrong as code does, and not as data can.

    A handler that takes whatever a parser or a store raises for damage or an outage lets these through.
    """
    frames = traceback.extract_tb(error.__traceback__)
    return isinstance(error, CODE_ERRORS) and bool(frames) and Path(frames[-1].filename).is_relative_to(PACKAGE)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def _system_words(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        path = error.filename2 or error.filename  # the second is where a draft was to go
        return f"{error.strerror}: {path}" if path else error.strerror
    return _first_line(error) or type(error).__name__


def _place(error: BaseException) -> str:
    """The last function of this package that the exception came through."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if (path := Path(frame.filename)).is_relative_to(PACKAGE):
            return f", in {frame.name} of {path.relative_to(PACKAGE).as_posix()}"
    return ""


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."
