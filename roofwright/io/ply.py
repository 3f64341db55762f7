"""The vertices of a PLY file, as text or binary."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.io.text import read_bytes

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


def read_ply(path: Path) -> np.ndarray:
    """(n, 3) x, y and z."""
    data = read_bytes(path).removeprefix(b"\xef\xbb\xbf")
    end = re.search(rb"end_header[ \t]*\r?\n", data)
    if not data.startswith(b"ply") or not end:
        raise RoofwrightError(f"{path}: there is no PLY header. Give the file the extension of its real format.")
    try:
        form, count, layout = _header(data[: end.start()].decode("latin-1"))
        xyz = _vertices(data[end.end() :], form, count, layout)
    except (KeyError, IndexError, ValueError) as error:
        raise RoofwrightError(f"{path}: this PLY file cannot be read ({error}). Export it again, as points.") from error
    single = form != "ascii" and layout["x"].itemsize == 4
    if single and len(xyz) and (step_m := np.spacing(np.float32(np.abs(xyz).max()))) > COARSEST_M:
        raise RoofwrightError(
            f"{path}: single precision has rounded the coordinates to {step_m} m. "
            "Export them as doubles, or about a local origin."
        )
    return xyz


def _header(text: str) -> tuple[str, int, np.dtype]:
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
    return form, elements[0][1], np.dtype(fields)


def _vertices(body: bytes, form: str, count: int, layout: np.dtype) -> np.ndarray:
    names = list(layout.names or ())
    values = body.split() if form == "ascii" else []
    held = len(values) // len(names) if form == "ascii" else len(body) // layout.itemsize
    if not 0 <= count <= held:
        raise ValueError(f"it ends after {held:,} of {count:,} vertices")
    if form == "ascii":
        table = np.array(values[: count * len(names)], dtype=np.float64).reshape(count, len(names))
        return table[:, [names.index(axis) for axis in "xyz"]]
    rows = np.frombuffer(body, layout, count)
    return np.column_stack([rows[axis] for axis in "xyz"]).astype(np.float64)
