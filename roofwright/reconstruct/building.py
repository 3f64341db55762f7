"""One building in, one outcome out."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
import shapely

from roofwright.geometry.cloud import BuildingCloud
from roofwright.geometry.sketch import Sketch
from roofwright.reconstruct.fallback import Part, build_part, select_part
from roofwright.reconstruct.measure import measure
from roofwright.reconstruct.plan import outline_parts
from roofwright.reconstruct.result import Attributes, Reconstruction
from roofwright.reconstruct.settings import BWFORMER, LODS, PLANES, POLYFIT, Settings
from roofwright.reconstruct.shell import Shell, UnbuildableError
from roofwright.reconstruct.size_limits import within_limits
from roofwright.reconstruct.thresholds import Thresholds

SMALLEST_PART_M2 = 0.5  # a smaller polygon beside a larger one is a drawing error


def reconstruct_building(
    building: BuildingCloud, settings: Settings, sketch: Sketch | None = None, method: str = BWFORMER
) -> Reconstruction:
    """By polygon selection if that is the `method`. Otherwise by planes, following the sketch that it drew, if any.

    Never raises for a bad building: the outcome's status and reason say what went wrong.
    """
    if len(building.points) == 0:
        return _unbuilt(building, "no_points", "no building points lie inside the footprint")
    try:
        return _reconstruct(building, settings, sketch, method)
    except UnbuildableError as error:
        return _unbuilt(building, "failed", f"not even a box on this outline is a valid solid: {error}")
    except Exception as error:  # one bad building must not take its tile with it
        return _unbuilt(building, "failed", f"{type(error).__name__}: {error}")


def _reconstruct(building: BuildingCloud, settings: Settings, sketch: Sketch | None, method: str) -> Reconstruction:
    if not building.outline.is_valid:
        building = replace(
            building, outline=shapely.make_valid(building.outline, method="structure", keep_collapsed=False)
        )
    count = len(building.points)
    building, settings, excess = within_limits(building, settings)
    polygons = outline_parts(building.outline)
    polygons = polygons[:1] + [polygon for polygon in polygons[1:] if polygon.area >= SMALLEST_PART_M2]
    if not polygons:
        return _unbuilt(building, "failed", "the outline has no area")
    if not math.isfinite(building.ground_z):
        return _unbuilt(building, "failed", "the ground level is unknown")
    points, ground_z = np.ascontiguousarray(building.points, dtype=np.float64), round(float(building.ground_z), 4)
    inside, limits, parts = _within(building.outline, points), _limits(settings.detail), []
    build = select_part if method == POLYFIT else partial(build_part, sketch=sketch)
    for polygon in polygons:
        own = inside if len(polygons) == 1 else _within(polygon, inside)
        part = BuildingCloud(own, polygon, ground_z, _within(polygon, building.generated))
        parts.append(build(part, points, set(settings.lods), limits))
    shells = _by_lod(parts, settings.lods)
    lod, area_m2 = max(shells, key=LODS.index), building.outline.area
    no_data_share = sum(part.no_data_m2 for part in parts) / sum(polygon.area for polygon in polygons)
    attributes, faces, wireframe = measure(shells[lod], inside, area_m2, ground_z, no_data_share)
    if len(building.points) < count:
        attributes = replace(attributes, point_count=count, point_density=count / area_m2)
    reason = (
        excess or parts[0].reason or next((f"in a smaller part, {part.reason}" for part in parts if part.reason), None)
    )
    solids = {name: tuple(shell.solid for shell in level) for name, level in shells.items()}
    method = method if sketch or parts[0].is_selected else PLANES
    built = Reconstruction("fallback" if reason else "ok", reason, method, attributes, lod, solids, wireframe, faces)
    return replace(built, generated_count=len(_within(building.outline, building.generated)))


def _within(outline: shapely.Geometry, points: np.ndarray) -> np.ndarray:
    return points[shapely.intersects_xy(outline, points[:, 0], points[:, 1])] if len(points) else points


@cache
def _limits(detail: float) -> Thresholds:
    return Thresholds().at_detail(detail)


def _by_lod(parts: list[Part], wanted: tuple[str, ...]) -> dict[str, list[Shell]]:
    """Each part's best shell for each level. The largest part says what level that is."""
    shells: dict[str, list[Shell]] = {}
    for lod in sorted(wanted, key=LODS.index):
        built = [max((own for own in part.shells if own <= lod), key=LODS.index) for part in parts]
        shells.setdefault(built[0], [part.shells[own] for part, own in zip(parts, built, strict=True)])
    return shells


def _unbuilt(building: BuildingCloud, status: str, reason: str) -> Reconstruction:
    count, area_m2 = len(building.points), building.outline.area
    return Reconstruction(status, reason, PLANES, Attributes(count, count / area_m2 if area_m2 else 0.0, area_m2))


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, by reconstructing a house with an annex."""
    xy = np.mgrid[0.1:12:0.4, 0.1:8:0.4].reshape(2, -1).T
    z = np.where(xy[:, 0] < 9, 9 - 0.8 * np.abs(xy[:, 1] - 4), 3.0)
    z[::97] += 1  # points on no plane, which the sketch is then asked about
    verges = Sketch(np.array([[0, 0, 5.8], [0, 4, 9], [9, 4, 9.0]]), np.array([[0, 1], [1, 2]]), np.ones(2))
    _reconstruct(BuildingCloud(np.column_stack([xy, z]), shapely.box(0, 0, 12, 8), 0.0), Settings(), verges, BWFORMER)
