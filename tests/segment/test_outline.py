import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import affinity

from roofwright.geometry.cloud import BUILDING
from roofwright.segment.outline import trace_outline
from roofwright.segment.tidy import CLEARANCE_M, tidy

SHAPES = {
    "box": shapely.box(20, 20, 34, 29),
    "ell": shapely.box(15, 15, 35, 35) - shapely.box(24, 24, 40, 40),
    "porch": shapely.box(15, 15, 35, 25) | shapely.box(22, 25, 27, 28),
    "court": shapely.box(14, 12, 42, 38) - shapely.box(22, 20, 34, 30),
}


def traced(scene, shape, **survey):
    cloud = scene(**survey).roof(shape, 6).cloud()
    return trace_outline(cloud.xyz[cloud.classes == BUILDING])


def corner_count(polygon):
    return sum(len(ring.coords) - 1 for ring in shapely.get_rings(polygon))


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("density", "turn_deg"), [(4, 17), (10, 0), (10, 45), (40, 71)])
def test_square_houses_get_their_corners_and_no_more(scene, name, density, turn_deg):
    shape = affinity.rotate(SHAPES[name], turn_deg)
    outline = traced(scene, shape, density=density)
    assert corner_count(outline) == corner_count(shape)
    assert outline.hausdorff_distance(shape) < 1.2 * density**-0.5 + 0.1
    sides = np.diff(shapely.get_coordinates(outline.exterior), axis=0)
    assert np.sum(sides * np.roll(sides, 1, axis=0), axis=1) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "corners",
    [
        [(10, 10), (40, 10), (32, 24), (10, 24)],
        [(10, 10), (35, 10), (18, 30)],
        [(5, 10), (30, 10), (50, 22), (45, 30.5), (27, 20), (5, 20)],
    ],
)
def test_other_directions_are_kept(scene, corners):
    shape = shapely.Polygon(corners)
    outline = traced(scene, shape)
    assert corner_count(outline) == len(corners)
    assert outline.hausdorff_distance(shape) < 0.6


def test_a_round_tower_is_followed(scene):
    tower = shapely.Point(30, 25).buffer(12)
    outline = traced(scene, tower)
    assert outline.hausdorff_distance(tower) < 0.9
    assert corner_count(outline) <= 24


def test_gaps_in_a_roof_are_bridged(scene):
    gaps = shapely.Point(25, 24).buffer(2) | shapely.box(29, 26, 31, 30)
    assert corner_count(traced(scene, SHAPES["box"] - gaps)) == 4


def test_separate_roofs_come_largest_first(scene):
    outline = traced(scene, shapely.box(5, 5, 10, 10) | SHAPES["box"])
    assert [part.area for part in outline.geoms] == pytest.approx([126, 25], rel=0.12)


def test_a_side_moves_in_to_the_wall_under_the_eaves(scene):
    survey = scene(density=25).roof(SHAPES["box"], 6)
    wall = np.column_stack(
        [survey.random.uniform(20, 34, 400), np.full(400, 20.45), survey.random.uniform(10, 15, 400)]
    )
    cloud = survey.add(wall, BUILDING).cloud()
    _, south, _, north = trace_outline(cloud.xyz[cloud.classes == BUILDING]).bounds
    assert 20.15 < south < 20.35
    assert north == pytest.approx(29, abs=0.15)


@pytest.mark.parametrize(
    "points", [np.empty((0, 3)), np.ones((1, 3)), np.ones((50, 3)), np.arange(90.0).reshape(30, 3) / 10]
)
def test_points_without_area_have_no_outline(points):
    assert trace_outline(points).is_empty


def test_a_stray_point_far_away_changes_little(scene):
    cloud = scene().roof(SHAPES["ell"], 6).add([[-90_000, 40_000, 0]], BUILDING).cloud()
    assert trace_outline(cloud.xyz[cloud.classes == BUILDING]).hausdorff_distance(SHAPES["ell"]) < 0.5


@given(st.integers(0, 9999), st.sampled_from([0.3, 1, 4, 15]))
def test_any_roof_gets_a_clean_outline_whatever_the_order(scene, seed, density):
    random = np.random.default_rng(seed)
    boxes = [shapely.box(*at, *(at + random.uniform(3, 18, 2))) for at in random.uniform(8, 30, (6, 2))]
    shape = shapely.union_all([affinity.rotate(box, random.choice([0, 0, 3, 35])) for box in boxes])
    cloud = scene(density=density, seed=seed, corner=(654_321, 6_543_210)).roof(shape, 6).cloud()
    points = cloud.xyz[cloud.classes == BUILDING]
    outline = trace_outline(points)
    assert outline.is_valid
    assert outline.minimum_clearance >= CLEARANCE_M - 1e-6
    assert shapely.dwithin(outline, shapely.points(points), density**-0.5).mean() > 0.85
    assert trace_outline(random.permutation(points)).equals_exact(outline, 0)


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 60)), min_size=3, max_size=14))
def test_any_scribble_is_tidied(corners):
    for polygon in tidy(shapely.Polygon(np.array(corners) / 10)):
        assert polygon.is_valid
        assert polygon.minimum_clearance >= CLEARANCE_M
        assert polygon.exterior.is_ccw
