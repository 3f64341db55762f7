"""Roof wireframes and valid LoD2 buildings from airborne LiDAR.

The public API is the names in `__all__`, here and in `simulate` and `evaluate`. All else may change between releases.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from roofwright.api import complete_cloud, reconstruct_building
    from roofwright.compare.cities import Comparison, compare_cities
    from roofwright.errors import RoofwrightError
    from roofwright.geometry.solid import Solid
    from roofwright.geometry.wireframe import Wireframe
    from roofwright.io.obj import write_wireframe
    from roofwright.io.roof_cloud import read_roof_cloud
    from roofwright.reconstruct.result import Reconstruction

__all__ = [
    "Comparison",
    "Reconstruction",
    "RoofwrightError",
    "Solid",
    "Wireframe",
    "compare_cities",
    "complete_cloud",
    "read_roof_cloud",
    "reconstruct_building",
    "write_wireframe",
]

# Loaded on first use, so that the command line starts at once.
_HOMES = {
    "Comparison": "compare.cities",
    "Reconstruction": "reconstruct.result",
    "RoofwrightError": "errors",
    "Solid": "geometry.solid",
    "Wireframe": "geometry.wireframe",
    "compare_cities": "compare.cities",
    "complete_cloud": "api",
    "read_roof_cloud": "io.roof_cloud",
    "reconstruct_building": "api",
    "write_wireframe": "io.obj",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
