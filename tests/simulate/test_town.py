import numpy as np
import pytest
import shapely

from roofwright.geometry import mesh
from roofwright.geometry.cloud import BRIDGE, BUILDING, GROUND, HIGH_VEGETATION
from roofwright.geometry.validate import defect
from roofwright.simulate.flight import Survey
from roofwright.simulate.town.layout import USUAL_DISTRICTS, draw_town
from roofwright.simulate.town.parts import NO_HOUSE, Finish, House, Land, Plant, Thing, Town
from roofwright.simulate.town.sensors import SENSORS, scan_town, survey_town
from roofwright.simulate.town.stock import prism

pytest.importorskip("open3d")

PLAN = np.array([(5.0, 5), (15, 5), (15, 13), (5, 13)])
BOX = House("flat", prism(PLAN, 6))
TREE = Plant(24, 24, bottom_z=3, top_z=10, radius_m=4)
DECK = Thing(mesh.box_mesh(np.array([24.0, 8, 3]), (4, 10, 0.5), 0, mesh.CLUTTER), BRIDGE)
YARD = Town(32, Land.level(32), [BOX], [DECK], [TREE])


@pytest.mark.parametrize("district", USUAL_DISTRICTS)
def test_houses_are_valid_and_stand_apart_on_the_land(district):
    town = draw_town(np.random.default_rng(3), 48, {district: 1})
    footprints = [house.footprint for house in town.houses]

    assert town.houses or town.plants
    assert [defect(house.solid) for house in town.houses] == [None] * len(footprints)
    assert shapely.union_all(footprints).area == pytest.approx(sum(each.area for each in footprints), abs=0.1)
    for house in town.houses:
        assert shapely.box(0, 0, 48, 48).contains(house.footprint)
        assert house.solid.vertices[:, 2].min() < town.land.z_at(shapely.get_coordinates(house.footprint)).min()


def test_a_seed_gives_one_town_and_one_survey():
    def surveyed():
        random = np.random.default_rng(5)
        return survey_town(random, draw_town(random, 32), "lidar", 2).cloud.xyz

    assert np.array_equal(surveyed(), surveyed())


def test_a_house_knows_its_measures():
    assert (BOX.footprint.area, BOX.height_m, BOX.volume_m3) == pytest.approx((80, 6, 480), abs=0.01)


@pytest.mark.parametrize("sensor", SENSORS)
def test_every_sensor_labels_what_it_sees(sensor):
    scene = survey_town(np.random.default_rng(1), YARD, sensor, 4)
    xyz, classes = scene.cloud.xyz, scene.cloud.classes

    assert 2 < len(xyz) / 32**2 < 7
    assert np.array_equal(scene.houses != NO_HOUSE, classes == BUILDING)
    assert shapely.contains_xy(BOX.footprint.buffer(0.8), *xyz[classes == BUILDING, :2].T).all()
    assert np.hypot(*(xyz[classes == HIGH_VEGETATION, :2] - 24).T).max() < 6.5
    medians_z = [np.median(xyz[classes == code, 2]) for code in (GROUND, BUILDING, BRIDGE)]
    assert medians_z == pytest.approx([0, 6, 3.5], abs=1.5 if sensor == "satellite" else 0.3)


def test_pulses_echo_in_crowns_and_pass_through_glass():
    glazed = Town(32, YARD.land, [House("flat", BOX.solid, Finish(transparency=0.75))], plants=[TREE])
    cloud = scan_town(np.random.default_rng(1), glazed, Survey(8)).cloud
    inside = shapely.contains_xy(BOX.footprint.buffer(-1), *cloud.xyz[:, :2].T)

    assert np.mean(cloud.classes[inside] == GROUND) == pytest.approx(0.75, abs=0.1)
    assert np.mean(cloud.return_count[cloud.classes == HIGH_VEGETATION] > 1) > 0.4
    assert np.all(cloud.return_number[cloud.classes == GROUND] == cloud.return_count[cloud.classes == GROUND])
