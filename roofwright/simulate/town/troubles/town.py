"""A seeded supply of surveyed towns, in which about half of the buildings have troubles."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import shapely

from roofwright.geometry.cloud import BUILDING, HIGH_VEGETATION, UNCLASSIFIED, Cloud
from roofwright.simulate.flight import draw_survey, log_uniform
from roofwright.simulate.town.layout import USUAL_DISTRICTS, draw_town
from roofwright.simulate.town.parts import Land
from roofwright.simulate.town.sensors import scan_town
from roofwright.simulate.town.troubles import classes, footprints, forms, gaps, water
from roofwright.simulate.town.troubles.draft import LOST, Draft, NoPlaceError, Returns
from roofwright.simulate.town.troubles.plot import Plot, Truth

Trouble = Callable[[Draft], None]

ON_NEW_LOTS: tuple[Trouble, ...] = (
    footprints.courtyard,
    footprints.car_park,
    footprints.demolished_wing,
    footprints.shifted_beside_taller,
    classes.wing_in_other_class,
    partial(classes.wing_in_other_class, as_ground=True),
    classes.roof_as_ground,
    water.houseboats,
    water.water_in_footprint,
    partial(water.water_in_footprint, as_building=True),
    water.bridge_in_footprint,
    partial(water.bridge_in_footprint, as_building=True),
    forms.spire,
    forms.dome,
    forms.slender_tower,
    forms.steep_roof,
    forms.panels,
    forms.glass,
    forms.open_sides,
)
ON_ANY_BUILDING: tuple[Trouble, ...] = (
    footprints.bare_ground,
    footprints.eaves,
    footprints.shifted_block,
    classes.roof_in_other_class,
    classes.patch_in_other_class,
    classes.crown_as_building,
    partial(classes.crown_as_building, single_returns=True),
    classes.crane,
    classes.wires,
    classes.steam,
    classes.low_points,
    gaps.dark_slope,
    gaps.mostly_unseen,
)
DISTRICTS = {**USUAL_DISTRICTS, "wood": 2, "farmland": 1}
DENSITY_RANGE = (2.0, 30.0)
M2_PER_NEW_LOT = 1800
TROUBLED_SHARE = 0.42  # are given troubles. Trees and the survey's own faults bring that to about a half.
CUT_SHARE, DATUM_STEP_SHARE = 0.2, 0.15  # of the towns
DATUM_STEP_RANGE_M = (0.5, 50.0)  # from two national datums to a geoid against an ellipsoid
BESIDE_BORDER_M = 6.0
HIDDEN_SHARE = 0.3  # a roof with more of its pulses stopped by leaves is under trees


@dataclass(frozen=True, eq=False)
class TroubledTown:
    """The survey is delivered as two tiles, which meet where x is `border_m`."""

    cloud: Cloud
    truths: list[Truth]
    density: float
    border_m: float


def survey_troubled_town(random: np.random.Generator, side_m: float = 112.0) -> TroubledTown:
    draft = Draft.of(random, draw_town(random, side_m, DISTRICTS))
    for index in random.permutation(len(ON_NEW_LOTS))[: round(side_m**2 / M2_PER_NEW_LOT)]:
        with suppress(NoPlaceError):
            ON_NEW_LOTS[index](draft)
    # Towns of few buildings get some too, so that troubles come mixed.
    for count in range(len(draft.plots)):
        if count >= 3 and np.mean([bool(plot.troubles) for plot in draft.plots]) >= TROUBLED_SHARE:
            break
        with suppress(NoPlaceError):
            ON_ANY_BUILDING[random.integers(len(ON_ANY_BUILDING))](draft)
    if random.random() < CUT_SHARE:
        gaps.survey_edge(draft)
    step_m = random.choice((-1, 1)) * log_uniform(random, *DATUM_STEP_RANGE_M) * (random.random() < DATUM_STEP_SHARE)
    return survey_draft(draft, log_uniform(random, *DENSITY_RANGE), step_m)


def survey_draft(draft: Draft, density: float, datum_step_m: float = 0.0) -> TroubledTown:
    """Fly over it, and class the points as a publisher would. The eastern tile is higher by `datum_step_m`."""
    random, town = draft.random, draft.town()
    scene = scan_town(random, town, draw_survey(random, density))
    returns = Returns(scene.cloud, scene.houses, town.houses)
    _mark_hidden(draft, returns)
    for edit in draft.edits:
        edit(returns)
    _class_as_publisher(draft, returns)
    cloud, border_m = scene.cloud[scene.cloud.classes != LOST], round(draft.side_m * random.uniform(0.35, 0.65))
    cloud.xyz[:] = cloud.xyz.round(3)
    cloud.xyz[cloud.xyz[:, 0] >= border_m, 2] += datum_step_m
    if datum_step_m:
        draft.mark(shapely.box(border_m - BESIDE_BORDER_M, 0, border_m + BESIDE_BORDER_M, draft.side_m), "datum_step")
    truths = [_truth(plot, draft.land, datum_step_m * (plot.outline.centroid.x >= border_m)) for plot in draft.plots]
    return TroubledTown(cloud, truths, density, border_m)


def _mark_hidden(draft: Draft, returns: Returns) -> None:
    cloud = returns.cloud
    ends = cloud[cloud.return_number == cloud.return_count]
    for plot in draft.plots:
        codes = ends.classes[shapely.contains_xy(plot.outline, ends.xyz[:, :2])]
        if plot.houses and np.sum(codes == HIGH_VEGETATION) > HIDDEN_SHARE * len(codes):
            plot.troubles.add("under_trees")


def _class_as_publisher(draft: Draft, returns: Returns) -> None:
    """Many leave vegetation unclassified. Some keep walls out of the building class, or out of the survey."""
    random, codes = draft.random, returns.cloud.classes
    if random.random() < 0.4:
        codes[codes == HIGH_VEGETATION] = UNCLASSIFIED
    if (wall_code := random.choice((BUILDING, BUILDING, BUILDING, UNCLASSIFIED, LOST))) != BUILDING:
        for plot in draft.plots:
            if plot.houses:
                codes[returns.on_walls(plot)] = wall_code


def _truth(plot: Plot, land: Land, lift_m: float) -> Truth:
    """The floor is level, at the lowest ground along the walls. Chimneys and the like do not count."""
    troubles = tuple(sorted(plot.troubles))
    if not plot.houses:
        return Truth(plot.outline, troubles)
    plan, floor_z = plot.plan, plot.floor_z
    if floor_z is None:
        floor_z = float(land.z_at(shapely.get_coordinates(plan.segmentize(0.5))).min())
    solids = tuple(replace(h.solid, vertices=h.solid.vertices + np.array([0, 0, lift_m])) for h in plot.houses)
    return Truth(plot.outline, troubles, solids, floor_z + lift_m, *plot.roof.measure(plan, floor_z))
