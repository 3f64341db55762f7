"""A roof that follows a network's sketch, unless that fails."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from roofwright.geometry.cloud import BuildingCloud
from roofwright.geometry.sketch import Sketch
from roofwright.reconstruct.building import PreparedBuilding, build_solids
from roofwright.reconstruct.fallback import Attempt
from roofwright.reconstruct.guided.guide import SketchGuide, local_sketch
from roofwright.reconstruct.part import Part
from roofwright.reconstruct.planes import method as planes
from roofwright.reconstruct.ranking import better
from roofwright.reconstruct.result import Reconstruction
from roofwright.reconstruct.size_limits import has_roof

ASKED = "asked"


def why_asked(cloud: BuildingCloud, is_lone: bool) -> str | None:
    return ASKED if has_roof(cloud) else None


def reconstruct(building: PreparedBuilding, name: str) -> Reconstruction:
    if not building.sketched:
        return planes.reconstruct(building)
    best = follow(building, building.sketched.sketch, name)
    if best.status != "ok":
        best = better(planes.reconstruct(building), best)
    return replace(best, choice=f"{building.sketched.why}: {best.method} kept")


def follow(building: PreparedBuilding, sketch: Sketch, network: str) -> Reconstruction:
    def attempts(part: Part) -> Iterator[Attempt]:
        guide = SketchGuide(local_sketch(sketch, part.plan), part.plan, part.no_data_share * part.area_m2)
        return planes.attempts(part, network, guide)

    return build_solids(building, attempts)
