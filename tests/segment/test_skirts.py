from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import ndimage

from roofwright.geometry.cloud import BUILDING, GROUND, Cloud
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.settings import Settings
from roofwright.segment.footprints import cut_buildings
from roofwright.segment.skirts import without_skirts
from tests.support import hamlet

TURN = np.radians(25)
OUTLINE = shapely.affinity.rotate(shapely.box(-8, -5, 8, 5), TURN, use_radians=True)
# The height along and across a house of 16 by 10 m, its volume and its type.
ROOFS = {
    "shed": (lambda along, across: 3, 480, "flat"),
    "gable": (lambda along, across: 9 - 0.8 * abs(across), 1120, "gable"),
    "step": (lambda along, across: np.where(along < 1, 10, 5), 1250, "multi_flat"),
}
SMOOTHING = {
    "mean": (0.5, lambda heights: ndimage.uniform_filter(heights, 3)),
    "gauss": (0.25, lambda heights: ndimage.gaussian_filter(heights, 2)),
}


def raster(roof, cell_m=0.5, smoothed=lambda heights: heights):
    x, y = np.mgrid[-16:16:cell_m, -16:16:cell_m] + cell_m / 2
    along, across = x * np.cos(TURN) + y * np.sin(TURN), y * np.cos(TURN) - x * np.sin(TURN)
    z = smoothed(np.where((abs(along) < 8) & (abs(across) < 5), roof(along, across), 0.0)).ravel()
    z += np.random.default_rng(0).normal(0, 0.03, len(z))
    classes, ones = np.select([z > 1.5, z < 0.3], [BUILDING, GROUND], 1).astype(np.uint8), np.ones(len(z), np.uint8)
    return Cloud(np.column_stack([x.ravel(), y.ravel(), z]), classes, ones, ones)


@pytest.mark.parametrize("smoothing", SMOOTHING)
@pytest.mark.parametrize("name", ROOFS)
def test_a_skirt_is_wall_and_not_roof(name, smoothing):
    roof, volume_m3, roof_type = ROOFS[name]
    cloud = without_skirts(raster(roof, *SMOOTHING[smoothing]))
    found = reconstruct(cut_buildings(cloud, [OUTLINE])[0], Settings())
    assert (found.attributes.roof_type, found.attributes.volume_m3) == (roof_type, pytest.approx(volume_m3, rel=0.02))
    assert found.roof_faces.slope_deg.max() < 50
    assert (cloud.classes == BUILDING).sum() * SMOOTHING[smoothing][0] ** 2 == pytest.approx(160, rel=0.04)


def test_steep_roofs_on_sharp_walls_and_a_lasers_points_stay_as_they_are():
    laser = raster(ROOFS["gable"][0], *SMOOTHING["mean"])
    for cloud in (
        raster(lambda along, across: np.minimum(19.5 - 2.7 * abs(across), 10)),
        raster(lambda along, across: 30 - 4 * np.maximum(abs(across), abs(along) - 3)),
        replace(laser, return_count=2 * laser.return_count),
    ):
        assert np.array_equal(without_skirts(cloud).xyz, cloud.xyz)


def test_the_order_of_the_points_changes_nothing():
    cloud = raster(ROOFS["step"][0], *SMOOTHING["mean"])
    shuffled = cloud[np.random.default_rng(0).permutation(len(cloud))]
    assert np.array_equal(*(hamlet.in_order(without_skirts(each).xyz) for each in (cloud, shuffled)))
