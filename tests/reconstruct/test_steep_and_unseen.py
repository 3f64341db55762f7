"""Spires and very steep roofs, and roofs of which a part has few points or none."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from roofwright.geometry.cloud import BuildingCloud
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.plan import make_plan
from roofwright.reconstruct.planes.spires import find_spires
from roofwright.reconstruct.settings import Settings

CHURCH, HOUSE = shapely.box(0, 0, 24, 10), shapely.box(0, 0, 14, 10)


def church(sides, slope_deg, half_m=2.5):
    """A tower of 24 m inside one end of a gabled nave."""
    headings = np.arange(sides) * 2 * np.pi / sides

    def roof(x, y):
        reach_m = np.max(np.outer(x - 4, np.cos(headings)) + np.outer(y - 5, np.sin(headings)), axis=1)
        return np.where(reach_m < half_m, 24 + (half_m - reach_m) * np.tan(np.radians(slope_deg)), 14 - np.abs(y - 5))

    return roof


def volume_of(roof, outline):
    x, y = np.mgrid[0.025 : outline.bounds[2] : 0.05, 0.025 : outline.bounds[3] : 0.05].reshape(2, -1)
    return roof(x, y).mean() * outline.area


@pytest.mark.parametrize(("density", "method"), [(3, "planes"), (15, "auto")])
@pytest.mark.parametrize(("sides", "slope_deg"), [(4, 70), (4, 84), (8, 80), (60, 78)])
def test_a_spire_keeps_its_tower(scanned, sides, slope_deg, density, method):
    roof = church(sides, slope_deg)
    cloud = scanned(roof, CHURCH, density, turn_deg=25)
    cloud.points[:, :2] += np.random.default_rng(0).normal(0, 0.04, (len(cloud.points), 2))
    result = reconstruct(cloud, Settings(), method)
    assert result.status == "ok"
    assert density < 5 or not result.flags  # a sparse survey may miss the last metres of the tip
    assert result.attributes.height_m == pytest.approx(roof(np.array([4]), np.array([5]))[0], rel=0.03)
    assert result.attributes.volume_m3 == pytest.approx(volume_of(roof, CHURCH), rel=0.03)


def test_twin_spires_are_both_built_and_keep_their_towers_in_lod13(scanned):
    def roof(x, y):
        return church(4, 80)(np.minimum(x, 24 - x), y)

    result = reconstruct(scanned(roof, CHURCH), Settings(("1.3", "2.2")))
    assert result.status == "ok"
    assert np.sum(result.solid.vertices[:, 2] > 37) == 2
    assert np.sum(result.solids["1.3"][0].vertices[:, 2] > 24) == 8


def test_a_conifer_that_lets_pulses_in_is_no_spire(scanned):
    cloud, random = scanned(church(60, 75), CHURCH), np.random.default_rng(0)
    in_crown = cloud.points[:, 2] > 20
    plan = make_plan(cloud.outline, 0.0)
    assert len(find_spires(plan.to_local(cloud.points), plan)) == 1
    cloud.points[in_crown, 2] -= random.exponential(2.5, in_crown.sum())
    assert not find_spires(plan.to_local(cloud.points), plan)


def test_a_gable_as_steep_as_a_wall_is_built(scanned):
    result = reconstruct(scanned(lambda x, y: 22 - 6 * np.abs(y - 3), shapely.box(0, 0, 14, 6), 20), Settings())
    assert (result.status, result.attributes.roof_type) == ("ok", "gable")
    assert result.attributes.volume_m3 == pytest.approx(14 * 6 * 13, rel=0.02)


def seen_in_part(scanned, roof, is_seen):
    whole, local = scanned(roof, HOUSE), scanned(lambda x, y: 1.0 * is_seen(x, y), HOUSE)
    return replace(whole, points=whole.points[local.points[:, 2] > 0.5])


@pytest.mark.parametrize("method", ["planes", "auto"])
@pytest.mark.parametrize(("rise", "seen_m"), [(0.3, 5), (1, 5), (1.7, 5), (0.8, 3.5)])
def test_the_unseen_half_of_a_gable_mirrors_the_seen_one(scanned, rise, seen_m, method):
    cloud = seen_in_part(scanned, lambda x, y: 4 + rise * np.minimum(y, 10 - y), lambda x, y: y < seen_m)
    result = reconstruct(cloud, Settings(), method)
    assert (result.status, result.attributes.roof_type, len(result.solid.vertices)) == ("ok", "gable", 10)
    assert "mostly_unseen" in result.flags
    assert result.attributes.rmse_m < 0.05
    assert result.attributes.volume_m3 == pytest.approx(140 * (4 + 2.5 * rise), rel=0.05)


def test_the_unseen_side_of_a_hip_roof_is_closed(scanned):
    def roof(x, y):
        return 4 + 0.8 * np.minimum.reduce([x, 14 - x, y, 10 - y])

    cloud = seen_in_part(scanned, roof, lambda x, y: 10 - y > np.minimum.reduce([x, 14 - x, y]))
    result = reconstruct(cloud, Settings())
    assert result.attributes.height_m == pytest.approx(8, abs=0.3)
    assert result.attributes.volume_m3 == pytest.approx(volume_of(roof, HOUSE), rel=0.03)


def test_a_shed_runs_on_over_a_small_gap(scanned):
    result = reconstruct(seen_in_part(scanned, lambda x, y: 4 + 0.3 * y, lambda x, y: y < 7.5), Settings())
    assert (result.attributes.roof_type, result.attributes.height_m) == ("shed", pytest.approx(7, abs=0.1))


def test_a_slope_does_not_run_on_into_the_ground(scanned):
    cloud = seen_in_part(scanned, lambda x, y: y - 1, lambda x, y: y > 5)
    result = reconstruct(BuildingCloud(cloud.points, cloud.outline, 0.0), Settings())
    assert result.status == "ok"
    assert result.attributes.rmse_m < 0.1


@pytest.mark.parametrize("method", ["planes", "auto"])
@pytest.mark.parametrize(("density", "count"), [(4, 6), (15, 5), (15, 14)])
def test_a_low_annex_in_the_shadow_of_a_house_gets_its_own_height(scanned, density, count, method):
    whole = scanned(lambda x, y: np.where(x < 8, 16 - 0.8 * np.abs(y - 5), 3), HOUSE, density)
    is_low = whole.points[:, 2] < 4
    far = np.flatnonzero(is_low & (whole.points[:, 0] > whole.outline.bounds[0] + 10))
    points = whole.points[[*np.flatnonzero(~is_low), *np.random.default_rng(0).choice(far, count, replace=False)]]
    result = reconstruct(replace(whole, points=points), Settings(), method)
    assert result.attributes.volume_m3 == pytest.approx(80 * 14 + 60 * 3, rel=0.06)


def test_a_few_points_through_a_skylight_make_no_pit(scanned):
    cloud = scanned(lambda x, y: 9 - 6.0 * (np.hypot(x - 7, y - 5) < 0.5), HOUSE)
    assert reconstruct(cloud, Settings()).attributes.volume_m3 == pytest.approx(140 * 9, rel=0.01)
