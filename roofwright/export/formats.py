"""The formats, and how a file's name tells them. Loading this loads none of their writers."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from roofwright.errors import RoofwrightError


@dataclass(frozen=True)
class Format:
    """`writer` is a function of this package, as module:name.

    Only a format with attributes holds buildings without a solid, since no other could say what they are.
    """

    title: str
    writer: str
    suffixes: tuple[str, ...] = ()
    has_attributes: bool = True


FORMATS = {
    "cityjson": Format("CityJSON 2.0", "cityjson:write", (".json", ".cityjson")),
    "cityjsonseq": Format("CityJSONSeq 2.0", "cityjson:write_sequence", (".jsonl",)),
    "citygml": Format("CityGML 2.0", "citygml:write", (".gml", ".xml", ".citygml")),
    "geopackage": Format("GeoPackage", "geopackage:write", (".gpkg",)),
    "geoparquet": Format("GeoParquet 1.1", "geoparquet:write", (".parquet", ".geoparquet")),
    "obj": Format("OBJ", "obj:write", (".obj",), has_attributes=False),
    "glb": Format("GLB", "glb:write", (".glb",)),
    "3dtiles": Format("3D Tiles 1.1", "tiles3d:write"),
    "wireframe": Format("wireframe OBJ", "obj:write_wireframes", has_attributes=False),
}


def format_of(path: Path) -> str:
    for name, each in FORMATS.items():
        if path.suffix.lower() in each.suffixes:
            return name
    suffixes = ", ".join(each.suffixes[0] for each in FORMATS.values() if each.suffixes)
    raise RoofwrightError(
        f"The name {path} does not tell a format. End it in one of {suffixes}, or pass --format: {', '.join(FORMATS)}."
    )
