"""Each trouble of a survey gives the right solid, and a flag where it leaves a doubt."""

import numpy as np
import pytest
import shapely
from shapely import affinity

from roofwright.geometry.cloud import BRIDGE, BUILDING, GROUND, UNCLASSIFIED, WATER
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.settings import Settings
from roofwright.segment.footprints import MARGIN_M, cut_buildings, cut_traced
from roofwright.segment.grid import PointGrid, in_order

HOUSE = shapely.box(20, 20, 32, 30)
WING = shapely.box(32, 20, 42, 30)
BOTH = shapely.box(20, 20, 42, 30)
DENSITIES = pytest.mark.parametrize("density", [4, 16])


def built(survey, outline, **options):
    cloud = survey.cloud() if hasattr(survey, "cloud") else survey
    return reconstruct(cut_buildings(cloud, [outline], **options)[0], Settings(), "planes")


def check(result, volume_m3, height_m, flags):
    assert (result.status, result.flags) == ("ok", flags)
    assert result.attributes.volume_m3 == pytest.approx(volume_m3, rel=0.08)
    assert result.attributes.height_m == pytest.approx(height_m, abs=0.4)


def all_as_building(survey):
    survey.classes[survey.classes == UNCLASSIFIED] = BUILDING
    survey.extra[:, 3] = BUILDING
    return survey


@DENSITIES
def test_a_plain_house_has_no_flag(scene, density):
    check(built(scene(density=density).gable(*HOUSE.bounds), HOUSE), 120 * 8.4, 10.8, [])


@DENSITIES
@pytest.mark.parametrize("code", [GROUND, WATER, BRIDGE, BUILDING])
def test_no_roof_is_built_over_ground_water_or_a_deck(scene, density, code):
    result = built(scene(density=density).roof(HOUSE, 9).roof(WING, 0, code), BOTH)
    check(result, 120 * 9, 9, ["ground_inside"])
    assert result.attributes.footprint_area_m2 == 220
    assert result.attributes.built_area_m2 == pytest.approx(120, rel=0.05)


def test_a_courtyard_gets_its_hole_unless_footprints_stay_whole(scene):
    block, yard = shapely.box(15, 15, 40, 35), shapely.box(22, 21, 33, 29)
    survey = scene().roof(block - yard, 12).cloud()
    check(built(survey, block), (500 - 88) * 12, 12, ["ground_inside"])
    check(built(survey, block, whole=True), 500 * 12, 12, ["ground_inside"])


def test_a_bridge_in_the_building_class_is_no_building(scene):
    cloud = scene().roof(HOUSE, 0.1).cloud()
    result = built(cloud, HOUSE)
    assert (result.status, result.flags) == ("no_points", ["ground_inside"])
    assert not len(cut_traced(cloud, PointGrid(cloud.xyz), HOUSE).points)


@DENSITIES
@pytest.mark.parametrize("code", [UNCLASSIFIED, GROUND, 26])
def test_a_wing_in_another_class_has_its_own_height(scene, density, code):
    cloud = scene(density=density).roof(HOUSE, 15).roof(WING, 4, code).cloud()
    check(built(cloud, BOTH), 120 * 15 + 100 * 4, 15, [])
    assert [each.other_class for each in cut_buildings(cloud, [BOTH, HOUSE])] == [code, None]


@DENSITIES
def test_a_crown_in_the_building_class_is_not_roof(scene, density):
    result = built(all_as_building(scene(density=density).roof(HOUSE, 5).tree(30, 27, 5, 14)), HOUSE)
    check(result, 600, 5, ["vegetation"])


def test_a_crown_that_lets_no_pulse_through_is_not_roof(scene):
    survey = scene(density=20).roof(HOUSE, 5)
    crown = shapely.Point(32, 25).buffer(4)

    def lumps(x, y):
        return 8 + np.sqrt(np.maximum(16 - (x - 32) ** 2 - (y - 25) ** 2, 0)) - survey.random.exponential(0.4, len(x))

    assert built(survey.roof(crown, lumps), HOUSE).attributes.height_m == pytest.approx(5, abs=0.3)


@DENSITIES
def test_wires_over_a_roof_are_not_roof(scene, density):
    x = np.arange(15, 37, 0.25)
    wires = np.vstack([np.column_stack([x, np.full(len(x), y), np.full(len(x), 25.0)]) for y in (23, 24.2, 25.4)])
    check(built(scene(density=density).roof(HOUSE, 6).add(wires, BUILDING), HOUSE), 720, 6, [])


@DENSITIES
def test_a_slender_tower_is_not_taken_for_a_wire(scene, density):
    tower = shapely.box(24, 23, 27, 26)
    check(built(scene(density=density).roof(HOUSE, 6).roof(tower, 20), HOUSE), 720 + 9 * 14, 20, [])


@DENSITIES
@pytest.mark.parametrize("shift_m", [0.5, 1.4])
def test_a_taller_neighbours_strip_is_not_roof(scene, density, shift_m):
    survey = scene(density=density).roof(HOUSE, 4).roof(WING, 25)
    check(built(survey, affinity.translate(HOUSE, shift_m)), 480, 4, [])


def test_a_top_that_goes_on_outside_the_footprint_is_flagged(scene):
    survey = scene().roof(HOUSE, 4).roof(WING, 12)
    assert built(survey, shapely.box(20, 20, 34.8, 30)).flags == ["poor_fit"]


def test_a_footprint_beside_its_roof_is_flagged(scene):
    shed = shapely.box(20, 20, 26, 26)
    assert built(scene().roof(shed, 3), affinity.translate(shed, 1.3)).flags == ["footprint_offset"]


@DENSITIES
@pytest.mark.parametrize("floor_code", [GROUND, BUILDING])
def test_a_glass_roof_is_built_at_the_glass(scene, density, floor_code):
    survey = scene(density=density).roof(HOUSE, 0, floor_code)
    panes = survey.under(HOUSE) & (survey.random.random(len(survey.z)) < 0.25)
    survey.z[panes], survey.classes[panes] = 15, BUILDING
    check(built(survey, HOUSE), 600, 5, ["transparent"])


@pytest.mark.parametrize("water_code", [WATER, GROUND, UNCLASSIFIED])
def test_a_houseboat_stands_on_the_water(scene, water_code):
    canal, boat = shapely.box(0, 0, 60, 26), shapely.box(20, 20, 36, 25)
    survey = scene().roof(canal, -2, water_code).roof(boat, 1)
    survey.classes[survey.under(canal - boat) & (survey.random.random(len(survey.z)) < 0.85)] = 99
    cloud = survey.cloud()
    check(built(cloud[cloud.classes != 99], boat), 80 * 3, 3, [])


def test_a_houseboat_on_water_that_returns_nothing_is_flagged(scene):
    canal, boat = shapely.box(0, 15, 60, 26), shapely.box(20, 20, 36, 25)
    assert "uncertain_floor" in built(scene().erase(canal - boat).roof(boat, 2), boat).flags


def test_false_low_points_do_not_sink_the_floor(scene):
    low = np.random.default_rng(0).uniform((18.5, 23, 2), (20, 25, 2.2), (8, 3))
    assert built(scene().roof(HOUSE, 6).add(low, GROUND), HOUSE).attributes.ground_z == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize("slope", [0.1, 0.35])
def test_the_floor_on_a_slope_is_the_foot_of_the_lowest_wall(scene, slope):
    survey = scene(slope=slope).roof(HOUSE, 8)
    result = built(survey, HOUSE)
    assert (result.attributes.ground_z, result.flags) == (pytest.approx(survey.ground(20), abs=0.15), [])


def test_a_building_at_the_surveys_edge_is_flagged(scene):
    cloud = scene().roof(HOUSE, 6).cloud()
    grid, seen = PointGrid(cloud.xyz), cloud[cloud.xyz[:, 0] < 29.5]
    assert built(seen, HOUSE).flags == ["cut_by_survey_edge"]
    assert cut_traced(seen, PointGrid(seen.xyz), shapely.box(20, 20, 29.5, 30)).flags == ("cut_by_survey_edge",)
    assert cut_traced(cloud, grid, HOUSE).flags == ()


def test_a_roof_that_is_mostly_unseen_is_flagged(scene):
    assert built(scene().roof(HOUSE, 6).erase(shapely.box(23, 20, 32, 30)), HOUSE).flags == ["mostly_unseen"]


def test_order_and_window_change_no_evidence(scene):
    survey = scene(size=(90, 70), slope=0.1).roof(HOUSE, 6).roof(shapely.box(10, 20, 21, 30), 20).tree(30, 27, 5, 14)
    cloud = all_as_building(survey).cloud()
    window = np.random.default_rng(0).permutation(PointGrid(cloud.xyz).within(BOTH.bounds, MARGIN_M))
    (a,), (b,) = cut_buildings(cloud, [BOTH]), cut_buildings(cloud[window], [BOTH])
    assert "ground_inside" in a.flags
    assert (a.ground_z, a.flags, a.outline) == (b.ground_z, b.flags, b.outline)
    assert np.array_equal(in_order(a.points), in_order(b.points))
