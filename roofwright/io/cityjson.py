"""Writing CityJSON 2.0: a header and features, which are the lines of a CityJSONSeq or the parts of one file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import orjson

from roofwright.geometry.solid import GRID_M, ROOF_SURFACE, SURFACE_NAMES, Solid

Json = dict[str, Any]

OUTLINE_LOD = "0"


@dataclass(frozen=True)
class Shape:
    """One part of a building at one level of detail, with attributes for each of its roof faces in order.

    At OUTLINE_LOD it is all parts, and `solid` holds level faces that close no volume.
    """

    part: int
    lod: str
    solid: Solid
    roof_attributes: Sequence[Json]


def origin_of(extent_m: Sequence[float] | None) -> list[float]:
    """Near the city, because some readers keep vertices in 32 bits."""
    return [*np.floor(extent_m[:2]).tolist(), 0.0] if extent_m else [0.0, 0.0, 0.0]


def header(
    extent_m: Sequence[float] | None,
    units_m: Sequence[float],
    epsg: int | None,
    origin_m: Sequence[float] | None = None,
) -> Json:
    """Vertices are whole steps of the solids' own grid in any unit, so that writing them rounds nothing."""
    metadata: Json = {}
    if extent_m:
        metadata["geographicalExtent"] = np.round(np.reshape(extent_m, (2, 3)) / units_m, 4).ravel()
    if epsg:
        metadata["referenceSystem"] = f"https://www.opengis.net/def/crs/EPSG/0/{epsg}"
    transform = {"scale": GRID_M / np.array(units_m), "translate": np.divide(origin_m or origin_of(extent_m), units_m)}
    return {"type": "CityJSON", "version": "2.0", "transform": transform, "metadata": metadata}


def header_line(
    extent_m: Sequence[float] | None,
    units_m: Sequence[float],
    epsg: int | None,
    origin_m: Sequence[float] | None = None,
) -> bytes:
    return dumps(header(extent_m, units_m, epsg, origin_m) | {"CityObjects": {}, "vertices": []}) + b"\n"


def feature_line(
    building_id: str, attributes: Mapping[str, Any], shapes: Sequence[Shape], origin_m: Sequence[float]
) -> bytes:
    objects, vertices = city_objects(building_id, attributes, shapes, origin_m)
    return dumps({"type": "CityJSONFeature", "id": building_id, "CityObjects": objects, "vertices": vertices}) + b"\n"


def with_origin(lines: bytes, old_m: Sequence[float], new_m: Sequence[float]) -> bytes:
    """Feature lines as they would have been written for another origin. Only their vertices, at the end, are read."""
    if not (steps := np.rint(np.subtract(old_m, new_m) / GRID_M).astype(np.int64)).any():
        return lines
    parts = [line.rpartition(b'"vertices":') for line in lines.split(b"\n")[:-1]]
    moved = (np.array(orjson.loads(text[:-1]), np.int64).reshape(-1, 3) + steps for _, _, text in parts)
    return b"".join(b"%b%b%b}\n" % (*part[:2], dumps(each)) for part, each in zip(parts, moved, strict=True))


def city_objects(
    building_id: str, attributes: Mapping[str, Any], shapes: Sequence[Shape], origin_m: Sequence[float], first: int = 0
) -> tuple[Json, np.ndarray]:
    """A Building that holds its solids itself or through BuildingParts, and its vertices, numbered from `first`."""
    building: Json = {"type": "Building", "attributes": attributes}
    objects = {building_id: building}
    if not shapes:
        building["geometry"] = []
        return objects, np.empty((0, 3), np.int64)
    vertices, solids = _shared_vertices([shape.solid for shape in shapes], origin_m)
    parts: dict[int, list[Json]] = {}
    for shape, solid in zip(shapes, solids, strict=True):
        numbered = replace(solid, indices=solid.indices + first) if first else solid
        parts.setdefault(shape.part, []).append(_geometry(numbered, shape))
    if len(parts) == 1:
        (building["geometry"],) = parts.values()
    else:
        building["children"] = [f"{building_id}~part{part + 1}" for part in parts]
        for name, geometry in zip(building["children"], parts.values(), strict=True):
            objects[name] = {"type": "BuildingPart", "parents": [building_id], "geometry": geometry}
    return objects, vertices


def dumps(value: object) -> bytes:
    """JSON of anything that an attribute can be."""
    options = orjson.OPT_SERIALIZE_NUMPY
    return orjson.dumps(value, default=lambda odd: odd.hex() if isinstance(odd, bytes) else str(odd), option=options)


def _shared_vertices(solids: Sequence[Solid], origin_m: Sequence[float]) -> tuple[np.ndarray, Sequence[Solid]]:
    """Integer vertices without repeats, and the solids numbered to match."""
    vertices = np.rint((np.vstack([solid.vertices for solid in solids]) - origin_m) / GRID_M).astype(np.int64)
    if len(solids) == 1:
        return vertices, solids
    vertices, slots = np.unique(vertices, axis=0, return_inverse=True)
    slots_of = np.split(slots.ravel(), np.cumsum([len(solid.vertices) for solid in solids[:-1]]))
    return np.ascontiguousarray(vertices), [
        Solid(vertices, slot[solid.indices], solid.ring_starts, solid.face_starts, solid.surfaces)
        for solid, slot in zip(solids, slots_of, strict=True)
    ]


def _geometry(solid: Solid, shape: Shape) -> Json:
    """Ground and walls share one semantic surface each; every roof face has its own."""
    if shape.lod == OUTLINE_LOD:
        return {"type": "MultiSurface", "lod": shape.lod, "boundaries": solid.faces}
    surfaces = [{"type": name} for name in SURFACE_NAMES[:ROOF_SURFACE]]
    surfaces += [{"type": SURFACE_NAMES[ROOF_SURFACE], **attributes} for attributes in shape.roof_attributes]
    roofs: Iterator[int] = iter(range(ROOF_SURFACE, len(surfaces)))
    values = [next(roofs) if surface == ROOF_SURFACE else surface for surface in solid.surfaces.tolist()]
    semantics = {"surfaces": surfaces, "values": [values]}
    return {"type": "Solid", "lod": shape.lod, "boundaries": [solid.faces], "semantics": semantics}
