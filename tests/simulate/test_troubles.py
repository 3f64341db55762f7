import numpy as np
import pytest
import shapely

from roofwright.geometry.cloud import BUILDING, GROUND, WATER
from roofwright.simulate.town.parts import Land, Town
from roofwright.simulate.town.site import Frame
from roofwright.simulate.town.troubles import classes, footprints, forms, gaps, water
from roofwright.simulate.town.troubles.draft import Draft, gable
from roofwright.simulate.town.troubles.town import ON_ANY_BUILDING, ON_NEW_LOTS, survey_draft

pytest.importorskip("open3d")


def surveyed(*troubles, with_house=False, seed=0, density=4.0, datum_step_m=0.0):
    draft = Draft.of(np.random.default_rng(seed), Town(64.0, Land.level(64.0, 10.0)))
    if with_house:
        draft.add_plot([draft.build(gable(12, 8, 5, 3), Frame((32, 32), 0.3))], "").troubles.clear()
    for trouble in troubles:
        trouble(draft)
    draft.random = np.random.default_rng(seed)  # the same flight, whatever the troubles drew
    return survey_draft(draft, density, datum_step_m)


def classes_in(town, region):
    return town.cloud.classes[shapely.contains_xy(region, town.cloud.xyz[:, :2])]


def test_the_truth_of_a_plain_house_leaves_out_nothing():
    (truth,) = surveyed(with_house=True).truths
    assert truth.troubles == ()
    assert (truth.floor_z, truth.height_m, truth.volume_m3) == pytest.approx((10, 8, 624), rel=1e-3)


@pytest.mark.parametrize("trouble", ON_NEW_LOTS + ON_ANY_BUILDING)
def test_each_trouble_is_named_on_a_footprint(trouble):
    town = surveyed(trouble, with_house=trouble in ON_ANY_BUILDING, density=1.0)
    assert all(truth.troubles and truth.outline.is_valid for truth in town.truths)
    assert all((truth.volume_m3 > 0) == bool(truth.solids) for truth in town.truths)
    assert town.truths


def test_a_courtyard_shows_ground_and_holds_no_volume():
    town = surveyed(footprints.courtyard, seed=1)
    (truth,) = town.truths
    plans = [shapely.multipoints(solid.vertices[:, :2]).convex_hull.buffer(0.1) for solid in truth.solids]
    court = truth.outline.difference(shapely.union_all(plans))
    assert not truth.outline.interiors
    assert np.mean(classes_in(town, court) == GROUND) > 0.3
    assert truth.volume_m3 < 1.05 * (truth.outline.area - court.area) * truth.height_m


def test_a_houseboat_stands_on_the_water():
    town = surveyed(water.houseboats, seed=1)
    truth, is_low = town.truths[0], np.isin(town.cloud.classes, (WATER, GROUND, 1)) & (town.cloud.xyz[:, 2] < 9.7)
    assert truth.floor_z < 9.7
    assert np.median(town.cloud.xyz[is_low, 2]) == pytest.approx(truth.floor_z, abs=0.1)


@pytest.mark.parametrize("trouble", [classes.roof_in_other_class, gaps.mostly_unseen, gaps.dark_slope])
def test_a_spoilt_survey_has_fewer_building_points_and_the_same_truth(trouble):
    plain, spoilt = surveyed(with_house=True), surveyed(trouble, with_house=True)
    assert np.sum(spoilt.cloud.classes == BUILDING) < 0.75 * np.sum(plain.cloud.classes == BUILDING)
    assert spoilt.truths[0].volume_m3 == plain.truths[0].volume_m3


def test_a_tower_with_a_pyramid_has_the_volume_of_the_formula():
    draft = Draft.of(np.random.default_rng(0), Town(32.0, Land.level(32.0)))
    plot = draft.add_plot([draft.build(forms.turned(4, [(50**0.5, 20)], 50), Frame((16, 16), 0.2))], "spire")
    assert plot.roof.measure(plot.plan, 0.0) == pytest.approx((100 * 20 + 100 * 30 / 3, 50), rel=3e-3)


def test_a_step_in_the_datum_lifts_the_eastern_tile():
    town = surveyed(datum_step_m=2.0)
    is_east, z = town.cloud.xyz[:, 0] >= town.border_m, town.cloud.xyz[:, 2]
    assert np.median(z[is_east]) - np.median(z[~is_east]) == pytest.approx(2, abs=0.05)
