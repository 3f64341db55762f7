"""CityJSON as one document, and as a sequence."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path

from roofwright.export.job import Export
from roofwright.io.cityjson import city_objects, dumps, feature_line, header, header_line


def write_sequence(path: Path, export: Export) -> None:
    origin_m = export.origin_m
    with path.open("wb") as file:
        file.write(header_line(export.extent_m, export.reference.units_m, export.reference.epsg, origin_m))
        file.writelines(feature_line(each.id, each.attributes, each.shapes, origin_m) for each in export.buildings())


def write(path: Path, export: Export) -> None:
    """The vertices wait in a file of their own until the last object is written."""
    opening = dumps(header(export.extent_m, export.reference.units_m, export.reference.epsg, export.origin_m))
    origin_m, count = export.origin_m, 0
    with path.open("wb") as file, tempfile.TemporaryFile(dir=path.parent) as waiting:
        file.write(opening[:-1] + b',"CityObjects":{')
        for number, building in enumerate(export.buildings()):
            objects, vertices = city_objects(building.id, building.attributes, building.shapes, origin_m, count)
            file.write(b"," * bool(number) + dumps(objects)[1:-1])
            waiting.write(b"," * bool(count and len(vertices)) + dumps(vertices)[1:-1])
            count += len(vertices)
        file.write(b'},"vertices":[')
        waiting.seek(0)
        shutil.copyfileobj(waiting, file)
        file.write(b"]}\n")
