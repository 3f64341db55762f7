"""The stored form of a training set: one folder of Parquet parts for each stage, and a manifest in each."""

from __future__ import annotations

import hashlib
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.parquet as pq

from roofwright.errors import RoofwrightError
from roofwright.files import write_json
from roofwright.store.columns import arrays_of, list_column

FORMAT_VERSION = 1
FOLDER = "training"
SHAPES, SCANS, OCCLUSIONS, SET = "shapes", "scans", "occlusions", "set"
MANIFEST, CONTACT_SHEET = "manifest.json", "contact_sheet.png"
# Small enough that a worker's memory stays flat at 50 points/m², and large enough to compress well.
PART_ROWS = 100

Row = dict[str, Any]
Manifest = dict[str, Any]

# Arrays are stored as flat lists, as the city's are. Each has its type on disk, and its shape once read.
ARRAYS: dict[str, tuple[type, tuple[int, ...]]] = {
    "origin": (np.float64, (-1,)),
    "vertices": (np.float64, (-1, 3)),
    "indices": (np.int32, (-1,)),
    "ring_starts": (np.int32, (-1,)),
    "face_starts": (np.int32, (-1,)),
    "surfaces": (np.uint8, (-1,)),
    "corners": (np.float64, (-1, 3)),
    "edges": (np.int32, (-1, 2)),
    "edge_kinds": (np.uint8, (-1,)),
    "points": (np.float32, (-1, 3)),
    "point_kinds": (np.uint8, (-1,)),
    "hidden": (np.uint8, (-1,)),
    "pixels": (np.int32, (-1,)),
    "heights_m": (np.float32, (-1,)),
    "ray_slopes": (np.int8, (-1, 2)),
    "foliage": (np.float32, (-1, 3)),
}
_SCALARS = {
    "tags": pa.list_(pa.string()),
    "size_px": pa.int32(),
    **dict.fromkeys(("density", "centre_x", "centre_y", "base_z", "angle_rad", "pixel_m"), pa.float64()),
}
_ENCODINGS = {"points": "BYTE_STREAM_SPLIT", "heights_m": "BYTE_STREAM_SPLIT", "pixels": "DELTA_BINARY_PACKED"}


def part_path(folder: Path, number: int) -> Path:
    return folder / f"part-{number:05}.parquet"


def write_part(path: Path, rows: Sequence[Row]) -> str:
    """Returns a digest of the values, which does not depend on how any version of Parquet encodes them."""
    digest, columns = hashlib.sha256(), {}
    for name in rows[0]:
        values = [row[name] for row in rows]
        if name in ARRAYS:
            columns[name] = list_column(values, ARRAYS[name][0])
            digest.update(columns[name].offsets.to_numpy())
            digest.update(columns[name].values.to_numpy())
        else:
            columns[name] = pa.array(values, _SCALARS.get(name, pa.string()))
            digest.update(orjson.dumps(values))
    encodings = {f"{name}.list.element": encoding for name, encoding in _ENCODINGS.items() if name in columns}
    table = pa.table(columns, metadata={"roofwright_training_format": str(FORMAT_VERSION)})
    pq.write_table(table, path, compression="zstd", use_dictionary=False, column_encoding=encodings or None)
    return digest.hexdigest()


def read_part(path: Path, split: str | None = None) -> list[Row]:
    try:
        with pq.ParquetFile(path) as file:
            table = file.read(use_threads=False)
    except (OSError, pa.ArrowException) as error:
        raise RoofwrightError(
            f"{path} cannot be read ({error}). Make the set again with `roofwright simulate`."
        ) from None
    if split:
        table = table.filter(pa.array([value == split for value in table["split"].to_pylist()]))
    columns = [
        [array.reshape(ARRAYS[name][1]) for array in arrays_of(table[name], ARRAYS[name][0])]
        if name in ARRAYS
        else table[name].to_pylist()
        for name in table.column_names
    ]
    return [dict(zip(table.column_names, values, strict=True)) for values in zip(*columns, strict=True)]


def read_joined(folders: Sequence[Path], part: int) -> list[Row]:
    """One part of several stages, side by side. A later stage's column replaces an earlier one's."""
    stages = [read_part(part_path(folder, part)) for folder in folders]
    return [{name: value for row in rows for name, value in row.items()} for rows in zip(*stages, strict=True)]


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        manifest = orjson.loads(path.read_bytes())
        version = int(manifest["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        raise RoofwrightError(f"There is no {path}. Make the training set with `roofwright simulate`.") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise RoofwrightError(f"{path} cannot be read ({error!r}). Delete its folder, and simulate again.") from None
    if version > FORMAT_VERSION:
        raise RoofwrightError(
            f"{folder} has format version {version}, and this Roofwright reads up to version {FORMAT_VERSION}. "
            "Upgrade Roofwright to open it."
        )
    return manifest


def check_replaceable(training: Path) -> None:
    """Refuse to write over a newer set, or over files that are not a set at all."""
    for folder in (training / stage for stage in (SHAPES, SCANS, OCCLUSIONS, SET)):
        if (folder / MANIFEST).exists():
            read_manifest(folder)
        elif folder.is_file() or any(folder.glob("*")):
            raise RoofwrightError(
                f"{folder} is in the way, and Roofwright did not make it. Move it, or name another folder."
            )


@contextmanager
def new_stage(folder: Path) -> Iterator[tuple[Path, Manifest]]:
    """An empty draft folder and a manifest to fill. They take the stage's place only once they are whole."""
    check_replaceable(folder.parent)
    draft, old = (folder.with_name(f".{folder.name}.{suffix}") for suffix in ("draft", "old"))
    if old.exists() and not folder.exists():
        old.rename(folder)  # the last run was killed between the two renames below
    for leftover in (draft, old):
        shutil.rmtree(leftover, ignore_errors=True)
    draft.mkdir(parents=True)
    manifest: Manifest = {"format_version": FORMAT_VERSION}
    try:
        yield draft, manifest
        write_json(draft / MANIFEST, manifest)
        if folder.exists():
            folder.rename(old)
        draft.rename(folder)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
