"""Solids, wireframes, polygons and clouds, and what measures, draws and validates them."""
