import numpy as np
import pytest
import shapely

from roofwright.geometry.cloud import BuildingCloud

ORIGIN = np.array([85_000.0, 447_000.0])


def _scanned(roof, outline, density=12.0, noise_m=0.02, seed=0, turn_deg=0.0, ground_z=0.0):
    random = np.random.default_rng(seed)
    x0, y0, x1, y1 = outline.bounds
    step = density**-0.5
    xy = np.mgrid[x0:x1:step, y0:y1:step].reshape(2, -1).T
    xy = xy + random.uniform(0, step, xy.shape)
    xy = xy[shapely.contains_xy(outline, *xy.T)]
    z = roof(*xy.T) + random.normal(0, noise_m, len(xy)) + ground_z
    cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))

    def place(plan):
        return plan @ [[cos, sin], [-sin, cos]] + ORIGIN

    return BuildingCloud(np.column_stack([place(xy), z]), shapely.transform(outline, place), ground_z)


@pytest.fixture
def scanned():
    """Points on the roof z = roof(x, y) over an outline, turned and moved to national-grid coordinates."""
    return _scanned
