from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import shapely

from roofwright.geometry.cloud import BUILDING, GROUND, UNCLASSIFIED, WATER, Cloud
from roofwright.segment.classify import MARGIN_M, classify
from roofwright.segment.flags import UNCERTAIN_BUILDING
from roofwright.segment.layers import cells_of, make_layers, mirrored
from tests.support.scenes import houses_of, network


def classified(cloud, returns=True):
    ones = np.ones(len(cloud), np.uint8)
    return classify(replace(cloud, classes=ones) if returns else Cloud(cloud.xyz, ones, ones, ones), network()).classes


def assert_right(cloud, classes, recall=0.93):
    assert np.mean(classes[cloud.classes == GROUND] == GROUND) > 0.98
    assert np.mean(classes[cloud.classes == BUILDING] == BUILDING) > recall
    assert np.mean(cloud.classes[classes == BUILDING] == BUILDING) > 0.98


def unflagged_houses(cloud):
    return [
        house
        for house in houses_of(classify(replace(cloud, classes=np.ones_like(cloud.classes)), network()))
        if not house.flags
    ]


def village(scene, **survey):
    survey = scene(**survey).gable(8, 8, 20, 24, eaves=5).roof(shapely.box(30, 30, 50, 42), 7)
    return survey.tree(45, 12).tree(12, 38, radius=6, height=16).roof(shapely.box(26, 5, 28, 9.5), 1.5, UNCLASSIFIED)


@pytest.mark.parametrize("returns", [True, False])
@pytest.mark.parametrize(("density", "slope"), [(1, 0), (4, 0.1), (15, -0.3), (50, 0.05)])
def test_roofs_are_told_from_ground_trees_and_cars(scene, density, slope, returns):
    cloud = village(scene, density=density, slope=slope).cloud()
    assert_right(cloud, classified(cloud, returns))


def test_a_roof_is_found_under_a_tree(scene):
    cloud = scene(density=25).roof(shapely.box(20, 20, 32, 30), 4).tree(22, 22, radius=6, height=17).cloud()
    assert_right(cloud, classified(cloud), recall=0.85)  # the crown covers half of it


def test_a_house_that_the_network_doubts_is_flagged(scene):
    cloud = scene().gable(8, 8, 20, 24).gable(35, 8, 47, 24).cloud()
    houses = houses_of(replace(cloud, doubt=np.where(cloud.xyz[:, 0] > 30, 150, 10).astype(np.uint8)))
    assert [house.flags for house in houses] == [(), (UNCERTAIN_BUILDING,)]


def test_mirrored_layers_are_those_of_the_mirrored_scene(scene):
    cloud = scene(size=(15.9, 15.9), density=16).gable(2, 3, 9, 12).cloud()
    cloud = replace(cloud, xyz=cloud.xyz + np.random.default_rng(0).uniform(0.001, 0.004, cloud.xyz.shape))
    cloud = cloud[cloud.xyz[:, :2].max(axis=1) < 16]
    turned = replace(cloud, xyz=cloud.xyz[:, [1, 0, 2]] * (1, -1, 1) + (0, 16, 0))
    own, other = (make_layers(each, each.xyz[:, 2] - 10, cells_of(each.xyz), (32, 32)) for each in (cloud, turned))
    assert np.abs(mirrored(own.values, (1,), True).astype(int) - other.values).max() <= 1


def test_a_wide_flat_roof_with_a_parapet_at_the_surveys_edge_is_a_building(scene):
    hall = shapely.box(-5, -5, 24, 34)
    cloud = scene().roof(hall, 6.8).roof(hall.buffer(-0.3), 6).cloud()
    assert_right(cloud, classified(cloud))


@pytest.mark.parametrize("returns", [True, False])
def test_a_tall_tower_is_a_building(scene, returns):
    cloud = scene(density=4).roof(shapely.box(15, 12, 40, 36), 90).roof(shapely.box(24, 20, 31, 27), 94).cloud()
    assert_right(cloud, classified(cloud, returns))


def test_a_roof_with_cars_on_it_is_a_building(scene):
    survey = scene(size=(90, 70), density=6).roof(shapely.box(15, 15, 75, 55), 9)
    for x, y in product(range(19, 70, 5), (19, 32, 45)):
        survey.roof(shapely.box(x, y, x + 1.8, y + 4.4), 10.4)
    cloud = survey.cloud()
    assert_right(cloud, classified(cloud))


def test_a_steeple_is_no_tree(scene):
    tower = shapely.box(12, 21, 20, 29)
    survey = scene(density=4).gable(20, 10, 34, 40, eaves=10)
    cloud = survey.roof(tower, lambda x, y: 45 - 5 * np.maximum(abs(x - 16), abs(y - 25))).cloud()
    assert np.mean(classified(cloud, returns=False)[shapely.contains_xy(tower, *cloud.xyz[:, :2].T)] == BUILDING) > 0.8


def test_a_bus_is_no_building(scene):
    bus = shapely.affinity.rotate(shapely.box(10, 10, 22, 12.5), 30)
    assert not unflagged_houses(scene().roof(bus, 3.1).cloud())


def test_a_bridge_is_no_building(scene):
    survey = scene(size=(90, 60), density=4)
    survey.z -= np.clip(0.5 * (20 - np.abs(survey.xy[:, 0] - 45)), 0, 6)
    assert not unflagged_houses(survey.roof(shapely.box(24, 25, 66, 35), 0).cloud())


def test_a_steep_hill_is_no_building(scene):
    survey = scene(size=(160, 160), density=2)
    survey.z += 22 * np.exp(-np.sum((survey.xy - 80) ** 2, axis=1) / 35**2)
    assert np.mean(classified(survey.cloud()) == GROUND) > 0.99


def test_a_wide_hall_is_no_ground(scene):
    cloud = scene(size=(200, 170), density=2).roof(shapely.box(25, 30, 175, 135), 7).cloud()
    assert_right(cloud, classified(cloud))


def test_unflagged_noise_does_no_harm(scene):
    survey = village(scene)
    for low, high in ((-30, 7), (40, 400)):
        survey.add(survey.random.uniform((0, 0, low), (60, 50, high), (60, 3)), UNCLASSIFIED)
    cloud = survey.add(survey.random.normal((25, 27, 2), 0.4, (12, 3)), UNCLASSIFIED).cloud()
    classes = classified(cloud)
    assert_right(cloud, classes)
    assert not np.isin(classes[(cloud.xyz[:, 2] < 7) | (cloud.xyz[:, 2] > 30)], (GROUND, BUILDING)).any()


def test_a_first_and_last_return_for_every_pulse_is_no_foliage(scene):
    once = scene(density=2).gable(8, 8, 20, 24).cloud()
    numbers = np.repeat(np.array([1, 2], np.uint8), len(once))
    twice = Cloud(
        np.vstack([np.add(once.xyz, (0, 0, 0.02)), once.xyz]), np.tile(once.classes, 2), numbers, numbers * 0 + 2
    )
    assert_right(twice, classified(twice))


def test_trusted_classes_and_flagged_noise_stay(scene):
    survey = village(scene).roof(shapely.box(52, 0, 60, 25), 5, 17).roof(shapely.box(0, 0, 4, 50), -1, WATER)
    cloud = survey.add([[14, 14, 14], [5, 5, -40]], 7).cloud()
    given = replace(cloud, classes=np.where(cloud.classes == BUILDING, UNCLASSIFIED, cloud.classes))
    classes = classify(given, network(), keep_ground=True).classes
    assert_right(cloud, classes)
    for code in (GROUND, WATER, 7, 17):
        assert np.array_equal(classes == code, cloud.classes == code)


@pytest.mark.parametrize("count", [0, 1, 2, 20])
@pytest.mark.parametrize("keep_ground", [True, False])
def test_a_handful_of_points_holds_no_building(scene, count, keep_ground):
    classes = classify(village(scene).cloud()[:count], network(), keep_ground).classes
    assert classes.shape == (count,)
    assert BUILDING not in classes


def test_a_stray_coordinate_changes_nothing_else(scene):
    cloud = village(scene, corner=(600_000, 5_000_000)).add([[-600_000, -5_000_000, 0]], UNCLASSIFIED).cloud()
    assert np.array_equal(classified(cloud)[:-1], classified(cloud[:-1]))


@pytest.mark.parametrize("seed", range(3))
def test_order_and_tiling_change_nothing(scene, seed):
    survey = scene(size=(700, 70), density=3, slope=0.02, seed=seed, corner=(-300.3, 4_000_000.7))
    for x, y in survey.random.uniform((0, 0), (680, 55), (30, 2)):
        survey.gable(x, y, x + 10, y + 14).tree(x + survey.random.uniform(10, 20), y)
    cloud = survey.cloud()
    window = survey.random.permutation(np.flatnonzero(np.abs(cloud.xyz[:, 0] - 50) < 60 + MARGIN_M))
    final = np.abs(cloud.xyz[window, 0] - 50) < 60
    assert np.array_equal(classified(cloud[window])[final], classified(cloud)[window][final])


@pytest.mark.parametrize(("height", "share", "is_built"), [(2.3, 0.4, True), (9, 0.4, False), (9, 0.7, True)])
def test_a_doubtful_patch_is_a_building_only_if_it_is_as_low_as_a_shed(scene, height, share, is_built):
    def doubting(layers):
        logits = np.zeros((9, *layers.shape[1:]), np.float32)
        logits[[1, 5]] = np.log(3 * share / (1 - share))
        return logits

    cloud = scene().roof(shapely.box(20, 20, 26, 25), height).cloud()
    found = classify(replace(cloud, classes=np.ones_like(cloud.classes)), doubting)
    assert (BUILDING in found.classes) == is_built
