import numpy as np
import pytest

from roofwright.evaluate.intervals import bootstrap_interval


def test_the_interval_of_a_mean_is_two_standard_errors_each_way():
    values = np.random.default_rng(1).normal(5, 2, 400)
    reach = 1.96 * values.std() / 20
    assert bootstrap_interval(values, np.mean) == pytest.approx(values.mean() + np.array([-reach, reach]), abs=0.03)


def test_a_figure_may_be_infinite_or_missing():
    assert bootstrap_interval(np.array([1, np.inf]), np.median) == (1, np.inf)
    assert bootstrap_interval(np.zeros(3), lambda rows: None) is None
