import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from roofwright.segment.evidence.morphology import connected, dilated, nearest_cells

SHAPES = st.tuples(st.integers(1, 20), st.integers(1, 20))


@given(st.integers(0, 999), SHAPES, st.sampled_from([0.02, 0.3]))
def test_nearest_cells_are_as_near_as_the_exact_ones(seed, shape, share):
    known = np.random.default_rng(seed).random(shape) < share
    distances, nearest = nearest_cells(known)
    if known.any():
        assert known.reshape(-1)[nearest].all()
        assert np.abs(distances - ndimage.distance_transform_edt(~known)).max() < 0.3
    else:
        assert np.isinf(distances).all()


@given(st.integers(0, 999), SHAPES, st.floats(1, 4))
def test_dilation_takes_the_highest_in_a_disc(seed, shape, radius):
    raster, offsets = np.random.default_rng(seed).random(shape), np.arange(-4, 5)
    disc = offsets[:, None] ** 2 + offsets**2 <= radius**2
    assert np.array_equal(dilated(raster, radius), ndimage.maximum_filter(raster, footprint=disc, mode="constant"))


@given(st.integers(0, 999), SHAPES, st.sampled_from([0.1, 0.5, 0.7]))
def test_stretches_are_numbered_as_scipy_numbers_them(seed, shape, share):
    cells = np.random.default_rng(seed).random(shape) < share
    (labels, count), (expected, expected_count) = connected(cells), ndimage.label(cells)
    assert count == expected_count
    assert np.array_equal(labels, expected)
