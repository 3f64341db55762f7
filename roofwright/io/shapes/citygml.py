"""CityGML 1.0 to 3.0, read one building at a time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.io.shapes.model import DAMAGED, Model, metres_per_unit, model_of

CHUNK_BYTES = 1 << 20
LINK = "{http://www.w3.org/1999/xlink}href"
POLYGONS = ("Polygon", "PolygonPatch", "Triangle", "Rectangle")
# What a building holds besides its own shell.
NOT_THE_SHELL = ("BuildingPart", "BuildingInstallation", "Room", "BuildingRoom", "Storey", "BuildingUnit")


def read_citygml(path: Path) -> Iterator[Model]:
    builder = _Buildings(path)
    parser = XMLParser(target=builder)
    numbers = count(1)
    try:
        with path.open("rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                parser.feed(chunk)
                yield from builder.take(numbers)
        parser.close()
    except (ParseError, LookupError, ValueError) as error:
        raise RoofwrightError(f"{path} is not well-formed XML ({error}). Export it again as CityGML.") from error
    yield from builder.take(numbers)


class _Buildings(TreeBuilder):
    """Keeps only finished buildings, so that a file need not fit in memory. Tags lose their namespaces."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.open: list[Element] = []
        self.finished: list[Element] = []
        self.reference_system: str | None = None

    def doctype(self, name: str, public_id: str, system_id: str) -> None:
        # Entities can expand without bound or name other files. They need a DOCTYPE, which CityGML never has.
        raise RoofwrightError(f"{self.path} has a DOCTYPE, which is not safe to read. Delete that declaration.")

    def start(self, tag: str, attributes: dict[str, str]) -> Element:  # type: ignore[override]
        name = tag.rpartition("}")[2]
        if not self.open and name not in ("CityModel", "FeatureCollection", "Building"):
            raise RoofwrightError(f"{self.path} starts with <{name}>, not <CityModel>. Give a CityGML file.")
        self.reference_system = self.reference_system or attributes.get("srsName")
        self.open.append(super().start(name, attributes))
        return self.open[-1]

    def end(self, tag: str) -> Element:
        element = super().end(tag.rpartition("}")[2])
        self.open.pop()
        if element.tag == "Building":
            self.finished.append(element)
        if len(self.open) == 1 and self.open[0].tag != "Building":
            self.open[0].remove(element)
        return element

    def take(self, numbers: Iterator[int]) -> Iterator[Model]:
        finished, self.finished = self.finished, []
        for building in finished:
            name = _identifier(building) or f"{self.path.stem}/{next(numbers)}"
            yield from _models(building, name, metres_per_unit(self.reference_system, self.path))


def _models(building: Element, name: str, units: tuple[float, float, float]) -> Iterator[Model]:
    targets = {f"#{_identifier(element)}": element for element in building.iter()}
    parts = list(building.iter("BuildingPart"))
    for number, part in enumerate([building, *parts]):
        part_name = _identifier(part) or (f"{name}/{number}" if number else name)
        try:
            polygons = _shell(part, targets)
            rings = [[_ring(ring) for ring in polygon.iter("LinearRing")] for polygon in polygons]
            vertices = np.vstack([np.empty((0, 3)), *(ring for polygon in rings for ring in polygon)]) * units
        except (KeyError, ValueError, RecursionError):
            yield Model(part_name, name, problem=DAMAGED)
            continue
        indices = count()
        faces = [[[next(indices) for _ in ring] for ring in polygon] for polygon in rings]
        if faces or number or not parts:
            yield model_of(part_name, name, vertices, faces)


def _shell(part: Element, targets: dict[str, Element]) -> list[Element]:
    """The polygons of the LoD2 solid, or else those of the LoD2 surfaces."""
    for wanted in ("lod2Solid", "lod2MultiSurface"):
        seen: set[Element] = set()
        polygons = [polygon for owner in _own(part, wanted) for polygon in _polygons(owner, targets, seen)]
        if polygons:
            return polygons
    return []


def _own(element: Element, tag: str) -> Iterator[Element]:
    for child in element:
        if child.tag == tag:
            yield child
        elif child.tag not in NOT_THE_SHELL:
            yield from _own(child, tag)


def _polygons(element: Element, targets: dict[str, Element], seen: set[Element]) -> Iterator[Element]:
    """Links are followed within the building only, and each element once."""
    if element in seen:
        return
    seen.add(element)
    if element.tag in POLYGONS:
        yield element
    else:
        for child in [targets[element.attrib[LINK]]] if LINK in element.attrib else element:
            yield from _polygons(child, targets, seen)


def _ring(ring: Element) -> np.ndarray:
    text = " ".join(child.text or "" for child in ring.iter() if child.tag in ("posList", "pos", "coordinates"))
    return np.array(text.replace(",", " ").split(), dtype=np.float64).reshape(-1, 3)


def _identifier(element: Element) -> str | None:
    return next((value for key, value in element.attrib.items() if key.endswith("}id")), None)
