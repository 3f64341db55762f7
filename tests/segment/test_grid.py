import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from roofwright.segment.grid import place_order


@given(st.integers(0, 999), st.integers(0, 300), st.sampled_from([2, 20, 1000]))
def test_points_are_ordered_by_x_y_and_z_however_many_are_tied(seed, count, values):
    points = np.random.default_rng(seed).integers(values, size=(count, 3)) / 10
    assert np.array_equal(place_order(points), np.lexsort(points.T[::-1]))
