"""CityJSON 1.0 to 2.0, whole or as a sequence of features."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.io.shapes.model import DAMAGED, Faces, Model, metres_per_unit, model_of

Json = dict[str, Any]
# How many levels of lists stand above the faces.
NESTING = {"MultiSurface": 0, "CompositeSurface": 0, "Solid": 1, "MultiSolid": 2, "CompositeSolid": 2}
_MALFORMED = (AttributeError, KeyError, TypeError, ValueError)


def read_cityjson(path: Path) -> Iterator[Model]:
    document = _parse(path.read_bytes(), str(path), "CityJSON")
    yield from _models(document, document, path)


def read_cityjson_sequence(path: Path) -> Iterator[Model]:
    with path.open("rb") as file:
        encoding = json.detect_encoding(file.read(4))
    header = None
    with path.open(encoding=encoding, errors="replace") as file:
        for number, line in enumerate(file, 1):
            if line := line.strip("\x1e \t\r\n"):
                document = _parse(line, f"Line {number} of {path}", "CityJSONFeature" if header else "CityJSON")
                header = header or document
                yield from _models(document, header, path)
    if header is None:
        raise RoofwrightError(f"{path} is empty. Export the city model again.")


def _parse(text: bytes | str, where: str, wanted: str) -> Json:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RoofwrightError(
            f"{where} is not valid JSON in UTF-8 ({error}). Export it again, and name it .jsonl if it is a sequence."
        ) from error
    if not isinstance(document, dict) or document.get("type") != wanted:
        raise RoofwrightError(f'{where} is not of type "{wanted}". Give a CityJSON or CityJSONSeq file.')
    return document


def _models(document: Json, header: Json, path: Path) -> Iterator[Model]:
    try:
        transform = header.get("transform") or {"scale": 1, "translate": 0}
        vertices = np.array(document.get("vertices", []), dtype=np.float64).reshape(-1, 3)
        units = metres_per_unit((header.get("metadata") or {}).get("referenceSystem"), path)
        vertices = (vertices * transform["scale"] + transform["translate"]) * units
        objects = document.get("CityObjects", {})
        buildings = {name: item for name, item in objects.items() if item["type"] in ("Building", "BuildingPart")}
    except _MALFORMED as error:
        raise RoofwrightError(
            f"{path} has a damaged transform, vertex or object ({error}). Check it with a CityJSON validator."
        ) from error
    for name, item in buildings.items():
        try:
            has_parts = any(child in buildings for child in item.get("children") or ())
            for number, faces in enumerate(_solids(item) or ([] if has_parts else [[]])):
                yield model_of(f"{name}/{number}" if number else name, _root(name, buildings), vertices, faces)
        except _MALFORMED:
            yield Model(name, name, problem=DAMAGED)


def _solids(item: Json) -> list[Faces]:
    """Those of the most detailed LoD2 geometry. Loose surfaces count as one, if there is no true solid."""
    usable = [
        geometry
        for geometry in item.get("geometry") or ()
        if geometry["type"] in NESTING and str(geometry["lod"]).startswith("2")
    ]
    if not usable:
        return []
    best = max(usable, key=lambda geometry: (float(geometry["lod"]), NESTING[geometry["type"]]))
    solids = best["boundaries"]
    for _ in range(2 - NESTING[best["type"]]):
        solids = [solids]
    return [shells[0] for shells in solids if shells]  # further shells are cavities, which no scan sees


def _root(name: str, buildings: dict[str, Json]) -> str:
    seen = {name}
    while (parents := buildings[name].get("parents")) and parents[0] in buildings and parents[0] not in seen:
        name = parents[0]
        seen.add(name)
    return name
