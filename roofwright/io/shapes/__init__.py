"""Read buildings from CityJSON, CityJSONSeq, CityGML and OBJ files."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path

from roofwright.errors import RoofwrightError
from roofwright.io.shapes.citygml import read_citygml
from roofwright.io.shapes.cityjson import read_cityjson, read_cityjson_sequence
from roofwright.io.shapes.model import Model
from roofwright.io.shapes.wavefront import read_obj

READERS = {
    ".json": read_cityjson,
    ".cityjson": read_cityjson,
    ".jsonl": read_cityjson_sequence,
    ".gml": read_citygml,
    ".citygml": read_citygml,
    ".xml": read_citygml,
    ".obj": read_obj,
}
FORMATS = "CityJSON (.json), CityJSONSeq (.jsonl), CityGML (.gml, .xml) or OBJ (.obj)"


def shape_files(paths: Iterable[Path]) -> list[Path]:
    """The given files, and the readable kinds of file anywhere under the given folders."""
    files = []
    for path in paths:
        if not path.exists():
            raise RoofwrightError(f"{path} does not exist. Give a file or a folder of {FORMATS}.")
        found = sorted(path.rglob("[!.]*")) if path.is_dir() else [path]
        found = [file for file in found if file.suffix.lower() in READERS and file.is_file()]
        if not found:
            raise RoofwrightError(f"{path} holds no shapes. Give a file or a folder of {FORMATS}.")
        files += found
    return list(dict.fromkeys(files))


def read_models(path: Path) -> Iterator[Model]:
    """Every building or building part in a file. One that is damaged comes with its problem, and spoils no other."""
    try:
        models = READERS[path.suffix.lower()](path)
        yield next(models, Model(path.name, path.name, problem="a file with no buildings"))
        yield from models
    except OSError as error:
        raise RoofwrightError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error
