"""Text files, in whatever encoding they were saved."""

from __future__ import annotations

import codecs
from pathlib import Path

from roofwright.errors import RoofwrightError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise RoofwrightError(f"{path}: cannot be read ({error.strerror}). Check the path and its rights.") from error


def read_text(path: Path) -> str:
    """For files whose content is numbers: a letter from a legacy code page is replaced, and does no harm."""
    data = read_bytes(path)
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding or "utf-8-sig", errors="replace").rstrip("\x1a\0")
    if "\0" in text:
        raise RoofwrightError(f"{path}: this is a binary file, not text. Give it the extension of its real format.")
    return text
