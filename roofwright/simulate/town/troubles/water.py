"""Buildings on and beside water, and bridges over it."""

from __future__ import annotations

from roofwright.geometry.cloud import BRIDGE, BUILDING, GROUND, UNCLASSIFIED, WATER
from roofwright.simulate.flight import log_uniform
from roofwright.simulate.town.site import Frame
from roofwright.simulate.town.troubles.draft import LOST, Draft, Returns, flat, gable, rectangle

BANK_M = 9.0


def houseboats(draft: Draft) -> None:
    random = draft.random
    length_m, width_m, count = random.uniform(10, 20), random.uniform(3.5, 6), random.integers(1, 3)
    basin_m = count * (length_m + 2) + 4, width_m + random.uniform(4, 10)
    frame, water_z = _dig(draft, *basin_m, 0.0, random.choice((WATER, WATER, WATER, GROUND, UNCLASSIFIED)))
    for index in range(count):
        berth = frame.moved((index - (count - 1) / 2) * (length_m + 2), (basin_m[1] - width_m) / 2 - 1)
        size_m = length_m, width_m, random.uniform(2.4, 5.5)
        solid = flat(*size_m) if random.random() < 0.7 else gable(*size_m, random.uniform(0.4, 1.5))
        draft.add_plot([draft.build(solid, berth, base_z=water_z)], "houseboat").floor_z = water_z


def water_in_footprint(draft: Draft, as_building: bool = False) -> None:
    """The footprint of a house on the quay runs on over the water."""
    random = draft.random
    length_m, width_m = random.uniform(7, 18), random.uniform(6, 12)
    frame, _ = _dig(draft, length_m + 6, width_m, BANK_M, BUILDING if as_building else WATER)
    house = draft.build_range(frame.moved(0, width_m / 2 + 5), length_m, 7, log_uniform(random, 3, 12))
    reach_m = random.uniform(3, width_m)
    outline = rectangle(frame.moved(0, width_m / 2 + 2 - reach_m / 2), length_m, reach_m + 1)
    draft.add_plot([house], "water_as_building" if as_building else "water_in_footprint", outline)


def bridge_in_footprint(draft: Draft, as_building: bool = False) -> None:
    """A footprint covers a bridge, and perhaps the house at its end."""
    random = draft.random
    deck_m, span_m = random.uniform(3, 10), random.uniform(6, 16)
    frame, _ = _dig(draft, deck_m + 14, span_m, BANK_M, WATER)
    z, code = draft.ground_z(frame.moved(0, span_m / 2 + 3)), BUILDING if as_building else BRIDGE
    z += random.choice((0.0, random.uniform(0.3, 4)))
    draft.add_box(frame, (deck_m, span_m + 3, 0.6), z - 0.5, code)
    for side in (-1, 1):
        draft.add_box(frame.moved(side * deck_m / 2, 0), (0.15, span_m + 3, 1.1), z, code)
    houses = []
    if as_building or random.random() < 0.5:
        houses.append(draft.build_range(frame.moved(0, span_m / 2 + 5), deck_m + 3, 7, random.uniform(5, 12)))
    trouble = "bridge_as_building" if as_building else "bridge_in_footprint"
    draft.add_plot(houses, trouble, rectangle(frame, deck_m, span_m + 3.2))


def _dig(draft: Draft, length_m: float, width_m: float, bank_m: float, code: int) -> tuple[Frame, float]:
    """A basin between quays, with a free bank to its left. Its frame, and the level of its water."""
    frame = draft.clear(length_m + 4, width_m + 4 + bank_m, level=True).moved(0, -bank_m / 2)
    basin, water_z = rectangle(frame, length_m, width_m), draft.ground_z(frame) - draft.random.uniform(0.4, 3)
    nodes = draft.nodes_in(basin)
    draft.land.z[nodes], draft.land.is_water[nodes] = water_z, True
    is_mirror = code == WATER and draft.random.random() < 0.2  # still water, seen aslant, returns nothing

    def spoil(returns: Returns) -> None:
        classes = returns.cloud.classes
        classes[returns.within(basin, WATER)] = LOST if is_mirror else code
        # The land's grid makes a slope of a quay's wall, of which a real survey classes nothing as ground.
        rows = returns.within(basin.buffer(1.5), GROUND)
        sunk = returns.cloud.xyz[rows, 2] < draft.ground_z(frame.moved(0, width_m / 2 + 2)) - 0.15
        classes[rows[sunk & (returns.cloud.xyz[rows, 2] > water_z + 0.1)]] = LOST

    draft.edits.append(spoil)
    return frame, water_z
