"""Text files, in whatever encoding they were saved.

They hold numbers, so a letter from a legacy code page is replaced, and does no harm.
"""

from __future__ import annotations

import codecs
import io
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from roofwright.errors import RoofwrightError
from roofwright.io.locations import STREAM_BYTES, open_binary, read_at, size_of

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
BLOCK_CHARACTERS = 2**22
SAMPLE_BYTES = 2048  # some lines of any table of points, and a whole number of characters in UTF-16 and UTF-32
END_MARKS = "\x1a\0"  # with which old programs end or pad a file


def read_bytes(path: Path) -> bytes:
    with open_binary(str(path)) as file:
        return file.read()


def read_text(path: Path) -> str:
    data = read_bytes(path)
    return _checked(str(path), decoded(data).rstrip(END_MARKS))


def decoded(data: bytes) -> str:
    """The start of a file, or all of it."""
    return data.decode(encoding_of(data), errors="replace").removeprefix("\ufeff")


def read_lines(location: str) -> Iterator[list[str]]:
    """All lines, many at a time."""
    with open_binary(location, STREAM_BYTES) as file:
        encoding = encoding_of(file.read(4))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="replace") as stream:
            text = stream.read(BLOCK_CHARACTERS)
            while more := stream.read(BLOCK_CHARACTERS):
                lines, newline, rest = text.rpartition("\n")
                if not newline:
                    raise RoofwrightError(f"{location}: it has no line ends. Write one point a row.")
                yield _split(location, lines)
                text = rest + more
            yield _split(location, text.rstrip(END_MARKS))


def first_lines(location: str, most_bytes: int) -> tuple[list[str], bool]:
    """The whole lines at the start of a file, and whether they are all."""
    with open_binary(location) as file:
        data = file.read(most_bytes)
    lines = _checked(location, decoded(data).rstrip(END_MARKS)).splitlines()
    return (lines, True) if len(data) < most_bytes else (lines[:-1], False)


def sample_lines(file: BinaryIO, count: int) -> tuple[list[list[str]], int]:
    """Whole lines from so many places spread through a file, and an estimate of how many are not blank."""
    encoding, size = encoding_of(read_at(file, 0, 4)), size_of(file)
    starts = (index * max(size - SAMPLE_BYTES, 0) // max(count - 1, 1) // 4 * 4 for index in range(count))
    samples = [read_at(file, start, SAMPLE_BYTES).decode(encoding, "replace").splitlines()[1:-1] for start in starts]
    filled = sum(sum(map(bool, lines)) + 1 for lines in samples)
    return samples, size * filled // (count * SAMPLE_BYTES)


def encoding_of(start: bytes) -> str:
    if marked := next((name for mark, name in MARKS if start.startswith(mark)), None):
        return marked
    return "utf-8" if b"\0" not in start[:2] else "utf-16-be" if start[0] == 0 else "utf-16-le"


def _split(location: str, text: str) -> list[str]:
    # Files that were joined end to end have a byte-order mark at each seam.
    return _checked(location, text).replace("\ufeff", "").split("\n")


def _checked(location: str, text: str) -> str:
    if "\0" in text:
        raise RoofwrightError(f"{location}: this is a binary file, not text. Give it the extension of its real format.")
    return text
