import numpy as np
import pytest

from roofwright.reconstruct.doubts import doubts_about
from roofwright.reconstruct.result import Attributes

FLAT = np.full(1000, 8.0), np.full(1000, 0.02)


@pytest.mark.parametrize(
    ("height_m", "count", "z", "gap_m", "flags"),
    [
        pytest.param(8, 5, 11, 3, [], id="a mast is left out"),
        pytest.param(12, 60, 12, 0.02, [], id="a tower is built"),
        pytest.param(8, 60, 14, 6, ["poor_fit"], id="a tower is left out"),
        pytest.param(12, 0, 0, 0, ["poor_fit"], id="a plane runs on past its points"),
        pytest.param(12, 60, 11.5, 0.5, ["poor_fit"], id="a crown is built"),
        pytest.param(8, 400, 4, 2, ["poor_fit"], id="a low wing is roofed over"),
    ],
)
def test_a_solid_that_its_points_do_not_bear_out_is_flagged(height_m, count, z, gap_m, flags):
    attributes = Attributes(1000 + count, 10.0, 100.0, 0.0, height_m=height_m, no_data_share=0.0)
    heights, gaps_m = np.append(FLAT[0], np.full(count, z)), np.append(FLAT[1], np.full(count, gap_m))
    assert list(doubts_about(attributes, (), np.outer(heights, (0, 0, 1)), gaps_m)) == flags
