import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import affinity

from roofwright.geometry.cloud import BUILDING
from roofwright.segment.blocks import REACH_M, block_buildings, find_blocks
from roofwright.segment.tidy import CLEARANCE_M
from tests.support.scenes import houses_of, network


def assert_found(survey, plots):
    outlines = [house.outline for house in houses_of(survey.cloud())]
    assert len(outlines) == len(plots)
    for plot in plots:
        assert max((plot & outline).area / (plot | outline).area for outline in outlines) > 0.8


@pytest.mark.parametrize("density", [0.3, 2, 30])
def test_a_block_is_one_at_any_density(scene, density):
    cloud = scene(density=density).roof(shapely.box(5, 5, 25, 20), 6).roof(shapely.box(33, 5, 50, 30), 6).cloud()
    blocks = find_blocks(cloud)
    assert len(blocks) == 2
    assert sum(len(block.indices) for block in blocks) == np.sum(cloud.classes == BUILDING)
    for block in blocks:
        xy = cloud.xyz[block.indices, :2]
        assert block.bounds == (*xy.min(axis=0), *xy.max(axis=0))
        assert block.anchor == min(map(tuple, xy))


def test_no_buildings_no_blocks(scene):
    assert find_blocks(scene().cloud()) == []
    assert find_blocks(scene().cloud()[:0]) == []


def test_a_garden_wall_is_no_building(scene):
    assert houses_of(scene(density=25).roof(shapely.box(5, 20, 45, 20.4), 2).cloud()) == []


@pytest.mark.parametrize("density", [4, 20])
def test_a_row_of_gables_is_split_at_the_gutters(scene, density):
    survey = scene(density=density)
    for x in range(10, 46, 6):
        survey.gable(x, 15, x + 6, 27)
    assert_found(survey, [shapely.box(x, 15, x + 6, 27) for x in range(10, 46, 6)])


def test_a_ring_of_houses_is_split_at_the_steps(scene):
    boxes = [(10, 8, 28, 18), (28, 8, 46, 18), (36, 18, 46, 32), (28, 32, 46, 42), (10, 32, 28, 42), (10, 18, 20, 32)]
    plots = [affinity.rotate(shapely.box(*box), 20, origin=(28, 25)) for box in boxes]
    survey = scene()
    for plot, height in zip(plots, [8, 10, 13, 9, 12, 14], strict=True):
        survey.roof(plot, height)
    assert_found(survey, plots)


def test_ridges_and_extensions_do_not_split_a_house(scene):
    survey = scene().gable(10, 10, 22, 26).roof(shapely.box(10, 26, 22, 32), 3)
    assert_found(survey, [shapely.box(10, 10, 22, 32)])


def test_a_gutter_along_a_wing_does_not_split_it(scene):
    wing = shapely.box(10, 10, 50, 22)
    assert_found(scene().roof(wing, lambda _, y: 15 + 0.2 * np.abs(y - 16)), [wing])


def test_houses_joined_by_a_passage_are_two(scene):
    plots = [shapely.box(10, 10, 22, 22), shapely.box(25, 10, 37, 22)]
    assert_found(scene().roof(shapely.union_all([*plots, shapely.box(22, 15, 25, 17)]), 3), plots)


def test_a_yard_stays_open_and_a_skylight_does_not(scene):
    block, hole = shapely.box(10, 10, 35, 35), shapely.box(20, 20, 25, 25)
    assert len(houses_of(scene().roof(block - hole, 9).cloud())[0].outline.interiors) == 1
    assert len(houses_of(scene().roof(block, 9).erase(hole).cloud())[0].outline.interiors) == 0


def test_each_house_on_a_slope_has_its_own_ground(scene):
    survey = scene(slope=0.1).gable(10, 15, 18, 27).gable(18, 15, 26, 27).gable(26, 15, 34, 27)
    assert sorted(house.ground_z for house in houses_of(survey.cloud())) == pytest.approx([11, 11.8, 12.6], abs=0.3)


@settings(max_examples=15)
@given(st.integers(0, 9999), st.sampled_from([1, 4, 12]))
def test_houses_are_clean_apart_and_the_same_in_any_order_and_window(scene, seed, density):
    survey = scene(size=(90, 90), density=density, slope=0.03, seed=seed, corner=(-20_000, 5_000_000))
    random = survey.random
    for at in random.uniform(25, 50, (12, 2)):
        plot = affinity.rotate(shapely.box(*at, *(at + random.uniform(4, 16, 2))), random.choice([10, 10, 12, 50]))
        survey.roof(plot, random.uniform(3, 15))
    cloud = survey.cloud()
    for block in find_blocks(cloud):
        houses = block_buildings(cloud, block, network())
        outlines = [house.outline for house in houses]
        assert shapely.is_valid(outlines).all()
        assert (shapely.minimum_clearance(outlines) >= CLEARANCE_M - 1e-6).all()
        assert shapely.union_all(outlines).area >= 0.995 * shapely.area(outlines).sum()
        window = cloud[random.permutation(block.grid.within(block.bounds, REACH_M))]
        (same,) = (other for other in find_blocks(window) if other.anchor == block.anchor)
        for a, b in zip(houses, block_buildings(window, same, network()), strict=True):
            assert a.outline.equals_exact(b.outline, 0)
            assert a.ground_z == b.ground_z
            assert np.array_equal(a.points, b.points)


@pytest.mark.parametrize("density", [1, 2])
def test_an_alley_in_which_ground_is_seen_stays_open(scene, density):
    alley = shapely.box(25, 10, 27.2, 40)
    survey = scene(density=density).roof(shapely.box(10, 10, 25, 40), 6).roof(shapely.box(27.2, 10, 42, 40), 6)
    outlines = [house.outline for house in houses_of(survey.cloud())]
    assert len(outlines) == 2
    assert (shapely.union_all(outlines) & alley).area < 0.4 * alley.area


def test_a_noisy_survey_gives_plain_blocks_and_no_crumbs(scene):
    block, survey = shapely.box(10, 10, 50, 24), scene(density=4)
    survey.xy += survey.random.normal(0, 0.5, survey.xy.shape)
    bays = shapely.union_all([shapely.box(x, 23, x + 2.5, 25) for x in range(10, 50, 5)])
    survey.roof(block | bays, lambda x, _: 12 + 0.5 * np.abs(x % 8 - 4)).roof(shapely.box(30, 35, 33, 38), 3)
    survey.z += survey.random.normal(0, 0.25, len(survey.z))
    (house,) = houses_of(survey.cloud())
    assert len(house.outline.exterior.coords) == 5
    assert (house.outline & block).area > 0.9 * (house.outline | block).area
