"""Wireframes as Wavefront OBJ: `v` rows for corners and `l` rows for edges."""

from __future__ import annotations

import math
import os
from itertools import pairwise
from pathlib import Path

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.geometry.wireframe import EAVE, EDGE_KINDS, Wireframe
from roofwright.io.text import read_text


def write_wireframe(path: str | os.PathLike[str], wireframe: Wireframe, grouped: bool = True) -> None:
    """Edges are grouped by kind, under `g ridge`, `g eave` and so on, unless the kinds are not known."""
    rows = [f"v {x:.4f} {y:.4f} {z:.4f}" for x, y, z in wireframe.corners.tolist()]
    for kind in np.unique(wireframe.kinds):
        rows += [f"g {EDGE_KINDS[kind]}"] if grouped else []
        rows += [f"l {a + 1} {b + 1}" for a, b in wireframe.edges[wireframe.kinds == kind].tolist()]
    Path(path).write_text("".join(f"{row}\n" for row in rows), encoding="ascii")


def read_wireframe(path: Path) -> Wireframe:
    """Each edge once, however often it is listed. An edge in no group named after a kind is taken for an eave."""
    corners: list[list[float]] = []
    edges: dict[tuple[int, int], int] = {}
    kind, has_faces = EAVE, False
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        keyword, *values = line.partition("#")[0].split() or [""]
        try:
            if keyword == "v":
                corners.append(_corner(values))
            elif keyword == "l":
                chain = [_index(value, len(corners)) for value in values]
                edges |= {(min(pair), max(pair)): kind for pair in pairwise(chain) if pair[0] != pair[1]}
        except ValueError:
            raise RoofwrightError(
                f"{path}: line {number} ({line.strip()[:60]!r}) is not valid OBJ. "
                "Write corners as 'v x y z' and edges as 'l a b', counting corners from 1."
            ) from None
        if keyword == "g":
            kind = EDGE_KINDS.index(values[0]) if values and values[0] in EDGE_KINDS else EAVE
        has_faces |= keyword == "f"
    if has_faces and not edges:
        raise RoofwrightError(f"{path}: this is a mesh, with faces and no edges. Export its roof edges as 'l' rows.")
    if (highest := max((b for _, b in edges), default=-1)) >= len(corners):
        raise RoofwrightError(
            f"{path}: an edge ends at corner {highest + 1}, but there are only {len(corners)}. Export the file again."
        )
    return Wireframe(
        np.array(corners, dtype=np.float64).reshape(-1, 3),
        np.array(list(edges), dtype=np.int64).reshape(-1, 2),
        np.array(list(edges.values()), dtype=np.uint8),
    )


def _corner(values: list[str]) -> list[float]:
    corner = [float(value) for value in values[:3]]
    if len(corner) < 3 or not all(map(math.isfinite, corner)):
        raise ValueError
    return corner


def _index(value: str, corners_so_far: int) -> int:
    """OBJ counts from 1, or back from the latest corner."""
    number = int(value.partition("/")[0])
    if number == 0 or number < -corners_so_far:
        raise ValueError
    return number - 1 if number > 0 else corners_so_far + number
