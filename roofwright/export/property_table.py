"""Attributes as a table of glTF's extension EXT_structural_metadata, which 3D Tiles clients style and pick by."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from roofwright.export.buildings import NO_ATTRIBUTES, Building, as_text
from roofwright.export.gltf import Gltf
from roofwright.io.cityjson import Json
from roofwright.store.snapshot import Snapshot

CLASS = "building"
NO_NUMBER = -1e300
EXACT_INTEGERS = 2**53  # beyond this, a browser's numbers drop digits


def numeric_columns(snapshot: Snapshot) -> dict[str, bool]:
    """Whether each column holds numbers. It is settled for the whole city, so that one style serves every tile."""
    too_long = snapshot.integers_beyond(-EXACT_INTEGERS, EXACT_INTEGERS)
    return {
        field.name: (pa.types.is_integer(field.type) or pa.types.is_floating(field.type)) and field.name not in too_long
        for field in snapshot.schema
    }


def property_table(gltf: Gltf, buildings: Sequence[Building], numeric: Mapping[str, bool]) -> Json:
    """A column that holds nothing is declared, and left out of the table."""
    columns: dict[str, list[Any]] = {"building_id": [building.id for building in buildings]}
    for name in numeric:
        if name not in NO_ATTRIBUTES:
            columns[name] = [building.attributes.get(name) for building in buildings]
    declared, stored = {}, {}
    for (name, values), identifier in zip(columns.items(), identifiers(list(columns)), strict=True):
        kind, views = _numbers(gltf, values) if numeric[name] else _texts(gltf, values)
        declared[identifier] = {"name": name, **kind}
        if views:
            stored[identifier] = views
    return {
        "schema": {"id": "roofwright", "classes": {CLASS: {"properties": declared}}},
        "propertyTables": [{"class": CLASS, "count": len(buildings), "properties": stored}],
    }


def identifiers(names: Sequence[str]) -> list[str]:
    """Each another, in the ASCII letters, digits and underscores that the extension allows."""
    found: list[str] = []
    for name in names:
        identifier = re.sub(r"[^A-Za-z0-9_]|^(?=\d|$)", "_", name)
        while identifier in found or (identifier != name and identifier in names):
            identifier += "_"
        found.append(identifier)
    return found


def _numbers(gltf: Gltf, values: Sequence[Any]) -> tuple[Json, Json]:
    numbers = np.array([NO_NUMBER if value is None or not math.isfinite(value) else value for value in values], "<f8")
    kind = {"type": "SCALAR", "componentType": "FLOAT64", "noData": NO_NUMBER}
    return kind, {"values": gltf.add_view(numbers)} if (numbers != NO_NUMBER).any() else {}


def _texts(gltf: Gltf, values: Sequence[Any]) -> tuple[Json, Json]:
    texts = [b"" if value is None else as_text(value).encode() for value in values]
    kind, offsets = {"type": "STRING", "noData": ""}, np.cumsum([0, *map(len, texts)]).astype("<u4")
    if not any(texts):
        return kind, {}
    return kind, {"values": gltf.add_view(b"".join(texts)), "stringOffsets": gltf.add_view(offsets)}
