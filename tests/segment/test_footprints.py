import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from roofwright.geometry.cloud import BUILDING, UNCLASSIFIED
from roofwright.segment.footprints import MARGIN_M, cut_buildings
from roofwright.segment.grid import PointGrid, in_order

HOUSE = shapely.box(20, 20, 32, 30)
SHED = shapely.box(32, 20, 35, 24)


def test_points_are_the_building_points_inside(scene):
    yard = shapely.box(24, 23, 28, 27)
    outline = shapely.MultiPolygon([HOUSE - yard, shapely.box(40, 5, 46, 11)])
    cloud = scene().roof(HOUSE, 6).roof(shapely.box(40, 5, 46, 11), 3).tree(20, 20).cloud()
    (building,) = cut_buildings(cloud, [outline])
    roof = cloud.xyz[cloud.classes == BUILDING]
    assert shapely.intersects_xy(outline, *building.points[:, :2].T).all()
    assert len(building.points) == pytest.approx(shapely.contains_xy(outline, *roof[:, :2].T).sum(), abs=5)
    assert building.ground_z == pytest.approx(10, abs=0.05)


def test_a_point_on_a_party_wall_goes_to_one_house(scene):
    cloud = scene().roof(HOUSE, 6).add([[26, 25, 16], [26, 22.5, 16]], BUILDING).cloud()
    whole, *halves = cut_buildings(cloud, [HOUSE, shapely.box(20, 20, 26, 30), shapely.box(26, 20, 32, 30)])
    assert np.array_equal(in_order(np.vstack([half.points for half in halves])), in_order(whole.points))


@pytest.mark.parametrize("slope", [0.05, -0.15, 0.4])
def test_a_house_on_a_slope_does_not_float(scene, slope):
    survey = scene(slope=slope).roof(HOUSE, 8)
    lowest = min(survey.ground(20), survey.ground(32))
    assert lowest - 2.5 * abs(slope) <= cut_buildings(survey.cloud(), [HOUSE])[0].ground_z <= lowest + 0.02


def test_a_wrong_ground_point_does_not_sink_a_house(scene):
    cloud = scene().roof(HOUSE, 6).add([[19, 25, -30]], 2).cloud()
    assert cut_buildings(cloud, [HOUSE])[0].ground_z == pytest.approx(10, abs=0.05)


def test_ground_is_sought_further_out(scene):
    cloud = scene().roof(HOUSE.buffer(9), 6).cloud()
    assert cut_buildings(cloud, [HOUSE])[0].ground_z == pytest.approx(10, abs=0.05)


def test_a_roof_with_no_ground_around_stands_a_storey_high(scene):
    cloud = scene().roof(HOUSE, 6).cloud()
    assert cut_buildings(cloud[cloud.classes == BUILDING], [HOUSE])[0].ground_z == pytest.approx(13.5, abs=0.1)


@pytest.mark.parametrize(("outline", "density"), [(HOUSE, 10), (HOUSE, 1), (SHED, 10), (SHED, 0.5)])
def test_a_roof_outside_the_building_class_is_used(scene, outline, density):
    survey = scene(density=density).roof(outline, 3, UNCLASSIFIED)
    points = cut_buildings(survey.cloud(), [outline])[0].points
    assert len(points) >= 0.9 * survey.under(outline).sum() > 0
    assert points[:, 2] == pytest.approx(13, abs=0.1)


def test_a_dark_roof_borrows_from_its_neighbour(scene):
    points = cut_buildings(scene().roof(HOUSE, 6).erase(SHED).cloud(), [SHED])[0].points
    assert len(points) >= 3
    assert not shapely.contains_xy(SHED, *points[:, :2].T).any()
    assert shapely.dwithin(SHED, shapely.points(points), 1).all()


@pytest.mark.parametrize("outline", [SHED, shapely.box(5, 5, 11, 11), shapely.box(900, 0, 910, 10), shapely.Polygon()])
def test_bare_ground_a_tree_and_nowhere_have_no_points(scene, outline):
    (building,) = cut_buildings(scene().roof(HOUSE, 6).tree(8, 8, radius=5).cloud(), [outline])
    assert building.points.shape == (0, 3)
    assert np.isfinite(building.ground_z) == outline.intersects(shapely.box(0, 0, 100, 100))


def test_a_neighbours_eaves_do_not_make_a_building(scene):
    cloud = scene().roof(HOUSE, 6).add([[32.1, 21, 16], [32.2, 23, 16]], BUILDING).cloud()
    assert not len(cut_buildings(cloud, [SHED])[0].points)


def test_a_footprint_just_off_the_survey_borrows_nothing(scene):
    cloud = scene().roof(HOUSE, 6).cloud()
    assert not len(cut_buildings(cloud[cloud.xyz[:, 0] < 32], [SHED])[0].points)
    assert not len(cut_buildings(cloud[:0], [SHED])[0].points)


def test_order_and_window_change_nothing(scene):
    cloud = scene(size=(90, 70), slope=0.1).roof(HOUSE, 6).erase(SHED).cloud()
    window = np.random.default_rng(0).permutation(PointGrid(cloud.xyz).within((HOUSE | SHED).bounds, MARGIN_M))
    for a, b in zip(cut_buildings(cloud, [HOUSE, SHED]), cut_buildings(cloud[window], [HOUSE, SHED]), strict=True):
        assert a.ground_z == b.ground_z
        assert np.array_equal(in_order(a.points), in_order(b.points))


@given(st.integers(0, 999), st.sampled_from([1, 50, 1e7]))
def test_the_grid_finds_exactly_the_points_in_a_box(seed, extent):
    random = np.random.default_rng(seed)
    xyz = random.uniform(-extent, extent, (300, 3))
    low, high = np.sort(random.uniform(-2 * extent, 2 * extent, (2, 2)), axis=0)
    expected = np.flatnonzero(((xyz[:, :2] >= low) & (xyz[:, :2] <= high)).all(axis=1))
    assert np.array_equal(np.sort(PointGrid(xyz).within((*low, *high))), expected)
