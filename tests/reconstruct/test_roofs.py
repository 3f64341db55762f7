"""Roofs whose right answer is known."""

from collections import Counter

import numpy as np
import pytest
import shapely

from roofwright.geometry.cloud import BuildingCloud
from roofwright.geometry.validate import defect
from roofwright.geometry.wireframe import EDGE_KINDS
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.settings import Settings

HOUSE = shapely.box(0, 0, 12, 8)
SQUARE = shapely.box(0, 0, 8, 8)
ELL = shapely.union(shapely.box(0, 0, 16, 8), shapely.box(0, 0, 8, 16))
COURT = shapely.box(0, 0, 20, 20).difference(shapely.box(6, 6, 14, 14))


def gable(x, y):
    return 9 - 0.75 * np.abs(y - 4)


def hip(x, y):
    return np.minimum(gable(x, y), 6 + 0.75 * np.minimum(x, 12 - x))


def pyramid(x, y):
    return np.minimum(gable(x, y), gable(y, x))


def gambrel(x, y):
    return np.minimum(10 - 0.3 * np.abs(y - 4), 6 + 2 * (4 - np.abs(y - 4)))


def ell(x, y):
    return gable(x, np.minimum(x, y))


def annex(x, y):
    return np.where(x < 8, gable(x, y), 3.0)


def dormer(x, y):
    return np.where((np.abs(x - 6) < 1.5) & (y > 1) & (y < 4), np.maximum(8.25, gable(x, y)), gable(x, y))


def kinds(result):
    return dict(Counter(EDGE_KINDS[kind] for kind in result.wireframe.kinds))


KNOWN = {
    "flat": (lambda x, y: 6 + 0 * x, HOUSE, "flat", 8, 576, {"eave": 4}),
    "shed": (lambda x, y: 4 + y / 4, HOUSE, "shed", 8, 480, {"eave": 2, "verge": 2}),
    "gable": (gable, HOUSE, "gable", 10, 720, {"ridge": 1, "eave": 2, "verge": 4}),
    "hip": (hip, HOUSE, "hip", 10, 688, {"ridge": 1, "hip": 4, "eave": 4}),
    "pyramid": (pyramid, SQUARE, "pyramid", 9, 448, {"hip": 4, "eave": 4}),
    "gambrel": (gambrel, HOUSE, "mansard", 14, 847, {"ridge": 3, "eave": 2, "verge": 8}),
    "ell": (ell, ELL, "complex", 15, 1440, {"ridge": 2, "hip": 1, "valley": 1, "eave": 4, "verge": 4}),
    "annex": (annex, HOUSE, "gable", 14, 576, {"ridge": 1, "eave": 5, "verge": 2, "step": 3}),
    "dormer": (dormer, HOUSE, "gable", 16, 724.5, {"ridge": 1, "valley": 1, "eave": 2, "verge": 4, "step": 6}),
    "courtyard": (lambda x, y: 5 + 0 * x, COURT, "flat", 16, 1680, {"eave": 8}),
}


@pytest.mark.parametrize(("density", "turn_deg"), [(25, 0), (12, 31), (5, 200)])
@pytest.mark.parametrize("name", KNOWN)
def test_a_known_roof_comes_out_with_just_its_own_corners(scanned, name, density, turn_deg):
    roof, outline, roof_type, vertices, volume_m3, edges = KNOWN[name]
    result = reconstruct(scanned(roof, outline, density, turn_deg=turn_deg), Settings())
    assert (result.status, result.lod, defect(result.solid)) == ("ok", "2.2", None)
    assert (result.attributes.roof_type, len(result.solid.vertices), kinds(result)) == (roof_type, vertices, edges)
    assert result.attributes.volume_m3 == pytest.approx(volume_m3, rel=0.015)
    assert result.attributes.rmse_m < 0.06


def test_attributes_of_a_gable(scanned):
    result = reconstruct(scanned(gable, HOUSE, turn_deg=-30, ground_z=100.0), Settings())
    measured = result.attributes
    assert (measured.ground_z, measured.no_data_share) == (100, 0)
    assert measured.footprint_area_m2 == pytest.approx(96)
    assert measured.point_density == pytest.approx(12, rel=0.05)
    assert [measured.height_m, measured.ridge_z] == pytest.approx([9, 109], abs=0.02)
    heights = [measured.roof_min_z, measured.roof_p50_z, measured.roof_p70_z, measured.roof_max_z]
    assert heights == pytest.approx([106, 107.5, 108.1, 109], abs=0.1)
    assert sorted(result.roof_faces.azimuth_deg) == pytest.approx([30, 210], abs=0.01)
    assert result.roof_faces.slope_deg == pytest.approx([36.87] * 2, abs=0.3)
    assert result.roof_faces.area_m2 == pytest.approx([60, 60], rel=0.01)


def test_a_level_face_has_no_azimuth_and_no_ridge(scanned):
    result = reconstruct(scanned(lambda x, y: 6 + 0 * x, HOUSE), Settings())
    assert np.isnan(result.roof_faces.azimuth_deg).all()
    assert result.attributes.ridge_z is None


def test_a_ridge_is_level_and_steps_are_square_in_noisy_points(scanned):
    result = reconstruct(scanned(annex, HOUSE, density=6, noise_m=0.05), Settings())
    start, end = result.wireframe.corners[result.wireframe.edges.T]
    assert np.abs(end - start)[:, :2].min(axis=1).max() < 0.01
    assert np.abs(end - start)[result.wireframe.kinds == EDGE_KINDS.index("ridge"), 2] < 0.002


def test_a_row_of_ridge_tiles_does_not_part_the_slopes(scanned):
    def capped(x, y):
        return np.where(np.abs(y - 4) < 0.2, 8.95, gable(x, y))

    assert kinds(reconstruct(scanned(capped, HOUSE, 25, noise_m=0.005), Settings())) == KNOWN["gable"][-1]


def test_a_gap_is_bridged_and_reported(scanned):
    whole = scanned(hip, HOUSE)
    seen = np.linalg.norm(whole.points[:, :2] - shapely.get_coordinates(whole.outline.centroid), axis=1) > 3
    result = reconstruct(BuildingCloud(whole.points[seen], whole.outline, 0.0), Settings())
    assert kinds(result) == KNOWN["hip"][-1]
    assert result.attributes.no_data_share == pytest.approx(np.pi * 2.5**2 / 96, abs=0.04)


def test_a_chimney_and_a_neighbours_wall_are_left_out(scanned):
    def cluttered(x, y):
        return gable(x, y) + 1.5 * (np.hypot(x - 3, y - 5) < 0.35) + 4 * (x > 11.85)

    assert len(reconstruct(scanned(cluttered, HOUSE), Settings()).solid.vertices) == 10


def test_a_chimney_is_left_out_of_a_dense_survey_too(scanned):
    def roof(x, y):
        return 6 + 0.7 * ((np.abs(x - 3) < 0.4) & (np.abs(y - 5) < 0.4))

    assert len(reconstruct(scanned(roof, HOUSE, 50), Settings()).solid.vertices) == 8


def test_a_slender_pillar_is_left_out_and_a_tower_is_not(scanned):
    def roof(x, y):
        return (
            6
            + 12 * ((np.abs(x - 2) < 0.6) & (np.abs(y - 4) < 0.6))
            + 12 * ((np.abs(x - 8) < 1.5) & (np.abs(y - 4) < 1.5))
        )

    result = reconstruct(scanned(roof, HOUSE, 25), Settings())
    assert sorted(result.roof_faces.area_m2) == pytest.approx([9, 87], abs=0.3)


def test_detail_trades_vertices_for_fit(scanned):
    def boxes(x, y):
        return (
            6
            + 0.6 * ((np.abs(x - 3) < 1) & (np.abs(y - 4) < 1))
            + 0.5 * ((np.abs(x - 9) < 0.5) & (np.abs(y - 4) < 0.5))
        )

    results = [reconstruct(scanned(boxes, HOUSE, 25), Settings(detail=detail)) for detail in (0, 0.5, 1)]
    assert [len(result.solid.vertices) for result in results] == [8, 16, 24]


def test_levels_of_detail(scanned):
    result = reconstruct(scanned(annex, HOUSE), Settings(lods=("1.2", "1.3", "2.2")))
    heights = {lod: np.unique(solids[0].vertices[:, 2]) for lod, solids in result.solids.items()}
    assert (result.status, result.lod) == ("ok", "2.2")
    assert heights["1.2"] == pytest.approx([0, 7.65], abs=0.1)  # 70% of all points
    assert heights["1.3"] == pytest.approx([0, 3, 8.1], abs=0.1)  # 70% of each part's
    assert all(defect(solids[0]) is None for solids in result.solids.values())


@pytest.mark.parametrize(("jump_m", "levels"), [(2, 1), (4, 2)])
def test_lod13_keeps_jumps_of_a_storey(scanned, jump_m, levels):
    result = reconstruct(scanned(lambda x, y: 5 + jump_m * (x < 6), HOUSE), Settings(lods=("1.3",)))
    assert (result.status, result.lod, len(result.roof_faces.area_m2)) == ("ok", "1.3", levels)


def test_four_levels_that_alternate_about_a_corner_make_a_valid_solid(scanned):
    def chequer(x, y):
        return np.where((x < 6) == (y < 4), 9 + (x < 6), 4 + (x < 6))

    result = reconstruct(scanned(chequer, HOUSE, 25), Settings())
    assert (result.status, len(result.roof_faces.area_m2), defect(result.solid)) == ("ok", 4, None)
    assert result.attributes.volume_m3 == pytest.approx(24 * 28, rel=0.01)


def test_each_polygon_of_an_outline_is_a_solid(scanned):
    outline = shapely.MultiPolygon([shapely.box(14, 0, 18, 8), HOUSE])
    result = reconstruct(scanned(gable, outline), Settings())
    assert [round(np.ptp(solid.vertices[:, 0])) for solid in result.solids["2.2"]] == [12, 4]
    assert result.attributes.volume_m3 == pytest.approx(960, rel=0.01)
    assert kinds(result) == {"ridge": 2, "eave": 4, "verge": 8}


@pytest.mark.parametrize("method", ["planes", "auto"])
@pytest.mark.parametrize("density", [4, 15])
@pytest.mark.parametrize(
    "stands",
    [lambda x, y: (np.abs(x - 4) < 0.9) & (np.abs(y - 4) < 0.9), lambda x, y: x > 11.2],
    ids=["a stack of chimneys", "a neighbour's wall"],
)
def test_a_slight_thing_on_top_does_not_decide_the_height(scanned, stands, density, method):
    result = reconstruct(scanned(lambda x, y: 6 + 3 * stands(x, y), HOUSE, density), Settings(), method)
    assert (result.attributes.height_m, result.attributes.roof_type) == (pytest.approx(6, abs=0.1), "flat")


def test_a_stair_head_counts_towards_the_height(scanned):
    result = reconstruct(scanned(lambda x, y: 6 + 2.5 * ((x > 9) & (y > 5.5)), HOUSE, 6), Settings())
    assert result.attributes.height_m == pytest.approx(8.5, abs=0.1)
