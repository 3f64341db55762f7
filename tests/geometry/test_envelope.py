import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roofwright.geometry.envelope import envelope_areas
from roofwright.geometry.solid import Solid

GABLE_M2 = 8 * 5 + 8 * 3 / 2


def house(x0, x1, y0=0.0, floor=0.0, eave=5.0, ridge=8.0, skew=0.0):
    """8 m deep, with its ridge along x. `skew` moves the back of its west wall eastwards."""
    section = [(0, floor), (8, floor), (8, eave), (4, ridge), (0, eave)]
    vertices = [(x0 + skew * y / 8, y0 + y, z) for y, z in section] + [(x1, y0 + y, z) for y, z in section]
    sides = [[[i, (i + 1) % 5, (i + 1) % 5 + 5, i + 5]] for i in range(5)]
    return Solid.from_faces(vertices, [*sides, [[4, 3, 2, 1, 0]], [[5, 6, 7, 8, 9]]], [0, 1, 2, 2, 1, 1, 1])


def areas(*solids):
    return envelope_areas(solids, np.arange(len(solids)), len(solids), 7.0)


def test_a_terrace_shares_its_gables():
    end, middle = [48, 0, 60, 60 + GABLE_M2, GABLE_M2], [48, 0, 60, 60, 2 * GABLE_M2]
    assert areas(house(0, 6), house(6, 12), house(12, 18)) == pytest.approx(np.array([end, middle, end]))


def test_a_flat_roof_may_drain():
    assert areas(house(0, 6, ridge=5.3))[0, 1:3] == pytest.approx([12 * np.hypot(4, 0.3), 0])


@pytest.mark.parametrize(
    ("neighbour", "party_m2"),
    [
        (house(6, 12, eave=3, ridge=3), 8 * 3),
        (house(6, 12, y0=5, eave=3, ridge=3), 3 * 3),
        (house(6, 12, floor=1), GABLE_M2 - 8),
        (house(6, 12, eave=20, ridge=20), GABLE_M2),
        (house(6.2, 12), GABLE_M2),
        (house(5.8, 12), GABLE_M2),
        (house(6, 12, eave=3, ridge=3, skew=0.6), 4 * 3),
        (house(6.8, 12), 0),
        (house(6, 12, y0=8), 0),
        (house(0, 6), 0),
    ],
    ids=["lower", "set back", "uphill", "taller", "gap", "overlap", "wedge", "alley", "corner", "drawn twice"],
)
def test_only_what_has_a_wall_against_it_is_a_party_wall(neighbour, party_m2):
    own, other = areas(house(0, 6), neighbour)
    assert own[3:] == pytest.approx([60 + 2 * GABLE_M2 - party_m2, party_m2])
    assert other[4] == pytest.approx(party_m2, rel=0.01)


def test_neighbours_that_overlap_each_other_count_once():
    assert areas(house(0, 6), house(6, 12), house(6, 10, eave=3, ridge=3))[0, 4] == pytest.approx(GABLE_M2)


def test_the_parts_of_one_building_share_no_wall():
    assert envelope_areas([house(0, 6), house(6.1, 12)], np.zeros(2, int), 1, 7.0)[0, 4] == 0


@given(st.floats(0, 6.3), st.permutations(range(4)))
def test_neither_bearing_nor_order_matters(angle, order):
    terrace = [house(0, 6), house(6, 12, y0=2, eave=7), house(12, 18, floor=1), house(6, 9, y0=-6, eave=3)]
    turn = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    moved = [Solid(each.vertices @ turn + (5e5, 6e6, 90), *each.arrays[1:], each.surfaces) for each in terrace]
    assert areas(*moved) == pytest.approx(areas(*terrace), abs=1e-5)
    assert areas(*(moved[each] for each in order)).tolist() == areas(*moved)[order].tolist()
