"""The units of length that surveys come in."""

UNITS_M = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937}
