"""What GDAL would get wrong about a Shapefile in silence: a part cut short, its code page, and its CRS."""

from __future__ import annotations

import codecs
import re
import struct
from contextlib import suppress
from pathlib import Path

from roofwright.errors import RoofwrightError
from roofwright.io.code_pages import CodePage
from roofwright.io.footprint_file import side_file
from roofwright.io.text import decoded

# The byte of a .dbf file that names its code page, and the values that programs write there whatever they use.
LANGUAGE_BYTE, NO_LANGUAGES = 29, (0, 0x57)
SCAN_BYTES = 2**22
WINDOWS_UTF8 = "65001"


def check_whole(location: str, shapefile: Path) -> None:
    if not (table := side_file(shapefile, ".dbf")) or not side_file(shapefile, ".shx"):
        raise RoofwrightError(
            f"{location} lacks its {'.shx' if table else '.dbf'} file. Keep all the files of a Shapefile together."
        )
    with shapefile.open("rb") as shapes, table.open("rb") as rows:
        (words,) = struct.unpack_from(">i", shapes.read(28).ljust(28, b"\1"), 24)
        count, header_bytes, row_bytes = struct.unpack_from("<IHH", rows.read(12).ljust(12, b"\1"), 4)
    for path, promised in ((shapefile, 2 * words), (table, header_bytes + count * row_bytes)):
        if path.stat().st_size < promised:
            raise RoofwrightError(f"{location}: {path.name} is cut short. Copy or fetch it again.")


def stated_crs(path: Path) -> str | None:
    """The text of the .prj file beside it, in whatever encoding an editor saved that."""
    text = decoded(side.read_bytes()).strip() if (side := side_file(path, ".prj")) else ""
    return text if re.match(r"[A-Z_]+\s*\[.*\]$|EPSG:\d+$", text, re.DOTALL) else None


def encoding_of(shapefile: Path, code_page: CodePage) -> str | None:
    """That of its .cpg file, or UTF-8 if its text reads as such, or else a guess. None if the .dbf file names one."""
    stated = _named_encoding(decoded(side.read_bytes())) if (side := side_file(shapefile, ".cpg")) else None
    if stated not in (None, "utf-8") or not (table := side_file(shapefile, ".dbf")):
        return stated
    with table.open("rb") as file:
        header = file.read(32)
        fields = file.read(int.from_bytes(header[8:10], "little") - 32)
        block = b" ".join(fields[start : start + 11].partition(b"\0")[0] for start in range(0, len(fields), 32))
        while (block := block + file.read(SCAN_BYTES)) and block.isascii():
            block = b""
    text = block.decode(errors="replace")
    undecoded = text.count("\ufffd")  # a few in UTF-8 too, where a field ends within a letter
    has_language = header[LANGUAGE_BYTE] not in NO_LANGUAGES
    if not block or len(text) - len(text.encode("ascii", "ignore")) > 2 * undecoded:
        return None if has_language and not stated else "utf-8"
    return None if has_language and not side else code_page()  # a spreadsheet saves a table, and not its .cpg file


def _named_encoding(text: str) -> str | None:
    """Programs write such things as UTF8, 1250, ANSI 1251, OEM 866, 88592 and System."""
    name = re.sub(r"^(ANSI|OEM|WINDOWS|CP)[\s_-]*", "", text.strip().upper())
    name = "utf-8" if name == WINDOWS_UTF8 else re.sub(r"^8859[\s_-]?", "iso8859-", name)
    with suppress(LookupError, ValueError):
        return codecs.lookup(f"cp{name}" if name.isdecimal() else name).name
    return None
