import subprocess
import sys
from collections import Counter
from random import Random

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from roofwright.geometry.convex import envelope, height
from roofwright.geometry.distance import distances
from roofwright.geometry.faces import flatten
from roofwright.geometry.polygons import UnusableShape, plan_of
from roofwright.geometry.solid import GROUND_SURFACE, ROOF_SURFACE
from roofwright.geometry.validate import defect
from roofwright.geometry.wireframe import EDGE_KINDS
from roofwright.simulate import shape as shape_module
from roofwright.simulate.additions import ADDITIONS
from roofwright.simulate.assemble import SMALLEST_FEATURE_M, assemble, check_roof
from roofwright.simulate.blocks import rectangle
from roofwright.simulate.bodies import PLANS, STYLES
from roofwright.simulate.generator import draw_building, placed
from roofwright.simulate.labels import SeenRoofs, true_wireframe
from roofwright.simulate.shape import generate_shape
from tests.simulate.houses import FLAT, GABLE, HIP, SLOPE, design, house, volume_m3


@pytest.fixture(scope="module")
def shapes():
    return [generate_shape(1, index) for index in range(400)]


def kinds(solid):
    return Counter(EDGE_KINDS[kind] for kind in true_wireframe(solid).kinds)


@pytest.mark.parametrize(
    ("profiles", "volume", "corners", "edges"),
    [
        (FLAT, 180, 4, {"eave": 4}),
        ([SLOPE, [], [], []], 180 + 180, 4, {"eave": 2, "verge": 2}),
        (GABLE, 180 + 90, 6, {"eave": 2, "verge": 4, "ridge": 1}),
        (HIP, 180 + 4 * 9 + 36, 6, {"eave": 4, "hip": 4, "ridge": 1}),
        # Each half-hip cuts off a pyramid 1 m long, under a triangle 2 m wide and 1 m high.
        ([SLOPE, [(2.0, 1.0)]] * 2, 270 - 2 / 3, 10, {"eave": 4, "verge": 4, "hip": 4, "ridge": 1}),
    ],
)
def test_plain_roofs_are_as_on_paper(profiles, volume, corners, edges):
    solid = house(profiles)
    assert defect(solid) is None
    assert volume_m3(solid) == pytest.approx(volume)
    assert len(true_wireframe(solid).corners) == corners
    assert kinds(solid) == edges


def test_a_wing_meets_its_host_in_two_valleys():
    solid = assemble(design(((0, 0, 10, 6), 3, GABLE), ((3, -4, 7, 3), 3, [[], SLOPE, [], SLOPE])))
    wireframe = true_wireframe(solid)
    valleys = wireframe.corners[wireframe.edges[wireframe.kinds == EDGE_KINDS.index("valley")]]
    assert sorted(sorted(valley) for valley in valleys.round(9).tolist()) == [
        [[3, 0, 3], [5, 2, 5]],
        [[5, 2, 5], [7, 0, 3]],
    ]


def test_levels_are_separate_rings_whose_corners_share_plan_positions():
    wireframe = true_wireframe(assemble(design(((0, 0, 10, 6), 6, FLAT), ((8, 0, 14, 6), 3, FLAT))))
    assert (len(wireframe.corners), len(wireframe.edges)) == (8, 8)
    assert len(np.unique(wireframe.corners[:, :2], axis=0)) == 6
    assert np.ptp(wireframe.corners[wireframe.edges][:, :, 2], axis=1).max() == 0


def test_an_overhang_changes_the_solid_and_not_the_wireframe():
    solid = house(overhang_m=0.5)
    assert defect(solid) is None
    assert plan_of(solid, GROUND_SURFACE).bounds == pytest.approx((0.5, 0.5, 9.5, 5.5))
    # The walls enclose 45 m² under a mean height of 4.75 m, and the other 15 m² are a slab 0.2 m thick.
    assert volume_m3(solid) == pytest.approx(45 * 4.75 + 15 * 0.2)
    assert kinds(solid) == kinds(house())


def test_a_terrace_is_cut_out():
    drawn = design(((0, 0, 10, 6), 3, GABLE))
    drawn.terraces.append((rectangle(2, 1, 6, 2), (0, 0, 3.5)))
    solid = assemble(drawn)
    assert volume_m3(solid) == pytest.approx(270 - 4 * 1.0)
    assert kinds(solid)["step"] == 8


@pytest.mark.parametrize(
    "second",
    [((8, 0.1, 14, 6), 3, FLAT), ((8, 1, 14, 5), 5.9, FLAT), ((10.1, 0, 14, 6), 3, FLAT), ((8, 1, 14, 5), 1, FLAT)],
    ids=["jog", "step", "gap", "too low"],
)
def test_what_no_survey_could_show_is_refused(second):
    with pytest.raises(UnusableShape):
        check_roof(design(((0, 0, 10, 6), 6, FLAT), second))


boxes = st.tuples(st.integers(0, 6), st.integers(0, 6), st.integers(2, 8), st.integers(2, 8))


@given(st.lists(st.tuples(boxes, st.integers(3, 5), st.sampled_from([FLAT, GABLE, HIP])), min_size=1, max_size=4))
def test_the_envelope_covers_the_plan_once_and_at_the_highest_roof(parts):
    """Whole metres make for many exact coincidences."""
    blocks = design(*(((x, y, x + a, y + b), z, profiles) for (x, y, a, b), z, profiles in parts)).blocks
    pieces = envelope([(block.plan, block.planes) for block in blocks])
    plans = [shapely.Polygon(block.plan) for block in blocks]
    assert sum(shapely.Polygon(plan).area for plan, _ in pieces) == pytest.approx(shapely.union_all(plans).area)
    for plan, plane in pieces:
        point = tuple(np.random.default_rng(0).dirichlet(np.ones(len(plan))) @ np.array(plan))
        over = [block for block, area in zip(blocks, plans, strict=True) if area.contains(shapely.Point(point))]
        assert height(plane, point) == pytest.approx(max(block.roof_z(point) for block in over))


def test_every_style_plan_and_addition_occurs(shapes):
    assert {tag for shape in shapes for tag in shape.tags} == {*STYLES, *PLANS, *ADDITIONS, "overhang"}


def test_roofs_are_as_complex_as_real_ones(shapes):
    corners = [len(shape.wireframe.corners) for shape in shapes]
    assert 17 <= np.median(corners) <= 24
    assert min(corners) == 4
    assert np.mean(np.array(corners) >= 38) > 0.03


def test_labels_are_exact_closed_and_resolvable(shapes):
    for shape in shapes:
        corners, edges = shape.wireframe.corners, shape.wireframe.edges
        assert np.abs(flatten(shape.solid).flat[:, 2]).max() < 2e-3, shape.name
        assert distances(shape.solid, np.vstack([corners, corners[edges].mean(axis=1)])).max() < 2e-3, shape.name
        assert np.bincount(edges.ravel()).min() >= 2, shape.name
        assert pdist(corners).min() > 0.9 * SMALLEST_FEATURE_M, shape.name
        # Nothing of the roof hides under another part of it.
        flat = flatten(shape.solid)
        shadow_m2 = (flat.areas * flat.frames[:, 2, 2])[shape.solid.surfaces == ROOF_SURFACE].sum()
        assert shadow_m2 == pytest.approx(plan_of(shape.solid, ROOF_SURFACE).area, rel=1e-3), shape.name


@pytest.mark.parametrize("plan", ["L", "T", "U", "courtyard"])
def test_plans_that_turn_have_valleys(plan):
    for seed in range(5):
        solid, _ = draw_building(Random(seed), "hip", plan)
        assert kinds(solid)["valley"] >= {"courtyard": 4, "U": 2}.get(plan, 1)


def test_a_seed_and_an_index_decide_the_shape(shapes):
    assert np.array_equal(generate_shape(1, 7).solid.vertices, shapes[7].solid.vertices)
    assert not np.array_equal(generate_shape(2, 7).solid.vertices, shapes[7].solid.vertices)


def test_an_invalid_solid_is_never_handed_out(monkeypatch):
    solid = house()
    open_shell = type(solid).from_faces(solid.vertices, solid.faces[1:], solid.surfaces[1:])
    monkeypatch.setattr(shape_module, "draw_building", lambda _: (open_shell, ()))
    with pytest.raises(UnusableShape):
        generate_shape(0, 0)


def test_a_roof_is_known_again_however_it_is_placed():
    seen = SeenRoofs()
    assert seen.is_new(true_wireframe(house()))
    assert not seen.is_new(true_wireframe(placed(house(eave_z=7), 1.0, (500, 20, 3))))
    assert seen.is_new(true_wireframe(house(box=(0, 0, 10.1, 6))))


def test_the_truth_owes_nothing_to_reconstruction_or_open3d():
    code = (
        "import sys, roofwright.simulate.shape, roofwright.evaluate;"
        "print([name for name in sys.modules if name.startswith(('roofwright.reconstruct', 'open3d'))])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
