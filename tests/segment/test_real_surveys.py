from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

from roofwright.geometry.cloud import BUILDING, GROUND
from roofwright.segment.classify import classify
from roofwright.segment.footprints import cut_buildings
from roofwright.segment.tidy import CLEARANCE_M
from tests.support.scenes import houses_of, network


def outlines_of(cloud):
    return np.array([house.outline for house in houses_of(cloud)])


def reclassified(cloud):
    return classify(replace(cloud, classes=np.ones_like(cloud.classes)), network())


def share_covered(outlines, cloud, within_m):
    covered = shapely.union_all(outlines).buffer(within_m)
    return shapely.contains_xy(covered, *cloud.xyz[cloud.classes == BUILDING, :2].T).mean()


def test_every_delft_footprint_keeps_points_when_thinned(read_site, read_footprints):
    cloud = read_site("nl-delft-centre")[::5]
    for building in cut_buildings(cloud, read_footprints("nl-delft-centre/footprints.gpkg")):
        assert len(building.points) >= 3
        assert -1 < building.ground_z < np.median(building.points[:, 2]) - 1


def test_the_village_house_outside_the_building_class_is_found(read_site, read_footprints):
    cloud = read_site("fr-village")
    house = cut_buildings(cloud, read_footprints("fr-village/footprints.shp"))[8]
    assert not shapely.contains_xy(house.outline, *cloud.xyz[cloud.classes == BUILDING, :2].T).any()
    assert len(house.points) > 8 * house.outline.area


@pytest.mark.parametrize(
    ("site", "within_m"), [("fr-stbarth", 0.3), ("fr-montpellier-grid", 0.3), ("fr-sparse-1km", 2)]
)
def test_outlines_are_clean_and_cover_the_building_class(read_site, site, within_m):
    cloud = read_site(site)
    outlines = outlines_of(cloud)
    assert shapely.is_valid(outlines).all()
    assert shapely.minimum_clearance(outlines).min() >= CLEARANCE_M - 1e-6
    assert share_covered(outlines, cloud, within_m) > 0.95


def test_many_delft_houses_match_their_footprints(read_site, read_footprints):
    outlines, footprints = outlines_of(read_site("nl-delft-centre")), read_footprints("nl-delft-centre/footprints.gpkg")
    i, j = shapely.STRtree(footprints).query(outlines, "intersects")
    shared = shapely.area(shapely.intersection(outlines[i], footprints[j]))
    assert np.sum(shared > 0.5 * shapely.area(shapely.union(outlines[i], footprints[j]))) > 0.42 * len(footprints)


@pytest.mark.parametrize("site", ["fr-stbarth", "fr-montpellier-grid", "fr-house-in-trees"])
def test_buildings_are_found_without_classes(read_site, site):
    cloud = read_site(site)
    outlines = outlines_of(reclassified(cloud))
    assert share_covered(outlines, cloud, 0.3) > 0.86
    places = np.random.default_rng(0).uniform(cloud.xyz[:, :2].min(axis=0), cloud.xyz[:, :2].max(axis=0), (50_000, 2))
    places = places[shapely.contains_xy(shapely.union_all(outlines), *places.T)]
    assert np.mean(KDTree(cloud.xyz[cloud.classes == BUILDING, :2]).query(places)[0] > 1) < 0.07


def test_the_ground_filter_agrees_with_the_stuttgart_reference(read_site):
    cloud = read_site("de-stuttgart/samp12-utm.laz")
    assert np.mean((reclassified(cloud).classes == GROUND) != (cloud.classes == GROUND)) < 0.03


def test_small_roofs_are_found_at_one_point_a_square_metre(read_site):
    cloud = read_site("nl-delft-centre")
    cloud = cloud[np.random.default_rng(0).random(len(cloud)) < 0.09]
    found, true = reclassified(cloud).classes == BUILDING, cloud.classes == BUILDING
    assert np.mean(found[true]) > 0.75
    assert np.mean(true[found]) > 0.93
