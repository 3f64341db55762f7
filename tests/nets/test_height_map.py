import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roofwright.nets.height_map import MIN_PIXEL_M, Frame, fit_frame, height_map


def turned_roof(seed, angle_rad):
    local = np.random.default_rng(seed).uniform((0, 0, 5), (30, 10, 9), (2000, 3))
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return local @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) + (770_500, 6_277_500, 0)


@given(st.integers(0, 99), st.floats(0.05, 3.09))
def test_the_frame_follows_the_building_and_inverts_exactly(seed, angle_rad):
    points = turned_roof(seed, angle_rad)
    frame = fit_frame(points)
    pixels = frame.to_pixels(points)
    assert frame.angle_rad == pytest.approx(angle_rad, abs=0.02)
    assert pixels[:, 0].min() == pytest.approx(8)
    assert pixels[:, 0].max() == pytest.approx(120)
    np.testing.assert_allclose(frame.to_world(pixels), points, rtol=0, atol=1e-8)


def test_a_pixel_holds_the_mean_height_and_outsiders_are_left_out():
    points = np.array([[0.2, 1.2, 11], [0.7, 1.9, 14], [3.5, 0.5, 10], [4.5, 0.5, 99]])
    image = height_map(points, frame=Frame(2, 2, 10, 0, 1, 4)).image
    assert (image[1, 0], image[0, 3]) == (2.5, 0)
    assert np.isfinite(image).sum() == 2


@pytest.mark.parametrize("points", [[[1, 2, 3]], [[1, 2, 3], [1, 2, 5]], [[0, 0, 0], [1, 1, 0], [2, 2, 0]]])
def test_points_without_an_area_still_give_a_map(points):
    result = height_map(np.array(points, dtype=float))
    assert result.frame.pixel_m == MIN_PIXEL_M
    assert len(result.pixels) == len({tuple(point[:2]) for point in points})
