import numpy as np
import pytest
import shapely

from roofwright.geometry.cloud import BuildingCloud
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.settings import Settings
from roofwright.simulate.town.land import smooth_noise


@pytest.mark.parametrize(("waves_m", "status"), [(0, "ok"), (0.45, "fallback")])
def test_the_waves_of_satellite_stereo_step_down_and_plain_scatter_does_not(waves_m, status):
    random = np.random.default_rng(0)
    x, y = np.mgrid[0.25:24:0.5, 0.25:12:0.5]
    z = 12 - 0.5 * np.abs(y - 6) + random.normal(0, 0.12, x.shape) + waves_m * smooth_noise(random, x.shape, 2.5)
    result = reconstruct(BuildingCloud(np.dstack([x, y, z]).reshape(-1, 3), shapely.box(0, 0, 24, 12), 0), Settings())
    assert result.status == status
    assert ("too noisy for roof planes" in (result.reason or "")) == bool(waves_m)
