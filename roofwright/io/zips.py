"""The members of a zip file, read where they lie."""

from __future__ import annotations

import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import BinaryIO

from roofwright.errors import RoofwrightError
from roofwright.io.streams import Missing, Spool, Version

# Points and heights shrink to a third or a tenth. A few grids of little but no-data shrink further, and stay small.
MOST_UNPACKED_RATIO, ALWAYS_UNPACKED_BYTES = 100, 250_000_000
PIECE_BYTES = 2**18
METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
ENCRYPTED_FLAG, UTF8_FLAG = 0x1, 0x800
MAC_FOLDER = "__MACOSX"


class Archive:
    """A member's name never leads out of the archive: it has no `..`, no root and no drive."""

    def __init__(self, location: str, file: BinaryIO) -> None:
        self._location = location
        with self._damage("is cut short, damaged, or not a zip file"):
            self._zip = zipfile.ZipFile(file)
        size, unpacked = file.seek(0, 2), sum(info.file_size for info in self._zip.infolist())
        if unpacked > max(MOST_UNPACKED_RATIO * size, ALWAYS_UNPACKED_BYTES):
            raise RoofwrightError(
                f"{location} would unpack to {unpacked / 1e6:,.0f} MB. The limit is {MOST_UNPACKED_RATIO} times its "
                f"own size, or {ALWAYS_UNPACKED_BYTES / 1e6:,.0f} MB. If you trust it, unzip it and name the folder."
            )
        self._members: dict[str, zipfile.ZipInfo] = {}
        for info in self._zip.infolist():
            if name := _name(info):
                first = self._members.setdefault(name, info)
                if (first.CRC, first.file_size) != (info.CRC, info.file_size):
                    raise RoofwrightError(f"{location} holds two files called {name}. Unzip it, and keep one of them.")

    def versions(self) -> dict[str, Version]:
        return {name: (info.file_size, f"{info.CRC:08x}") for name, info in self._members.items()}

    @contextmanager
    def opened(self, name: str) -> Iterator[Spool]:
        if not (info := self._members.get(name)):
            raise Missing(f"{name} does not exist in {self._location}. Check its name.")
        if info.flag_bits & ENCRYPTED_FLAG or info.compress_type not in METHODS:
            method = zipfile.compressor_names.get(info.compress_type, "an unknown method")  # type: ignore[attr-defined]
            obstacle = "has a password" if info.flag_bits & ENCRYPTED_FLAG else f"is compressed with {method}"
            raise RoofwrightError(f"{self._location}: {name} {obstacle}. Unzip it, and name the folder.")
        damage = partial(self._damage, f"is damaged at {name}")
        with damage():
            stream = self._zip.open(info)

        def pull() -> bytes:
            with damage():
                return stream.read(PIECE_BYTES)

        with stream, closing(Spool(f"{name} of {self._location}", pull, info.file_size)) as spool:
            yield spool

    @contextmanager
    def _damage(self, what: str) -> Iterator[None]:
        try:
            yield
        except (
            *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
            *(EOFError, OSError, ValueError, OverflowError, NotImplementedError),
        ) as error:
            raise RoofwrightError(f"{self._location} {what} ({error}). Copy or fetch it again.") from None


def _name(info: zipfile.ZipInfo) -> str | None:
    """None for a folder, and for what macOS adds."""
    name = info.filename
    if not info.flag_bits & UTF8_FLAG:
        with suppress(UnicodeError):  # macOS and Linux write UTF-8 without saying so
            name = name.encode("cp437").decode()
    parts = [part.replace(":", "_") for part in re.split(r"[/\\]", name) if part not in ("", ".", "..")]
    is_file = parts and not name.endswith(("/", "\\")) and MAC_FOLDER not in parts and not parts[-1].startswith("._")
    return "/".join(parts) if is_file else None
