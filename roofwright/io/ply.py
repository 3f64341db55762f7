"""The vertices of a PLY file, as text or binary."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.io.header import CHUNK_POINTS, Chunk, Header, bounds_of, chunk_of, label_columns, rounding_step
from roofwright.io.locations import PEEK_BYTES, STREAM_BYTES, open_binary, read_at, size_of
from roofwright.io.text import decoded, read_lines, sample_lines

SUFFIXES = (".ply",)
BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}
TYPES |= {np.dtype(code).name: code for code in TYPES.values()}
COARSEST_M = 0.1  # single precision is coarser than this from about a million metres on
BOUNDS_SAMPLES = 64
END = "end_header"


@dataclass(frozen=True)
class _Layout:
    is_text: bool
    count: int
    row: np.dtype
    start: int  # the byte at which binary vertices begin
    others: frozenset[str]  # the elements, such as faces, that follow them

    @property
    def names(self) -> list[str]:
        return list(self.row.names or ())

    @property
    def axes(self) -> list[int]:
        return [self.names.index(axis) for axis in "xyz"]


def read_header(location: str) -> Header:
    """The bounds are those of a sample."""
    with _opened(location) as (file, layout):
        xyz = _sample(file, layout, BOUNDS_SAMPLES)
        step = rounding_step(xyz[:, :2]) if layout.is_text else _checked_step(location, layout, xyz)
        return Header(layout.count, bounds_of(xyz), step=step)


def is_mesh(location: str) -> bool:
    with _opened(location) as (_, layout):
        return "face" in layout.others


def sample_places(location: str, count: int) -> np.ndarray:
    with _opened(location) as (file, layout):
        return _sample(file, layout, count)[:, :2]


def read_chunks(location: str) -> Iterator[Chunk]:
    with _opened(location, STREAM_BYTES) as (file, layout):
        labels = label_columns(layout.names)
        for columns in _text_columns(location, layout) if layout.is_text else _binary_columns(file, layout):
            xyz = np.column_stack([columns[axis] for axis in layout.axes]).astype(np.float64)
            chunk = chunk_of(xyz, {label: columns[column] for label, column in labels.items()})
            _checked_step(location, layout, chunk.cloud.xyz)
            yield chunk


@contextmanager
def _opened(location: str, block_bytes: int = PEEK_BYTES) -> Iterator[tuple[BinaryIO, _Layout]]:
    with open_binary(location, block_bytes) as file:
        start = file.read(PEEK_BYTES)
        text, found, _ = decoded(start).partition(END)
        if not text.lstrip().lower().startswith("ply") or not found:
            raise RoofwrightError(
                f"{location}: there is no PLY header. Give the file the extension of its real format."
            )
        end = re.search(END.encode() + rb"[ \t]*\r?\n", start)
        try:
            yield file, _checked_size(_layout(text, end.end() if end else 0), size_of(file))
        except (KeyError, IndexError, ValueError) as error:
            raise RoofwrightError(
                f"{location}: this PLY file cannot be read ({error}). Copy it again, or export it again as points."
            ) from None


def _layout(text: str, start: int) -> _Layout:
    form, elements, fields = "", [], []
    for keyword, *words in filter(None, map(str.split, text.splitlines())):
        if keyword == "format":
            form = words[0]
        elif keyword == "element":
            elements.append((words[0], int(words[1])))
        elif keyword == "property" and len(elements) == 1:
            fields.append((words[-1].lower(), BYTE_ORDERS[form] + TYPES[words[0]]))
    if not elements or elements[0][0] != "vertex" or not {"x", "y", "z"} <= {name for name, _ in fields}:
        raise ValueError("it does not begin with vertices that have x, y and z")
    if form != "ascii" and not start:
        raise ValueError("its header does not end with a line of its own")
    others = frozenset(name for name, count in elements[1:] if count)
    return _Layout(form == "ascii", elements[0][1], np.dtype(fields), start, others)


def _checked_size(layout: _Layout, size: int) -> _Layout:
    if layout.is_text:
        if not 0 <= layout.count <= size // (2 * len(layout.names)):  # a digit and a space for each value
            raise ValueError(f"it ends after {size:,} bytes, which cannot hold {layout.count:,} vertices")
        return layout
    _check_count(layout, (size - layout.start) // layout.row.itemsize)
    return layout


def _check_count(layout: _Layout, held: int) -> None:
    if not 0 <= layout.count <= held:
        raise ValueError(f"it ends after {held:,} of {layout.count:,} vertices")
    if held > layout.count and not layout.others:
        raise ValueError(f"it holds {held:,} vertices, but its header says {layout.count:,}")


def _checked_step(location: str, layout: _Layout, xyz: np.ndarray) -> float:
    """The spacing to which single precision has rounded these points."""
    if layout.is_text or layout.row["x"].itemsize != 4 or not len(xyz):
        return 0.0
    if (step := float(np.spacing(np.float32(np.abs(xyz).max())))) > COARSEST_M:
        raise RoofwrightError(
            f"{location}: single precision has rounded the coordinates to {step} m. "
            "Export them as doubles, or about a local origin."
        )
    return float(np.spacing(np.float32(np.abs(xyz[:, :2]).max())))


def _binary_columns(file: BinaryIO, layout: _Layout) -> Iterator[Sequence[np.ndarray]]:
    file.seek(layout.start)
    for first in range(0, layout.count, CHUNK_POINTS):
        count = min(CHUNK_POINTS, layout.count - first)
        rows = np.frombuffer(file.read(count * layout.row.itemsize), layout.row, count)
        yield [rows[name] for name in layout.names]


def _text_columns(location: str, layout: _Layout) -> Iterator[Sequence[np.ndarray]]:
    held = 0
    for block, lines in enumerate(read_lines(location)):
        rows = _rows(lines, not block)
        if vertices := rows[: max(layout.count - held, 0)]:
            yield list(_table(layout, vertices).T)
        held += len(rows)
    _check_count(layout, held)


def _rows(lines: list[str], has_header: bool) -> list[str]:
    first = next(index for index, line in enumerate(lines) if END in line) + 1 if has_header else 0
    return list(filter(str.strip, lines[first:]))


def _table(layout: _Layout, rows: Sequence[str]) -> np.ndarray:
    table = np.loadtxt(rows, comments=None, ndmin=2)
    if table.shape[1] != len(layout.names):
        raise ValueError(f"its rows have {table.shape[1]} values, and its header names {len(layout.names)}")
    return table


def _sample(file: BinaryIO, layout: _Layout, count: int) -> np.ndarray:
    """(n, 3) vertices from all through the file. Text with faces cannot be told apart, so it gives its first."""
    points = [np.empty((0, 3))]
    if not layout.is_text:
        numbers = np.linspace(0, layout.count - 1, min(count, layout.count)).astype(np.int64).tolist()
        size = layout.row.itemsize
        rows = np.frombuffer(b"".join(read_at(file, layout.start + n * size, size) for n in numbers), layout.row)
        points.append(np.column_stack([rows[axis] for axis in "xyz"]))
    elif layout.others or size_of(file) <= PEEK_BYTES:
        lines = decoded(read_at(file, 0, PEEK_BYTES)).splitlines()
        if vertices := _rows(lines if size_of(file) <= PEEK_BYTES else lines[:-1], True)[: layout.count]:
            points.append(_table(layout, vertices)[:, layout.axes])
    else:
        for lines in sample_lines(file, count)[0]:
            with suppress(ValueError, IndexError):  # a part of the header
                points.append(_table(layout, _rows(lines, False)[-1:] or ["none"])[:, layout.axes])
    xyz = np.vstack(points)
    return xyz[np.isfinite(xyz).all(axis=1)]
