"""The units of length that surveys come in."""

import math

UNITS_M = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937}
# The two feet differ by two parts in a million, which is metres at the far end of a state plane.
UNIT_TOLERANCE = 1e-8


def same_unit(first_m: float, second_m: float) -> bool:
    return math.isclose(first_m, second_m, rel_tol=UNIT_TOLERANCE)
