"""Whether the footprints lie off their roofs: all one way, as from an error of datum, or each its own way."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import shapely

from roofwright.engine.build import Build, CityStage
from roofwright.engine.workers import Job
from roofwright.geometry.cloud import BUILDING, GROUND, Cloud
from roofwright.io.header import bounds_of
from roofwright.stages.classes import CLASSES, classified_survey, digests
from roofwright.stages.footprints import ownership
from roofwright.stages.points import POINTS
from roofwright.store.footprints import read_outlines
from roofwright.store.manifest import Box
from roofwright.store.points import NO_POINTS, touches
from roofwright.store.records import Facts
from roofwright.survey.windows import Survey, around

SAMPLE_COUNT, FEWEST_COUNT = 40, 3  # of footprints
SIDES_M = (4.0, 60.0)  # sheds say little, and halls cost much
CELL_M, REACH_CELLS = 0.25, 24
# Eaves let a footprint slide under its roof. All shifts that score this near the best count, and their middle is taken.
PLATEAU_SHARE = 0.03
CLEAR_GAIN = 0.02  # of the range of a footprint's scores
STEADY_SHARE = 0.7  # of the footprints must gain clearly,
SURE_ERRORS = 3.0  # or, since those within a block never do, their mean gain must be this many standard errors
LEAST_OFFSET_M = 0.5  # less is within eaves and the accuracy of maps
ROOF_CELL_M = 1.0
LEAST_SLIP_M = 1.0  # between the middles of one roof and of its footprints, which a porch does not explain


class Alignment(CityStage):
    name = "alignment"

    def inputs(self, build: Build, tile: str, facts: Facts) -> Any:
        survey, owned = build.shared(classified_survey), build.shared(ownership)
        if not survey or not owned or not len(rows := build.needed(_sample)):
            return None
        read = {tile for box in owned.boxes[rows] for tile in survey.touching(_window(box))}
        outlines = owned.hashes[rows].tolist(), {tile: owned.digest(tile) for tile in read}
        layers = {tile: survey.flight(tile).layer for tile in read}
        return outlines, layers, digests(build, POINTS, read), digests(build, CLASSES, read)

    def job(self, build: Build, tile: str) -> Job:
        boxes = build.needed(ownership).boxes
        near = {row: np.flatnonzero(touches(boxes, _window(boxes[row]))) for row in build.needed(_sample).tolist()}
        return Job(partial(measure_offsets, build.needed(classified_survey), near))


ALIGNMENT = Alignment()


def measure_offsets(survey: Survey, near: Mapping[int, np.ndarray]) -> Facts:
    """From a sample of footprints, each given by its row with the rows of all those around it."""
    scores, slips_m = [], {}
    for row, rows in near.items():
        (outline,) = read_outlines(survey.city, np.array([row])).values()
        cloud = _newest_points(survey, window := _window(outline.bounds))
        scores += [] if (own := _scores(cloud, window, outline)) is None else [own]
        if roof := _detached_roof(cloud, outline):
            under = [each for each in read_outlines(survey.city, rows).values() if _is_under(each, roof)]
            slips_m[roof.bounds] = roof.centroid.distance(shapely.union_all([outline, *under]).centroid)
    slipped_m = [slip_m for slip_m in slips_m.values() if slip_m >= LEAST_SLIP_M]
    return _steady_offset(np.array(scores)) | {
        "detached_count": len(slips_m),
        "slipped_count": len(slipped_m),
        "slip_m": round(float(np.median(slipped_m)), 1) if slipped_m else None,
        "is_scattered": len(slips_m) >= FEWEST_COUNT and 2 * len(slipped_m) > len(slips_m),
    }


def _newest_points(survey: Survey, window: Box) -> Cloud:
    return next(filter(len, (layer.read(window) for layer in survey.layers(window))), NO_POINTS)


def _steady_offset(scores: np.ndarray) -> Facts:
    """The one shift that would put the most roof, and the least ground, inside the footprints."""
    if len(scores) < FEWEST_COUNT:
        return {"measured_count": len(scores), "is_steady": False}
    total = scores.mean(axis=0)
    best = np.argwhere(total >= total.max() - PLATEAU_SHARE * np.ptp(total)).mean(axis=0)
    column, row = np.round(best).astype(int)
    gains = scores[:, column, row] - scores[:, REACH_CELLS, REACH_CELLS]
    east_m, north_m = np.round((best - REACH_CELLS) * CELL_M, 1).tolist()
    is_shared = np.mean(gains > CLEAR_GAIN) >= STEADY_SHARE
    is_sure = gains.mean() > SURE_ERRORS * gains.std(ddof=1) / np.sqrt(len(gains))
    is_steady = (is_shared or is_sure) and np.hypot(east_m, north_m) >= LEAST_OFFSET_M
    return {"measured_count": len(scores), "is_steady": bool(is_steady), "east_m": east_m, "north_m": north_m}


def _detached_roof(cloud: Cloud, outline: shapely.Geometry) -> shapely.Polygon | None:
    """The roof over a footprint, if the cloud goes on all around it."""
    cells = np.unique(np.floor(cloud.xyz[cloud.classes == BUILDING, :2] / ROOF_CELL_M) @ [1, 1j])  # by x, then y
    # Runs of cells to the north are far quicker to unite than single ones.
    first, last = cells[np.diff(cells, prepend=np.inf) != 1j], cells[np.diff(cells, append=np.inf) != 1j] + 1 + 1j
    runs = shapely.box(*np.array([first.real, first.imag, last.real, last.imag]) * ROOF_CELL_M)
    roofs = shapely.get_parts(shapely.union_all(runs))
    roofs = shapely.polygons(shapely.get_exterior_ring(roofs))
    roof = next((each for each in roofs if each.is_valid and _is_under(outline, each)), None)
    return roof if roof and shapely.box(*bounds_of(cloud.xyz)).contains_properly(roof) else None


def _is_under(outline: shapely.Geometry, roof: shapely.Polygon) -> bool:
    return outline.intersection(roof).area > outline.area / 2


def _sample(build: Build) -> np.ndarray | None:
    """Rows of footprints on the survey, drawn by their hashes so that the tiling has no say."""
    if not (owned := build.shared(ownership)):
        return None
    sides = owned.boxes[:, 2:] - owned.boxes[:, :2]
    is_fit = ((sides >= SIDES_M[0]) & (sides <= SIDES_M[1])).all(axis=1)
    is_fit[owned.is_outside] = False
    rows = np.flatnonzero(is_fit)
    return rows[np.argsort(owned.hashes[rows])[:SAMPLE_COUNT]]


def _window(bounds: Sequence[float]) -> Box:
    return around(np.array([bounds]), REACH_CELLS * CELL_M)


def _scores(cloud: Cloud, window: Box, outline: shapely.Geometry) -> np.ndarray | None:
    """For each shift east and north, from 0 for the worst to 1 for the best. None without both roof and ground."""
    corner = np.array(window[:2])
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
