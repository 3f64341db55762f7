"""What a city is made from, as `roofwright.json` holds it.

Fields may be added, with defaults, but never changed. A new one needs a new version, since older code cannot read it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from roofwright.io.crs import Reference
from roofwright.io.header import Header
from roofwright.reconstruct.settings import Settings

FORMAT_VERSION = 5

Box = tuple[float, float, float, float]  # x0, y0, x1, y1


@dataclass(frozen=True)
class Recipe:
    """What the user asked for. Paths are absolute, and inputs and footprints may be URLs."""

    inputs: tuple[str, ...]
    footprints: str | None = None
    id_column: str | None = None
    crs: str | None = None
    ignore_classes: bool = False
    method: str = "auto"
    settings: Settings = Settings()  # noqa: RUF009  (it is frozen)
    model: str | None = None  # where the network's weights come from, if not the city's own champion
    device: str = "auto"
    layer: str | None = None
    footprints_encoding: str | None = None
    footprints_shift_m: tuple[float, float] | None = None
    units_m: tuple[float, float] | None = None  # of the plan and of the heights
    target_crs: str | None = None
    building_classes: tuple[int, ...] | None = None
    ground_classes: tuple[int, ...] | None = None
    pdal_pipeline: str | None = None
    complete: bool = False
    completion_model: str | None = None
    segmentation_model: str | None = None
    whole_footprints: bool = False  # or else a solid leaves out the open ground in its footprint
    terrain: str | None = None  # a raster of the bare ground, or a folder or zip file of them
    survey_dates: tuple[tuple[str, str], ...] = ()  # an input, or "" for all of them, and its date in ISO form
    build_unmapped: bool = False  # the roofs that have no footprint
    height_column: str | None = None
    height_unit_m: float | None = None
    storeys_column: str | None = None
    storey_m: float | None = None


@dataclass(frozen=True)
class Cell:
    """A part of a large file, which would be the tile `of`. Its `box`, in metres, holds its west and south edges."""

    of: str
    box: Box


@dataclass(frozen=True)
class Source:
    """A tile's file as it was when last seen. `bounds` are its header's, in metres; `error` says why it is unusable.

    `reference` is that of its points, if it is not the city's. `header` saves opening the file again. `date`
    is the one that the user gave it.
    """

    path: str
    stamp: str | None
    bounds: Box | None = None
    error: str | None = None
    reference: Reference | None = None
    header: Header | None = None
    cell: Cell | None = None
    date: str | None = None


@dataclass(frozen=True)
class Manifest:
    """`strays` has the stamps of files that lie among the tiles and are none, and `pdal_filters` is JSON.

    `terrain` has the rasters of the recipe's terrain model.
    """

    recipe: Recipe
    reference: Reference
    tiles: dict[str, Source]
    footprints_stamp: str | None = None
    format_version: int = FORMAT_VERSION
    strays: dict[str, str | None] = field(default_factory=dict)
    pdal_filters: str | None = None
    terrain: tuple[Source, ...] = ()


def manifest_of(stored: dict[str, Any]) -> Manifest:
    return Manifest(
        _built(Recipe, stored["recipe"], settings=Settings),
        Reference(**stored["reference"]),
        {tile: _source(source) for tile, source in stored["tiles"].items()},
        stored["footprints_stamp"],
        format_version=stored["format_version"],
        strays=stored.get("strays", {}),
        pdal_filters=stored.get("pdal_filters"),
        terrain=tuple(map(_source, stored.get("terrain", ()))),
    )


def _source(stored: dict[str, Any]) -> Source:
    return _built(Source, stored, reference=Reference, header=Header, cell=Cell)


def _built(kind: type, stored: dict[str, Any], **inner: type) -> Any:
    """A dataclass from JSON, whose lists become tuples, and whose `inner` fields become dataclasses too."""
    values = {name: _frozen(value) for name, value in stored.items()}
    return kind(**values | {name: _built(each, stored[name]) for name, each in inner.items() if stored.get(name)})


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
