"""What a city is made from, as `roofwright.json` holds it. Fields may be added, with defaults, but never changed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from roofwright.io.crs import Reference
from roofwright.reconstruct.settings import Settings

FORMAT_VERSION = 1

Box = tuple[float, float, float, float]  # x0, y0, x1, y1


@dataclass(frozen=True)
class Recipe:
    """What the user asked for. Paths are absolute."""

    inputs: tuple[str, ...]
    footprints: str | None = None
    id_column: str | None = None
    crs: str | None = None
    ignore_classes: bool = False
    method: str = "auto"
    settings: Settings = Settings()  # noqa: RUF009  (it is frozen)
    model: str | None = None  # where the network's weights come from, if not the city's own champion
    device: str = "auto"


@dataclass(frozen=True)
class Source:
    """A tile's file as it was when last seen. `bounds` are its header's, in metres; `error` says why it is unusable."""

    path: str
    stamp: str | None
    bounds: Box | None = None
    error: str | None = None


@dataclass(frozen=True)
class Manifest:
    recipe: Recipe
    reference: Reference
    tiles: dict[str, Source]
    footprints_stamp: str | None = None
    format_version: int = FORMAT_VERSION


def manifest_of(stored: dict[str, Any]) -> Manifest:
    recipe, settings = stored["recipe"], stored["recipe"]["settings"]
    settings = Settings(**settings | {"lods": tuple(settings["lods"])})
    return Manifest(
        Recipe(**recipe | {"inputs": tuple(recipe["inputs"]), "settings": settings}),
        Reference(**stored["reference"]),
        {
            tile: Source(**source | {"bounds": source["bounds"] and tuple(source["bounds"])})
            for tile, source in stored["tiles"].items()
        },
        stored["footprints_stamp"],
    )
