import numpy as np
import pytest

from roofwright.geometry.quantiles import median, percentile


@pytest.mark.parametrize("count", [1, 2, 3, 10, 101])
def test_quantiles_are_numpys(count):
    values = np.random.default_rng(count).normal(size=count)
    assert median(values) == pytest.approx(np.median(values))
    for percent in (0, 0.5, 20, 75, 100):
        assert percentile(values, percent) == pytest.approx(np.percentile(values, percent))
