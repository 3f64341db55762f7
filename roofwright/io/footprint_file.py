"""Which footprints to read, and getting them into a folder where GDAL can open them."""

from __future__ import annotations

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from roofwright.errors import RoofwrightError
from roofwright.io.footprint_heights import HeightColumns
from roofwright.io.locations import download, is_url, path_of, remote_version, suffix_of

SIDE_SUFFIXES = (".dbf", ".shx", ".prj", ".cpg", ".qix")  # of a Shapefile
PARQUET_SUFFIXES = (".parquet", ".geoparquet", ".pq")
ZIPPED_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".gml", ".tab", ".gdb", *PARQUET_SUFFIXES)
MISREAD_CHARACTERS = "!;"  # which pyogrio takes for parts of a URL


class DamagedFootprints(Exception):
    """Its message says what is wrong with the file, as a clause."""


@dataclass(frozen=True)
class FootprintFile:
    """A path or URL, with the user's choices about it. `shift_m` moves every footprint east and north."""

    location: str
    layer: str | None = None
    id_column: str | None = None
    encoding: str | None = None
    shift_m: tuple[float, float] | None = None
    heights: HeightColumns | None = None


def side_urls(url: str) -> list[str]:
    """Where the other files of a Shapefile would be."""
    if suffix_of(url) != ".shp":
        return []
    own = path_of(url).suffix
    before, _, after = url.rpartition(own)
    return [before + (side.upper() if own.isupper() else side) + after for side in SIDE_SUFFIXES]


def side_file(path: Path, suffix: str) -> Path | None:
    return next((side for cased in (suffix, suffix.upper()) if (side := path.with_suffix(cased)).exists()), None)


@contextmanager
def local_datasets(location: str) -> Iterator[list[Path]]:
    """The file itself, a copy of a remote one, or those in a zip file."""
    with tempfile.TemporaryDirectory() as scratch:
        path = _fetched(location, Path(scratch)) if is_url(location) else Path(location)
        if path.suffix.lower() == ".zip":
            yield _unzipped(location, path, Path(scratch, "unzipped"))
        elif any(character in str(path) for character in MISREAD_CHARACTERS):
            yield [_plainly_named(path, Path(scratch))]
        else:
            yield [path]


def _fetched(url: str, folder: Path) -> Path:
    path = download(url, folder / path_of(url).name)
    for side in filter(remote_version, side_urls(url)):
        download(side, folder / path_of(side).name)
    return path


def _unzipped(location: str, path: Path, folder: Path) -> list[Path]:
    try:
        with zipfile.ZipFile(path) as archive:
            archive.extractall(folder)
    except (zipfile.BadZipFile, NotImplementedError, RuntimeError, EOFError) as error:
        raise RoofwrightError(f"{location} cannot be unzipped ({error}). Fetch it again, or unzip it.") from None
    return [each for each in sorted(folder.rglob("[!.]*")) if each.suffix.lower() in ZIPPED_SUFFIXES]


def _plainly_named(path: Path, folder: Path) -> Path:
    stem = path.stem.translate(dict.fromkeys(map(ord, MISREAD_CHARACTERS), "_"))
    for each in (path, *filter(None, (side_file(path, suffix) for suffix in SIDE_SUFFIXES))):
        link = folder / f"{stem}{each.suffix}"
        try:
            link.symlink_to(each.absolute())
        except OSError:  # Windows lets few users make links
            (shutil.copytree if each.is_dir() else shutil.copyfile)(each, link)
    return folder / f"{stem}{path.suffix}"
