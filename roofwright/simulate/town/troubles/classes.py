"""Roofs outside the building class, and what is no roof inside it."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import shapely

from roofwright.geometry.cloud import BUILDING, GROUND, HIGH_VEGETATION, UNCLASSIFIED
from roofwright.simulate.flight import log_uniform
from roofwright.simulate.town.parts import House, Plant
from roofwright.simulate.town.site import Frame
from roofwright.simulate.town.troubles.draft import LOST, Draft, Returns, flat, rectangle

STRUCTURE = 26  # as the Dutch surveys class what is built and is no building
OTHER_CLASSES = (UNCLASSIFIED, UNCLASSIFIED, HIGH_VEGETATION, STRUCTURE)


def wing_in_other_class(draft: Draft, as_ground: bool = False) -> None:
    """A ground filter takes only low, flat roofs for ground. Other classes may take the taller part too."""
    random = draft.random
    main_m, wing_m, width_m = log_uniform(random, 6, 20), log_uniform(random, 3, 25), log_uniform(random, 6, 20)
    frame, eave_m = draft.clear(main_m + wing_m, width_m), random.uniform(2.4, 6)
    main = draft.build_range(frame.moved(-wing_m / 2, 0), main_m, width_m, eave_m + log_uniform(random, 1, 25))
    beside, size_m = frame.moved(main_m / 2, 0), (wing_m, width_m * random.uniform(0.5, 1), eave_m)
    wing = draft.build(flat(*size_m), beside) if as_ground else draft.build_range(beside, *size_m)
    draft.add_plot([main, wing], "wing_as_ground" if as_ground else "wing_in_other_class")
    part = wing if as_ground or random.random() < 0.75 else main
    draft.edits.append(partial(_reclass, draft, [part], GROUND if as_ground else random.choice(OTHER_CLASSES), None))


def roof_in_other_class(draft: Draft) -> None:
    plot = draft.pick(10)
    plot.troubles.add("roof_in_other_class")
    draft.edits.append(partial(_reclass, draft, plot.houses, draft.random.choice(OTHER_CLASSES), None))


def patch_in_other_class(draft: Draft) -> None:
    """A classifier's border runs across the roof, with no regard for its faces."""
    random, plot = draft.random, draft.pick(30)
    plot.troubles.add("patch_in_other_class")
    patch = _on_wall(draft, plot.outline).buffer(math.sqrt(plot.outline.area) * random.uniform(0.3, 0.9))
    draft.edits.append(partial(_reclass, draft, plot.houses, random.choice(OTHER_CLASSES), patch))


def roof_as_ground(draft: Draft) -> None:
    random = draft.random
    size_m = log_uniform(random, 6, 40), log_uniform(random, 5, 25)
    house = draft.build(flat(*size_m, random.uniform(2.4, 8)), draft.clear(*size_m))
    draft.add_plot([house], "roof_as_ground")
    draft.edits.append(partial(_reclass, draft, [house], GROUND, None))


def crown_as_building(draft: Draft, single_returns: bool = False) -> None:
    """A tree reaches over a roof, and its points there, or all of them, are in the building class."""
    random, plot = draft.random, draft.pick(12, lambda plot: plot.top_z - draft.land.z.min() < 40)
    stem, radius_m = _on_wall(draft, plot.outline.buffer(random.uniform(0.5, 2))), random.uniform(2.5, 7)
    top_z, path_m = plot.top_z + random.uniform(1.5, 10), log_uniform(random, 0.15, 0.6 if single_returns else 3)
    bottom_z = top_z - radius_m * random.uniform(1, 2)
    lumps_m = log_uniform(random, 0.05, 0.2) * min(radius_m, 5)
    draft.plants.append(Plant(stem.x, stem.y, bottom_z, top_z, radius_m, "round", path_m, lumps_m))
    crown = stem.buffer(radius_m + lumps_m)
    region = crown if random.random() < 0.6 else crown.intersection(plot.outline.buffer(0.5))
    share = random.choice((1, 1, random.uniform(0.3, 1)))
    draft.mark(region, "crown_single_returns" if single_returns else "crown_as_building")

    def spoil(returns: Returns) -> None:
        cloud, leaves = returns.cloud, returns.within(region, HIGH_VEGETATION)
        cloud.classes[leaves[random.random(len(leaves)) < share]] = BUILDING
        if single_returns:
            rows = returns.within(crown, *range(LOST))
            cloud.classes[rows[cloud.return_number[rows] > 1]] = LOST
            cloud.return_count[rows] = 1

    draft.edits.append(spoil)


def crane(draft: Draft) -> None:
    """A lattice jib over the roof. Classifiers often give all that is over a footprint to the building."""
    random, plot = draft.random, draft.pick(40)
    frame = Frame(plot.outline.representative_point().coords[0], random.uniform(0, math.tau))
    length_m, width_m, z = random.uniform(20, 50), random.uniform(0.9, 1.8), plot.top_z + log_uniform(random, 4, 30)
    code, mast = random.choice((BUILDING, BUILDING, UNCLASSIFIED)), frame.moved(0.35 * length_m, 0)
    for across_m, lift_m in ((-width_m / 2, 0), (0, width_m), (width_m / 2, 0)):
        draft.add_box(frame.moved(0, across_m), (length_m, 0.2, 0.2), z + lift_m, code)
    for along_m in np.arange(-length_m / 2, length_m / 2, width_m):
        draft.add_box(frame.moved(along_m, 0), (0.15, width_m, 0.15), z, code)
    draft.add_box(frame.moved(length_m / 2, 0), (3, width_m, 2), z - 1, code)
    draft.add_box(mast, (width_m, width_m, z + 4 - draft.ground_z(mast)), draft.ground_z(mast), code)
    draft.mark(rectangle(frame, length_m + 3, width_m), "crane")


def wires(draft: Draft) -> None:
    random, plot = draft.random, draft.pick()
    frame = Frame(plot.outline.representative_point().coords[0], random.uniform(0, math.tau))
    count, gap_m, z = random.integers(2, 7), random.uniform(0.5, 2.5), plot.top_z + log_uniform(random, 2.5, 20)
    code, length_m = random.choice((BUILDING, BUILDING, UNCLASSIFIED)), 2 * math.sqrt(plot.outline.area) + 5
    for index in range(count):
        # A wire answers every beam that touches it, so to a ray it is as wide as the beam.
        draft.add_box(frame.moved(0, gap_m * (index - (count - 1) / 2)), (length_m, 0.12, 0.03), z, code)
    draft.mark(rectangle(frame, length_m, gap_m * count), "wires")


def steam(draft: Draft) -> None:
    """A plume or a flock over the roof, too many points together to be dropped as isolated."""
    random, plot = draft.random, draft.pick(40)
    plot.troubles.add("steam")
    plume = plot.outline.representative_point().buffer(random.uniform(1, 3))
    lift_m, share = log_uniform(random, 3, 40), random.uniform(0.2, 0.8)

    def spoil(returns: Returns) -> None:
        rows = returns.within(plume, BUILDING)
        rows = rows[random.random(len(rows)) < share]
        returns.cloud.xyz[rows, 2] = plot.top_z + lift_m + random.normal(0, 1, len(rows))

    draft.edits.append(spoil)


def low_points(draft: Draft) -> None:
    """Pulses that glance off a wall or a window travel further, and seem to end under the ground."""
    random, plot = draft.random, draft.pick(10)
    spot, count = _on_wall(draft, plot.outline.buffer(0.7)).buffer(random.uniform(1, 4)), random.integers(2, 25)
    depth_m, spread = log_uniform(random, 1, 25), random.choice((0.02, 0.3))
    code = random.choice((GROUND, GROUND, GROUND, UNCLASSIFIED, BUILDING))
    draft.mark(spot.buffer(1), "low_points")

    def spoil(returns: Returns) -> None:
        rows = random.permutation(returns.within(spot, GROUND))
        rows = rows[: min(count, math.ceil(len(rows) / 2))]
        returns.cloud.xyz[rows, 2] -= depth_m * random.lognormal(0, spread, len(rows))
        returns.cloud.classes[rows] = code

    draft.edits.append(spoil)


def _reclass(draft: Draft, houses: list[House], code: int, region: shapely.Geometry | None, returns: Returns) -> None:
    """A few points keep their class, as they do along a classifier's borders."""
    rows = returns.on(houses)
    if region is not None:
        rows = rows[shapely.contains_xy(region, returns.cloud.xyz[rows, :2])]
    returns.cloud.classes[rows[draft.random.random(len(rows)) < draft.random.choice((1, 1, 0.97, 0.85))]] = code


def _on_wall(draft: Draft, outline: shapely.Polygon) -> shapely.Point:
    return outline.exterior.interpolate(draft.random.random(), normalized=True)
