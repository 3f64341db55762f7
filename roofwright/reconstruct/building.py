"""From a method's attempts to a building's result. Every method ends in `build_solids`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import shapely

from roofwright.errors import explain
from roofwright.geometry.cloud import BuildingCloud
from roofwright.geometry.distance import face_distances
from roofwright.geometry.sketch import Sketched
from roofwright.reconstruct.doubts import doubts_about
from roofwright.reconstruct.fallback import Attempt, BuiltPart, step_down
from roofwright.reconstruct.measure import measure
from roofwright.reconstruct.part import Part
from roofwright.reconstruct.plan import outline_parts, points_within
from roofwright.reconstruct.result import Attributes, Reconstruction
from roofwright.reconstruct.settings import LODS, PLANES, Settings
from roofwright.reconstruct.shell import Shell, UnbuildableError
from roofwright.reconstruct.size_limits import within_limits
from roofwright.reconstruct.thresholds import Thresholds
from roofwright.segment.flags import in_table_order

SMALLEST_PART_M2 = 0.5  # a smaller polygon beside a larger one is a drawing error


@dataclass(frozen=True, eq=False)
class PreparedBuilding:
    """What a method is given. It is divided into parts once, however many roofs the method tries."""

    cloud: BuildingCloud
    settings: Settings
    sketched: Sketched | None = None

    @cached_property
    def limited(self) -> tuple[BuildingCloud, Settings, str | None]:
        """With a valid outline and within the size limits, and the reason if those changed anything."""
        cloud = self.cloud
        if not cloud.outline.is_valid:
            cloud = replace(cloud, outline=shapely.make_valid(cloud.outline, method="structure", keep_collapsed=False))
        return within_limits(cloud, self.settings)

    @cached_property
    def inside(self) -> np.ndarray:
        """The points that lie within the outline."""
        cloud = self.limited[0]
        return points_within(cloud.outline, cloud.points)

    @cached_property
    def parts(self) -> list[Part]:
        """The largest first."""
        cloud, settings, _ = self.limited
        polygons = outline_parts(cloud.outline)
        polygons = polygons[:1] + [polygon for polygon in polygons[1:] if polygon.area >= SMALLEST_PART_M2]
        ground_z, parts = round(float(cloud.ground_z), 4), []
        for polygon in polygons:
            own = self.inside if len(polygons) == 1 else points_within(polygon, self.inside)
            own_cloud = BuildingCloud(own, polygon, ground_z, points_within(polygon, cloud.generated))
            parts.append(Part(own_cloud, cloud.points, _limits(settings.detail)))
        return parts


def build_solids(building: PreparedBuilding, attempts: Callable[[Part], Iterable[Attempt]]) -> Reconstruction:
    """Step down through each part's attempts until its rounded solids are valid, and measure them.

    Never raises for a bad building: the result's status and reason say what went wrong.
    """
    if len(building.cloud.points) == 0:
        return _unbuilt(building.cloud, "no_points", "no building points lie inside the footprint")
    try:
        return _build(building, attempts)
    except UnbuildableError as error:
        return _unbuilt(building.cloud, "failed", f"not even a box on this outline is a valid solid: {error}")
    except Exception as error:  # one bad building must not take its tile with it
        return _unbuilt(building.cloud, "failed", explain(error).removesuffix("."))


def _build(building: PreparedBuilding, attempts: Callable[[Part], Iterable[Attempt]]) -> Reconstruction:
    (cloud, settings, excess), parts = building.limited, building.parts
    if not parts:
        return _unbuilt(cloud, "failed", "the outline has no area")
    if not math.isfinite(cloud.ground_z):
        return _unbuilt(cloud, "failed", "the ground level is unknown")
    built = [step_down(attempts(part), settings.lods) for part in parts]
    shells = _by_lod(built, settings.lods)
    lod, area_m2, count = max(shells, key=LODS.index), cloud.outline.area, len(building.cloud.points)
    shares = [part.rough_no_data_share if set(settings.lods) == {"1.2"} else part.no_data_share for part in parts]
    no_data_m2 = sum(part.area_m2 * share for part, share in zip(parts, shares, strict=True))
    gaps_m = np.minimum.reduce([face_distances(shell.faces, building.inside) for shell in shells[lod]])
    attributes, faces, wireframe = measure(shells[lod], building.inside, gaps_m, area_m2, parts[0].cloud.ground_z)
    no_data_share = no_data_m2 / sum(part.area_m2 for part in parts)
    attributes = replace(attributes, no_data_share=no_data_share, footprint_area_m2=cloud.given_outline.area)
    if len(cloud.points) < count:
        attributes = replace(attributes, point_count=count, point_density=count / area_m2)
    reason = (
        excess or built[0].reason or next((f"in a smaller part, {each.reason}" for each in built if each.reason), None)
    )
    solids = {name: tuple(shell.solid for shell in level) for name, level in shells.items()}
    status, method = "fallback" if reason else "ok", built[0].method
    result = Reconstruction(status, reason, method, attributes, lod, solids, wireframe, faces)
    flags = in_table_order([*cloud.flags, *doubts_about(attributes, solids[lod], building.inside, gaps_m)])
    return replace(result, generated_count=len(points_within(cloud.outline, cloud.generated)), flags=list(flags))


@cache
def _limits(detail: float) -> Thresholds:
    return Thresholds().at_detail(detail)


def _by_lod(parts: list[BuiltPart], wanted: tuple[str, ...]) -> dict[str, list[Shell]]:
    """Each part's best shell for each level. The largest part says what level that is."""
    shells: dict[str, list[Shell]] = {}
    for lod in sorted(wanted, key=LODS.index):
        built = [max((own for own in part.shells if own <= lod), key=LODS.index) for part in parts]
        shells.setdefault(built[0], [part.shells[own] for part, own in zip(parts, built, strict=True)])
    return shells


def _unbuilt(building: BuildingCloud, status: str, reason: str) -> Reconstruction:
    count, area_m2 = len(building.points), building.given_outline.area
    ground_z = round(building.ground_z, 4) if math.isfinite(building.ground_z) else None
    attributes = Attributes(count, count / area_m2 if area_m2 else 0.0, area_m2, ground_z)
    return Reconstruction(status, reason, PLANES, attributes, flags=list(in_table_order(building.flags)))
