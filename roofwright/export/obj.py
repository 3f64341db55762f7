"""Wavefront OBJ: solids as triangles with a material for each kind of surface, and roofs as lines."""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import quote

import numpy as np

from roofwright.export.buildings import wireframes_of
from roofwright.export.job import Export
from roofwright.export.triangles import mesh_of
from roofwright.geometry.render import SURFACE_COLOURS
from roofwright.geometry.solid import SURFACE_NAMES
from roofwright.geometry.wireframe import EDGE_KINDS

# A space ends a name, a # starts a comment, and a backslash joins two lines.
NOT_IN_A_NAME = re.compile(r"[\s#\\%\x00-\x1f\x7f]")


def write(path: Path, export: Export) -> None:
    materials = path.with_name(re.sub(r"[^\w.-]", "_", path.stem) + ".mtl")
    colours = (SURFACE_COLOURS / 255).round(3).tolist()
    lines = (f"newmtl {name}\nKd {r} {g} {b}\n" for name, (r, g, b) in zip(SURFACE_NAMES, colours, strict=True))
    materials.write_text("".join(lines), encoding="ascii")
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"{_comments(export)}mtllib {materials.name}\n")
        written = 0
        for buildings in map(export.buildings_of, export.batches()):
            mesh = mesh_of([building.solid for building in buildings])
            triangles, surfaces, starts = mesh.triangles + written + 1, mesh.surfaces, mesh.triangle_starts
            for index, building in enumerate(buildings):
                vertices = mesh.solid.vertices[mesh.vertex_starts[index] : mesh.vertex_starts[index + 1]]
                file.write(f"o {obj_name(building.id)}\n{_vertices(vertices, export)}")
                own = slice(starts[index], starts[index + 1])
                for kind, name in enumerate(SURFACE_NAMES):
                    file.write(f"usemtl {name}\n{_lines('f %d %d %d', triangles[own][surfaces[own] == kind])}")
            written += len(mesh.solid.vertices)


def write_wireframes(path: Path, export: Export) -> None:
    """An object for each building, with its edges grouped by kind."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(_comments(export))
        written = 0
        for batch in export.selection:
            for building_id, wireframe in wireframes_of(batch).items():
                file.write(f"o {obj_name(building_id)}\n{_vertices(wireframe.corners, export)}")
                for kind in np.unique(wireframe.kinds):
                    edges = wireframe.edges[wireframe.kinds == kind] + written + 1
                    file.write(f"g {EDGE_KINDS[kind]}\n{_lines('l %d %d', edges)}")
                written += len(wireframe.corners)


def obj_name(text: str) -> str:
    """Escaped as in a URL, where it must be."""
    return NOT_IN_A_NAME.sub(lambda match: quote(match[0], safe=""), text)


def _comments(export: Export) -> str:
    lines = ["Made by Roofwright. Z is up.", f"crs {' '.join(export.reference.name.split())}"]
    if export.options.local:
        origin = np.divide(export.origin_m, export.reference.units_m).round(export.decimals)
        lines += [
            "Vertices are metres from this point, which is in the CRS's units:",
            "origin {} {} {}".format(*origin),
        ]
    return "".join(f"# {line}\n" for line in lines)


def _vertices(points_m: np.ndarray, export: Export) -> str:
    points = points_m - export.origin_m if export.options.local else points_m / export.reference.units_m
    return _lines("v" + f" %.{export.decimals}f" * 3, points)


def _lines(layout: str, rows: np.ndarray) -> str:
    return f"{layout}\n" * len(rows) % tuple(rows.ravel().tolist())
