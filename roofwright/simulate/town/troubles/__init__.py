"""Towns with the troubles of real surveys and footprints, and the truth about each footprint.

`town.survey_troubled_town` draws one. A trouble is a function that changes a `Draft`, and a row in a table there.
"""
