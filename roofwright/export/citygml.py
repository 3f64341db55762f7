"""CityGML 2.0, one building at a time."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from roofwright.export.buildings import Building, as_text, surfaces_of
from roofwright.export.job import Export
from roofwright.geometry.solid import SURFACE_NAMES, Solid
from roofwright.io.cityjson import OUTLINE_LOD, Shape
from roofwright.io.crs import Reference

OPENING = """\
<?xml version="1.0" encoding="UTF-8"?>
<core:CityModel xmlns:core="http://www.opengis.net/citygml/2.0" xmlns:gml="http://www.opengis.net/gml"
  xmlns:bldg="http://www.opengis.net/citygml/building/2.0" xmlns:gen="http://www.opengis.net/citygml/generics/2.0"
  xmlns:xlink="http://www.w3.org/1999/xlink" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
  xsi:schemaLocation="
    http://www.opengis.net/citygml/building/2.0 http://schemas.opengis.net/citygml/building/2.0/building.xsd
    http://www.opengis.net/citygml/generics/2.0 http://schemas.opengis.net/citygml/generics/2.0/generics.xsd">
"""
# From the code list in the standard's annex. Every other roof is a combination of forms.
ROOF_CODES = {
    "flat": 1000,
    "multi_flat": 1000,
    "shed": 1010,
    "gable": 1030,
    "hip": 1040,
    "mansard": 1060,
    "pyramid": 1070,
}
COMBINED_ROOF = 1130
ATTRIBUTE_KINDS = {int: "int", float: "double", dt.date: "date"}
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
NOT_IN_A_NAME = re.compile(r"[^A-Za-z0-9._-]|_(?=x)")
# No escaped id holds this, so the ids of parts and faces cannot clash with any building's.
WITHIN = "_x_"
# The schema sets integers no limit, but citygml4j, and so most programs that read CityGML, keep 32 bits of them.
INTEGER_RANGE = (-(2**31), 2**31 - 1)


def write(path: Path, export: Export) -> None:
    name = srs_name(export.reference)
    srs = f' srsName="{name}" srsDimension="3"' if name else ' srsDimension="3"'
    low, high = _positions(np.reshape(export.extent_m, (2, 3)), export)
    too_long = export.selection.snapshot.integers_beyond(*INTEGER_RANGE)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(OPENING)
        file.write(f"<gml:boundedBy><gml:Envelope{srs}><gml:lowerCorner>{low}</gml:lowerCorner>")
        file.write(f"<gml:upperCorner>{high}</gml:upperCorner></gml:Envelope></gml:boundedBy>\n")
        for building in export.buildings():
            file.write("\n".join(_building(building, export, srs, too_long)) + "\n")
        file.write("</core:CityModel>\n")


def srs_name(reference: Reference) -> str | None:
    if not (crs := reference.crs) or not (epsg := reference.epsg):
        return None
    if crs.axis_info[0].direction == "north" and crs.axis_info[1].direction == "east":
        return f"EPSG:{epsg}"  # a URN would promise the northing first, and this form by custom means x, y
    codes = [each.to_epsg() for each in crs.sub_crs_list] if not crs.to_epsg() else []
    if codes and all(codes):
        return "urn:ogc:def:crs," + ",".join(f"crs:EPSG::{code}" for code in codes)
    return f"urn:ogc:def:crs:EPSG::{epsg}"


def gml_id(text: str) -> str:
    """A valid XML name, another for each text, and the text itself where it can be."""
    name = NOT_IN_A_NAME.sub(lambda match: f"_x{ord(match[0]):X}_", text)
    return name if name[:1].isalpha() else f"_{name}"


def _building(building: Building, export: Export, srs: str, too_long: Collection[str]) -> Iterator[str]:
    name, attributes = gml_id(building.id), building.attributes
    yield f'<core:cityObjectMember><bldg:Building gml:id="{name}"><gml:name>{_text(building.id)}</gml:name>'
    yield from _generic({"building_id": building.id} | attributes, too_long)
    if "roof_type" in attributes:
        yield f"<bldg:roofType>{ROOF_CODES.get(attributes['roof_type'], COMBINED_ROOF)}</bldg:roofType>"
    if "height_m" in attributes:
        yield f'<bldg:measuredHeight uom="m">{attributes["height_m"]}</bldg:measuredHeight>'
    parts = sorted({shape.part for shape in building.shapes})
    if len(parts) == 1:
        yield from _geometry(name, building.shapes, export, srs)
    else:
        for part in parts:
            part_name = f"{name}{WITHIN}part{part + 1}"
            yield f'<bldg:consistsOfBuildingPart><bldg:BuildingPart gml:id="{part_name}">'
            yield from _geometry(part_name, [shape for shape in building.shapes if shape.part == part], export, srs)
            yield "</bldg:BuildingPart></bldg:consistsOfBuildingPart>"
    yield "</bldg:Building></core:cityObjectMember>"


def _geometry(name: str, shapes: Sequence[Shape], export: Export, srs: str) -> Iterator[str]:
    """CityGML has room for one solid of LoD1, which takes the finest, and gives semantic surfaces to LoD2 alone."""
    finest = {shape.lod[0]: shape for shape in shapes}
    if shape := finest.get(OUTLINE_LOD):
        surface = f"<gml:MultiSurface{srs}>{''.join(_members(shape.solid, export))}</gml:MultiSurface>"
        yield f"<bldg:lod0FootPrint>{surface}</bldg:lod0FootPrint>"
    if shape := finest.get("1"):
        yield _solid(1, srs, _members(shape.solid, export))
    if shape := finest.get("2"):
        faces = [f"{name}{WITHIN}face{number}" for number in range(1, len(shape.solid.surfaces) + 1)]
        yield _solid(2, srs, [f'<gml:surfaceMember xlink:href="#{face}"/>' for face in faces])
        for face, rings, (kind, attributes) in zip(faces, _rings(shape.solid, export), surfaces_of(shape), strict=True):
            yield (
                f"<bldg:boundedBy><bldg:{SURFACE_NAMES[kind]}>{''.join(_generic(attributes))}<bldg:lod2MultiSurface>"
                f'<gml:MultiSurface{srs}><gml:surfaceMember><gml:Polygon gml:id="{face}">{rings}</gml:Polygon>'
                "</gml:surfaceMember></gml:MultiSurface>"
                f"</bldg:lod2MultiSurface></bldg:{SURFACE_NAMES[kind]}></bldg:boundedBy>"
            )


def _solid(level: int, srs: str, members: list[str]) -> str:
    return (
        f"<bldg:lod{level}Solid><gml:Solid{srs}><gml:exterior><gml:CompositeSurface>{''.join(members)}"
        f"</gml:CompositeSurface></gml:exterior></gml:Solid></bldg:lod{level}Solid>"
    )


def _members(solid: Solid, export: Export) -> list[str]:
    polygons = (f"<gml:Polygon>{rings}</gml:Polygon>" for rings in _rings(solid, export))
    return [f"<gml:surfaceMember>{polygon}</gml:surfaceMember>" for polygon in polygons]


def _rings(solid: Solid, export: Export) -> Iterator[str]:
    """The content of each face's polygon."""
    positions = _positions(solid.vertices, export)
    for face in solid.faces:
        yield "".join(
            f'<gml:{side}><gml:LinearRing><gml:posList srsDimension="3">'
            f"{' '.join([positions[index] for index in (*ring, ring[0])])}</gml:posList></gml:LinearRing></gml:{side}>"
            for side, ring in zip(["exterior", *["interior"] * (len(face) - 1)], face, strict=True)
        )


def _positions(points_m: np.ndarray, export: Export) -> list[str]:
    layout = " ".join([f"%.{export.decimals}f"] * 3)
    return [layout % tuple(point) for point in (points_m / export.reference.units_m).tolist()]


def _generic(attributes: Mapping[str, object], too_long: Collection[str] = ()) -> Iterator[str]:
    for name, value in attributes.items():
        if value is None or (isinstance(value, float) and not math.isfinite(value)):
            continue
        kind = "string" if name in too_long else ATTRIBUTE_KINDS.get(type(value), "string")
        quoted = quoteattr(NOT_XML.sub("\ufffd", name))
        yield f"<gen:{kind}Attribute name={quoted}><gen:value>{_text(as_text(value))}</gen:value></gen:{kind}Attribute>"


def _text(text: str) -> str:
    """XML 1.0 has no way at all to write most control characters."""
    return escape(NOT_XML.sub("\ufffd", text), {"\r": "&#13;"})
