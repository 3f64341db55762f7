"""The solids of one polygon of an outline, stepping down in detail until one is valid."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from roofwright.geometry.cloud import BuildingCloud
from roofwright.geometry.sketch import Sketch
from roofwright.reconstruct.guided.guide import local_sketch
from roofwright.reconstruct.measure import gap_share
from roofwright.reconstruct.neighbours import describe_surface, thinned
from roofwright.reconstruct.plan import Plan, make_plan
from roofwright.reconstruct.planes.partition import Partition, partition_plan, simplified
from roofwright.reconstruct.settings import LODS
from roofwright.reconstruct.shell import Shell, UnbuildableError, build_box
from roofwright.reconstruct.thresholds import (
    LOD1_PERCENTILE,
    MIN_DENSITY_PER_M2,
    MIN_HELD_SHARE,
    MIN_POINTS,
    Thresholds,
)

SIMPLER = (2.5, 8.0)  # factors on the penalty of corners
LOWEST_BOX_M = 0.5


@dataclass(frozen=True, eq=False)
class Part:
    """`shells` holds each level asked for that could be built, and a lower one in place of any that could not."""

    shells: dict[str, Shell]
    reason: str | None
    no_data_m2: float
    is_selected: bool = False  # whether polygon selection made its LoD2.2


def build_part(
    own: BuildingCloud, nearby: np.ndarray, lods: set[str], limits: Thresholds, sketch: Sketch | None = None
) -> Part:
    """The outline is one polygon, and the points lie inside it. When there are none, `nearby` ones give the height."""
    plan, area_m2, points = make_plan(own.outline, own.ground_z), own.outline.area, own.points
    local = plan.to_local(points)
    raised = _raised(local, limits)
    shells: dict[str, Shell] = {}
    spacing_m = (area_m2 / max(len(points), 1)) ** 0.5
    # A box needs no more than one point.
    reason = None if lods == {"1.2"} and len(points) else _too_sparse(len(points), len(raised), area_m2)
    if lods != {"1.2"} and not reason:
        both = np.vstack([raised, _raised(plan.to_local(own.generated), limits)])
        partition = partition_plan(plan, both, area_m2, limits, sketch and local_sketch(sketch, plan))
        shells, reason = _roofs(partition, lods)
        spacing_m = _spacing_m(raised, area_m2) if len(own.generated) else partition.limits.spacing_m
    lowest_wanted = min(lods, key=LODS.index)
    if not any(LODS.index(lod) <= LODS.index(lowest_wanted) for lod in shells):
        shells["1.2"] = _box(plan, points if len(points) else nearby)
    return Part(shells, reason, area_m2 * gap_share(plan, local, spacing_m))


def select_part(own: BuildingCloud, nearby: np.ndarray, lods: set[str], limits: Thresholds) -> Part:
    """The same with LoD2.2 by polygon selection. What that cannot build is left to planes, with the reason."""
    from roofwright.reconstruct.polyfit.build import polyfit_shell  # loads SciPy's solver

    plan, area_m2 = make_plan(own.outline, own.ground_z), own.outline.area
    local = plan.to_local(own.points)
    raised = _raised(local, limits)
    if "2.2" not in lods or _too_sparse(len(local), len(raised), area_m2):
        return build_part(own, nearby, lods, limits)
    try:
        shell = polyfit_shell(plan, raised, _raised(plan.to_local(own.generated), limits), limits)
    except Exception as error:  # planes can build what has tripped this up in any way
        problem = error if isinstance(error, UnbuildableError) else f"{type(error).__name__}: {error}"
        part = build_part(own, nearby, lods, limits)
        return replace(part, reason="; ".join(filter(None, (f"polyfit left it to planes: {problem}", part.reason))))
    lower = build_part(own, nearby, lods - {"2.2"}, limits) if len(lods) > 1 else Part({}, None, 0)
    return Part(
        lower.shells | {"2.2": shell}, lower.reason, area_m2 * gap_share(plan, local, _spacing_m(raised, area_m2)), True
    )


def _spacing_m(measured: np.ndarray, area_m2: float) -> float:
    return describe_surface(thinned(measured), area_m2)[1]


def _raised(local: np.ndarray, limits: Thresholds) -> np.ndarray:
    return local[local[:, 2] > 2 * limits.lowest_wall_m]


def _too_sparse(count: int, raised: int, area_m2: float) -> str | None:
    if count == 0:
        return "no points on the roof: its height is that of the nearest building points"
    if raised < MIN_POINTS <= count:
        return "the roof points lie at ground level"
    if raised < MIN_POINTS:
        return f"too few points for roof planes: {raised}, and {MIN_POINTS} are needed"
    if raised < MIN_DENSITY_PER_M2 * area_m2:
        return f"too sparse for roof planes: {raised / area_m2:.2f} points/m², and {MIN_DENSITY_PER_M2} are needed"
    return None


def _roofs(partition: Partition, lods: set[str]) -> tuple[dict[str, Shell], str | None]:
    if (share := partition.held_share) < MIN_HELD_SHARE:
        return {}, f"the points show no roof planes: the best ones hold {share:.0%} of them"
    shells, reason = {}, None
    if "2.2" in lods:
        try:
            shells["2.2"] = partition.shell()
        except UnbuildableError as error:
            reason = f"the full roof was not a valid solid: {error}"
            with suppress(UnbuildableError):
                shells["2.2"] = _simpler(partition)
    if "1.3" in lods or not shells:
        from roofwright.reconstruct.planes.levels import flattened  # loads SciPy's graphs, which most runs never need

        levels = flattened(partition)
        try:
            shells["1.3"] = _simpler(levels, (1.0, *SIMPLER))
        except UnbuildableError as error:
            reason = reason or f"LoD1.3 was not a valid solid: {error}"
    return shells, reason


def _simpler(partition: Partition, factors: tuple[float, ...] = SIMPLER) -> Shell:
    for factor in factors[:-1]:
        with suppress(UnbuildableError):
            return simplified(partition, factor).shell()
    return simplified(partition, factors[-1]).shell()


def _box(plan: Plan, points: np.ndarray) -> Shell:
    return build_box(plan, max(float(np.percentile(points[:, 2], LOD1_PERCENTILE) - plan.origin[2]), LOWEST_BOX_M))
