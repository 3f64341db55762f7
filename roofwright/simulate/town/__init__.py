"""Whole towns and their surveys, with the truth about every point and every building.

`layout.draw_town` gives a `Town`, and `sensors.survey_town` surveys any `Town`, however it was put together.
"""
