"""Footprints that have no points, and are built as boxes of the height that the register gives them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import shapely

from roofwright.io.footprint_heights import GivenHeight
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.result import Reconstruction
from roofwright.reconstruct.settings import Settings
from roofwright.segment.flags import GROUND_INSIDE, UNCERTAIN_FLOOR, in_table_order
from roofwright.store.building_points import Building
from roofwright.store.manifest import Box
from roofwright.store.records import Facts
from roofwright.survey.windows import Survey, around

ROOF_PERCENTILE = 70


def with_given_heights(
    survey: Survey, buildings: Sequence[Building], heights: Mapping[str, GivenHeight]
) -> tuple[list[Building], Box | None]:
    """With the window in which a floor was sought for those that the survey does not show."""
    from roofwright.survey.nearest_ground import nearest_ground

    boxed = {each.id: _boxed(each, heights[each.id]) for each in buildings if each.id in heights and _is_empty(each)}
    window = None
    if unseen := [each for each in boxed.values() if math.isnan(each.cloud.ground_z)]:
        places = shapely.get_coordinates(shapely.point_on_surface([each.cloud.outline for each in unseen]))
        ground_z, distance_m = nearest_ground(survey, places)
        for each, z in zip(unseen, ground_z.tolist(), strict=True):
            cloud = replace(each.cloud, ground_z=z, flags=in_table_order([*each.cloud.flags, UNCERTAIN_FLOOR]))
            boxed[each.id] = replace(each, cloud=cloud, given_height=None if math.isnan(z) else each.given_height)
        reach_m = np.nan_to_num(distance_m, posinf=0)[:, None]
        window = around(np.hstack([places - reach_m, places + reach_m]))
    return [boxed.get(each.id, each) for each in buildings], window


def height_facts(buildings: Sequence[Building], heights: Mapping[str, GivenHeight]) -> Facts:
    """How the given heights compare with those of the roofs that were seen."""
    ratios = [
        heights[each.id].height_m / seen_m
        for each in buildings
        if each.id in heights
        and len(each.cloud.points)
        and (seen_m := np.percentile(each.cloud.points[:, 2], ROOF_PERCENTILE) - each.cloud.ground_z) > 0
    ]
    return {
        "extruded_count": sum(each.given_height is not None for each in buildings),
        "compared_count": len(ratios),
        "height_ratio": round(float(np.median(ratios)), 2) if ratios else None,
    }


def extruded(building: Building, height: GivenHeight) -> Reconstruction:
    """A point outside the outline gives a box its height, as a neighbour's does for a roof that returned nothing."""
    cloud = building.cloud
    x, y = cloud.outline.bounds[:2]
    top = np.array([[x - 1, y - 1, cloud.ground_z + height.height_m]])
    built = reconstruct(replace(cloud, points=top), Settings(lods=("1.2",)))
    if not built.solids:
        return replace(built, attributes=replace(built.attributes, point_count=0, point_density=0.0))
    seen = "the survey shows only ground" if GROUND_INSIDE in cloud.flags else "no points in the footprint"
    return replace(built, status="fallback", reason=f"{seen}: extruded by {height.source}")


def _is_empty(building: Building) -> bool:
    cloud = building.cloud
    return not building.error and not shapely.intersects_xy(cloud.outline, *cloud.points[:, :2].T).any()


def _boxed(building: Building, height: GivenHeight) -> Building:
    """Without the points that it borrowed from its neighbours."""
    return replace(building, cloud=replace(building.cloud, points=np.empty((0, 3))), given_height=height)
