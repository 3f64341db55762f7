"""Whether the footprints lie a steady distance off the roofs, as they do when one of the two has a datum error."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import shapely

from roofwright.cloud import BUILDING, GROUND
from roofwright.stages.build import Build, CityStage
from roofwright.stages.classes import CLASSES, classified_survey, digests
from roofwright.stages.footprints import ownership
from roofwright.stages.points import POINTS
from roofwright.stages.survey import Survey, around
from roofwright.stages.workers import Job
from roofwright.store.footprints import read_outlines
from roofwright.store.records import Facts

SAMPLE_COUNT, FEWEST_COUNT = 40, 3  # of footprints
SIDES_M = (4.0, 60.0)  # sheds say little, and halls cost much
CELL_M, REACH_CELLS = 0.25, 24
# Eaves let a footprint slide under its roof. All shifts that score this near the best count, and their middle is taken.
PLATEAU_SHARE = 0.03
CLEAR_GAIN = 0.02  # of the range of a footprint's scores
STEADY_SHARE = 0.7  # of the footprints must gain clearly
LEAST_OFFSET_M = 0.5  # less is within eaves and the accuracy of maps


class Alignment(CityStage):
    name = "alignment"
    code = ("stages/alignment.py",)

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        survey, owned = build.shared(classified_survey), build.shared(ownership)
        if not survey or not owned or not len(rows := build.needed(_sample)):
            return None
        read = {tile for box in owned.boxes[rows] for tile in survey.touching(_window(box))}
        return owned.hashes[rows].tolist(), digests(build, POINTS, read), digests(build, CLASSES, read)

    def job(self, build: Build, tile: str) -> Job:
        return Job(partial(measure_offset, build.needed(classified_survey), build.needed(_sample)))


ALIGNMENT = Alignment()


def measure_offset(survey: Survey, rows: np.ndarray) -> Facts:
    """The shift that would put the most roof, and the least ground, inside these footprints."""
    outlines = read_outlines(survey.city, rows).values()
    scores = np.array([each for outline in outlines if (each := _scores(survey, outline)) is not None])
    if len(scores) < FEWEST_COUNT:
        return {"measured_count": len(scores), "is_steady": False}
    total = scores.mean(axis=0)
    best = np.argwhere(total >= total.max() - PLATEAU_SHARE * np.ptp(total)).mean(axis=0)
    column, row = np.round(best).astype(int)
    gains = scores[:, column, row] - scores[:, REACH_CELLS, REACH_CELLS]
    east_m, north_m = np.round((best - REACH_CELLS) * CELL_M, 1).tolist()
    is_steady = np.mean(gains > CLEAR_GAIN) >= STEADY_SHARE and np.hypot(east_m, north_m) >= LEAST_OFFSET_M
    return {"measured_count": len(scores), "is_steady": bool(is_steady), "east_m": east_m, "north_m": north_m}


def _sample(build: Build) -> np.ndarray | None:
    """Rows of footprints on the survey, drawn by their hashes so that the tiling has no say."""
    if not (owned := build.shared(ownership)):
        return None
    sides = owned.boxes[:, 2:] - owned.boxes[:, :2]
    is_fit = ((sides >= SIDES_M[0]) & (sides <= SIDES_M[1])).all(axis=1)
    is_fit[owned.of(None)] = False
    rows = np.flatnonzero(is_fit)
    return rows[np.argsort(owned.hashes[rows])[:SAMPLE_COUNT]]


def _window(bounds: Sequence[float]) -> tuple[float, float, float, float]:
    return around(np.array([bounds]), REACH_CELLS * CELL_M)


def _scores(survey: Survey, outline: shapely.Geometry) -> np.ndarray | None:
    """For each shift east and north, from 0 for the worst to 1 for the best. None without both roof and ground."""
    window = _window(outline.bounds)
    cloud, corner = survey.read(window), np.array(window[:2])
    columns, rows = shape = ((np.array(window[2:]) - corner) // CELL_M).astype(int) + 2
    cells = ((cloud.xyz[:, :2] - corner) // CELL_M).astype(np.int64)
    votes = np.zeros(shape)
    for code, vote in ((GROUND, -1), (BUILDING, 1)):
        votes[tuple(cells[cloud.classes == code].T)] = vote
    if votes.min() > -1 or votes.max() < 1:
        return None
    x, y = (corner[axis] + (np.arange(count) + 0.5) * CELL_M for axis, count in enumerate((columns, rows)))
    shapely.prepare(outline)
    inside = shapely.contains_xy(outline, x[:, None], y[None, :])
    sums = np.fft.irfft2(np.fft.rfft2(votes) * np.fft.rfft2(inside).conj(), votes.shape)
    shifts = np.arange(-REACH_CELLS, REACH_CELLS + 1)
    scores = sums[np.ix_(shifts, shifts)].round()
    return (scores - scores.min()) / np.ptp(scores) if np.ptp(scores) else None
