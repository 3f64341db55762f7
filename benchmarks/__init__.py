"""Measurements of fit, speed and memory. They are no tests: they judge nothing, and print tables."""
