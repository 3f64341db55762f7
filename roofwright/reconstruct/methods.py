"""The one table of methods, and the one function from a building's points to its result.

A method is a row here and a folder beside this file. The folder's `method.py` has `reconstruct(building, name)` and,
if the method asks a network, `why_asked(cloud, is_lone)`. This module is light to import.
"""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from roofwright.errors import RoofwrightError
from roofwright.reconstruct.settings import AUTO, BWFORMER, PBWR, PLANES, POLYFIT, Settings

if TYPE_CHECKING:
    from roofwright.geometry.cloud import BuildingCloud
    from roofwright.geometry.sketch import Sketched
    from roofwright.reconstruct.result import Reconstruction


@dataclass(frozen=True)
class Method:
    folder: str
    network: str | None = None  # the one that it asks for a sketch
    needs_network: bool = False  # it draws every roof with it, where `auto` asks only about some

    @property
    def module(self) -> ModuleType:
        return import_module(f"{__package__}.{self.folder}.method")


METHODS = {
    AUTO: Method("auto", network=BWFORMER),
    PLANES: Method("planes"),
    BWFORMER: Method("guided", network=BWFORMER, needs_network=True),
    PBWR: Method("guided", network=PBWR, needs_network=True),
    POLYFIT: Method("polyfit"),
}
SKETCHERS = {name: method.network for name, method in METHODS.items() if method.network}


def method_named(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise RoofwrightError(f"The method is {name!r}: choose one of {', '.join(METHODS)}.")
    return METHODS[name]


def why_asked(method: str, cloud: BuildingCloud, is_lone: bool = False) -> str | None:
    """Why the method shows this building to its network, or None if it does not. A lone roof is in no city."""
    row = method_named(method)
    return row.module.why_asked(cloud, is_lone) if row.network else None


def reconstruct(
    cloud: BuildingCloud, settings: Settings, method: str = PLANES, sketched: Sketched | None = None
) -> Reconstruction:
    """`sketched` is what the method's network drew, if it was asked. A bad building is a result, not an error."""
    from roofwright.reconstruct.building import PreparedBuilding

    def build(shown: BuildingCloud) -> Reconstruction:
        return method_named(method).module.reconstruct(PreparedBuilding(shown, settings, sketched), method)

    if not len(cloud.generated):
        return build(cloud)
    from roofwright.reconstruct.completion.generated import unless_harmed

    return unless_harmed(build, cloud)


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, by reconstructing a house with an annex."""
    import numpy as np
    import shapely

    from roofwright.geometry.cloud import BuildingCloud
    from roofwright.geometry.sketch import Sketch, Sketched

    xy = np.mgrid[0.1:12:0.4, 0.1:8:0.4].reshape(2, -1).T
    z = np.where(xy[:, 0] < 9, 9 - 0.8 * np.abs(xy[:, 1] - 4), 3.0)
    z[::97] += 1  # points on no plane, which the sketch is then asked about
    verges = Sketch(np.array([[0, 0, 5.8], [0, 4, 9], [9, 4, 9.0]]), np.array([[0, 1], [1, 2]]), np.ones(2))
    house = BuildingCloud(np.column_stack([xy, z]), shapely.box(0, 0, 12, 8), 0.0)
    if (result := reconstruct(house, Settings(), BWFORMER, Sketched(verges, "warming up"))).status != "ok":
        raise RoofwrightError(f"The geometry does not work on this machine: {result.reason}")
