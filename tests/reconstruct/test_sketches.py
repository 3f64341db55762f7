"""A network's sketch on its way to a solid, and the choice between its roof and the plain one."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from roofwright.geometry.cloud import BuildingCloud
from roofwright.geometry.consensus import consensus
from roofwright.geometry.sketch import Sketch, Sketched
from roofwright.geometry.solid import ROOF_SURFACE
from roofwright.geometry.validate import defect
from roofwright.geometry.wireframe_score import score_wireframe
from roofwright.nets.mirrors import mirrored_sketch
from roofwright.reconstruct.auto.choice import why_network
from roofwright.reconstruct.auto.corner_fit import fit_corners
from roofwright.reconstruct.auto.edge_kinds import with_kinds
from roofwright.reconstruct.auto.lone_roof import drawn_outline
from roofwright.reconstruct.auto.rims import fit_rims, heights_on_roof
from roofwright.reconstruct.guided.method import ASKED
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.ranking import expected_error
from roofwright.reconstruct.settings import LODS, LONE, Settings

HOUSE = shapely.box(0, 0, 14, 8)
NOTHING = Sketch(np.empty((0, 3)), np.empty((0, 2), np.int64), np.empty(0))


def gable(x, y):
    return 9 - 0.8 * np.abs(y - 4)


def half_hip(x, y):
    return np.minimum(gable(x, y), 7.8 + 0.8 * x)


def with_box(x, y):
    return 6 + 0.45 * ((np.abs(x - 7) < 1) & (np.abs(y - 4) < 1))


def sketch_of(wireframe, noise_m=0.0, seed=0):
    corners = wireframe.corners + np.random.default_rng(seed).normal(0, noise_m, wireframe.corners.shape)
    return Sketch(corners, wireframe.edges, np.full(len(wireframe.edges), 0.95))


def follow(building, settings, sketch=None):
    return reconstruct(building, settings, "bwformer", sketch and Sketched(sketch, ASKED))


def auto(building, sketch, why):
    return reconstruct(building, Settings(), "auto", Sketched(sketch, why))


def truth_of(scanned, roof):
    return follow(scanned(roof, HOUSE, density=25, noise_m=0.005), Settings(detail=0.8)).wireframe


def edge_f1(result, truth, within_m=0.8):
    return score_wireframe(result.wireframe, truth, within_m).figures()["edge_f1"]


@pytest.mark.parametrize("roof", [half_hip, with_box])
def test_a_sketch_brings_back_what_a_sparse_scan_hardly_shows(scanned, roof):
    truth, scans = truth_of(scanned, roof), [scanned(roof, HOUSE, density=2, seed=seed) for seed in range(8)]
    plain, blind, guided = (
        np.mean([edge_f1(follow(scan, Settings(), sketch), truth) for scan in scans])
        for sketch in (None, NOTHING, sketch_of(truth, 0.1))
    )
    assert guided > 0.9
    assert guided > max(plain, blind) + 0.1


def test_fitted_planes_correct_the_drawn_corners(scanned):
    truth = truth_of(scanned, half_hip)
    result = follow(scanned(half_hip, HOUSE, seed=1), Settings(), sketch_of(truth, 0.2))
    assert (result.method, edge_f1(result, truth, 0.08)) == ("bwformer", 1)


def test_a_face_that_the_points_do_not_show_is_not_built(scanned):
    result = follow(scanned(gable, HOUSE), Settings(), sketch_of(truth_of(scanned, half_hip)))
    assert len(result.solid.vertices) == 10


def hip(x, y):
    return np.minimum(gable(x, y), 5.8 + 0.8 * x)


def without(scanned, roof, is_hidden):
    whole, marks = scanned(roof, HOUSE), scanned(lambda x, y: 1.0 * is_hidden(x, y), HOUSE)
    return replace(whole, points=whole.points[marks.points[:, 2] < 0.5])


def test_a_hip_without_points_is_built_from_the_edges_around_it_and_flagged(scanned):
    truth, dark = truth_of(scanned, hip), without(scanned, hip, lambda x, y: hip(x, y) < gable(x, y))
    result = auto(dark, sketch_of(truth, 0.05), "occluded")
    assert (edge_f1(result, truth), result.flags) == (1, ["mostly_unseen"])
    assert edge_f1(reconstruct(dark, Settings()), truth) < 0.8


def test_a_gap_that_cuts_across_faces_gets_no_face_and_no_flag(scanned):
    holed = without(scanned, gable, lambda x, y: np.hypot(x, y - 4) < 3)
    result = auto(holed, sketch_of(truth_of(scanned, hip)), "occluded")
    assert (len(result.solid.vertices), result.flags) == (10, [])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(0, 40), st.sampled_from([1, 3, 12]))
def test_any_sketch_gives_valid_solids_that_fit(seed, count, density):
    random = np.random.default_rng(seed)
    xy = random.uniform(0, (14, 8), (112 * density, 2))
    points = np.column_stack([xy, half_hip(*xy.T) + random.normal(0, 0.03, len(xy))])
    points[::40, 2] += 1
    corners = random.uniform((-2, -2, 4), (16, 10, 10), (12, 3)).round(random.integers(0, 3))
    sketch = Sketch(corners, random.integers(0, 12, (count, 2)), random.random(count))
    result = follow(BuildingCloud(points, HOUSE, 0.0), Settings(LODS), sketch)
    assert set(result.solids) == set(LODS)
    assert all(defect(solids[0]) is None for solids in result.solids.values())
    assert result.attributes.rmse_m < 0.25


def test_the_network_is_asked_about_sparse_and_occluded_roofs_only(scanned):
    whole = scanned(gable, HOUSE)
    shaken = whole.points + np.random.default_rng(0).normal(0, (0, 0, 0.4), whole.points.shape) * (
        whole.points[:, :1] > np.percentile(whole.points[:, 0], 35)
    )
    assert why_network(whole) is None
    assert why_network(scanned(gable, HOUSE, density=2)) == "sparse"
    assert why_network(replace(whole, points=whole.points[: len(whole.points) * 2 // 3])) == "occluded"
    assert why_network(replace(whole, points=shaken)) is None
    assert why_network(replace(scanned(gable, HOUSE, density=2), flags=("cut_by_survey_edge",))) is None
    assert why_network(replace(whole, points=whole.points[:20])) is None  # only a box can come of these


def test_a_roof_that_only_fits_its_noise_loses(scanned, monkeypatch):
    monkeypatch.setattr("roofwright.reconstruct.planes.method.NOISY_M", 1.0)  # or else both would step down
    building = scanned(lambda x, y: 6 + 0 * x, HOUSE, density=2, noise_m=0.3)
    plain, overfitted = (follow(building, Settings(detail=detail), NOTHING) for detail in (0, 1))
    assert overfitted.attributes.rmse_m < plain.attributes.rmse_m
    assert expected_error(overfitted) > expected_error(plain)


def test_the_choice_is_recorded(scanned):
    building, sketch = scanned(with_box, HOUSE, density=2), sketch_of(truth_of(scanned, with_box))
    assert auto(building, sketch, "sparse").choice == "sparse: bwformer kept"
    plain = scanned(gable, HOUSE)
    assert auto(plain, NOTHING, "occluded").choice == "occluded: planes kept"
    assert follow(plain, Settings(), NOTHING).method == "bwformer"


def test_a_consensus_averages_corners_and_outvotes_a_stray_edge(scanned):
    truth = truth_of(scanned, half_hip)
    views = [sketch_of(truth, 0.12, seed) for seed in range(4)]
    views[1] = Sketch(views[1].corners, np.vstack([truth.edges, [0, 0]]), np.append(views[1].confidences, 1))
    agreed = score_wireframe(consensus([*views, NOTHING]).above(0.5).wireframe, truth).figures()
    assert agreed["edge_f1"] == 1
    assert agreed["corner_offset_m"] < 0.7 * score_wireframe(views[0].wireframe, truth).figures()["corner_offset_m"]


def test_mirror_images_are_turned_back(scanned):
    points = scanned(half_hip, HOUSE, turn_deg=25).points
    found = mirrored_sketch(lambda clouds: [Sketch(c[[0, -1]], np.array([[0, 1]]), np.ones(1)) for c in clouds], points)
    np.testing.assert_allclose(found.corners, points[[0, -1]], atol=1e-6, rtol=0)
    assert found.confidences.tolist() == [1]


def test_a_drawn_outline_keeps_courtyards_and_must_be_whole():
    ring = Sketch(np.array([[0, 0, 5], [14, 0, 5], [14, 8, 5], [0, 8, 5.0]]), np.c_[0:4, [1, 2, 3, 0]], np.ones(4))
    court = shapely.box(5, 3, 9, 5)
    assert drawn_outline(ring, HOUSE.buffer(-0.05) - court).symmetric_difference(HOUSE - court).area < 1e-6
    assert drawn_outline(ring.only([0, 1, 2]), HOUSE) is None
    assert drawn_outline(NOTHING, HOUSE) is None


def test_a_lone_roof_gets_a_closed_wireframe_on_the_points_though_the_sketch_floats(scanned):
    truth, building = truth_of(scanned, half_hip), scanned(half_hip, HOUSE)
    raised = replace(sketch_of(truth), corners=truth.corners + np.array([0, 0, 0.1]))
    wireframe = auto(building, raised, LONE).wireframe
    assert np.bincount(wireframe.edges.ravel()).min() >= 2
    assert abs(wireframe.corners[:, 2].mean() - truth.corners[:, 2].mean()) < 0.02
    assert edge_f1(auto(building, NOTHING, LONE), truth) == 1


def test_a_lone_roof_gets_the_small_face_that_only_the_network_sees_and_its_kinds(scanned):
    truth, building = truth_of(scanned, half_hip), scanned(half_hip, HOUSE, density=1, seed=1)
    assert edge_f1(auto(building, sketch_of(truth), LONE), truth) == 1
    far = replace(truth, corners=truth.corners + 50)
    seen = with_kinds(sketch_of(truth), [far], scanned(half_hip, HOUSE, density=25).points, 0.2)
    assert np.array_equal(seen.kinds, truth.kinds)


def test_eaves_move_towards_the_last_points_and_stay_on_the_roof(scanned):
    truth, points = truth_of(scanned, gable), scanned(gable, HOUSE, density=25).points
    middle = truth.corners.mean(axis=0)
    shrunk = replace(truth, corners=middle + (truth.corners - middle) * (0.97, 0.95, 1))
    before, after = (np.abs(each.corners - truth.corners).sum() for each in (shrunk, fit_rims(shrunk, points, 25)))
    assert after < 0.65 * before
    x, y = (shrunk.corners[:, :2] - middle[:2] + (7, 4)).T
    np.testing.assert_allclose(heights_on_roof(truth, shrunk.corners[:, :2]), gable(x, y), atol=0.02)


def test_a_ridge_moves_to_where_its_slopes_meet_and_ignores_a_chimney(scanned):
    truth, points = truth_of(scanned, gable), scanned(gable, HOUSE, density=25).points.copy()
    on_ridge = truth.corners[:, 2] > truth.corners[:, 2].mean()
    points[(np.abs(points - truth.corners[on_ridge].mean(axis=0) - (0, 0.8, 0))[:, :2] < 0.5).all(axis=1), 2] += 1
    drawn = replace(truth, corners=truth.corners + np.outer(on_ridge, (0, 0.15, -0.1)))
    np.testing.assert_allclose(fit_corners(drawn, points, 0.2).corners, truth.corners, atol=0.03, rtol=0)


def test_corners_are_not_drawn_to_another_roof_level_or_to_a_few_points(scanned):
    truth, points = truth_of(scanned, gable), scanned(gable, HOUSE, density=25).points
    for unrelated in (points - (0, 0, 1), points[:5], points[:0]):
        assert np.array_equal(fit_corners(truth, unrelated, 0.2).corners, truth.corners)


def test_a_sparse_row_of_points_on_a_parapet_makes_no_fin(scanned):
    scans = [scanned(lambda x, y: 6 + 1.5 * (y < 0.35), HOUSE, density=1.5, seed=seed) for seed in range(10)]
    widths_m = [
        2 * face.area / face.length
        for scan in scans
        for solid in [follow(scan, Settings(), NOTHING).solid]
        for ring in solid.face_starts[:-1][solid.surfaces == ROOF_SURFACE]
        for face in [shapely.Polygon(solid.vertices[solid.indices[slice(*solid.ring_starts[ring : ring + 2])], :2])]
    ]
    assert min(widths_m) > 0.45
