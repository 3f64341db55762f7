"""What every reader of point clouds gives: a header, and the points in chunks."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from roofwright.geometry.cloud import Cloud, brightness_of, greenness_of

CHUNK_POINTS = 1_000_000
# What programs call a point's class, return number, count of returns, intensity and colours, in plain lower case.
# The last is the mark that `roofwright complete` writes.
LABEL_NAMES = (
    *({"classification", "class"}, {"returnnumber", "return"}, {"numberofreturns", "returncount"}),
    *({"intensity"}, {"red", "r"}, {"green", "g"}, {"blue", "b"}, {"generated"}),
)
INTENSITY, COLOURS, GENERATED = 3, (4, 5, 6), 7
WIDEST_DEGREES = 5  # small numbers that span more are metres about a local origin
NO_LABELS = (0, 1, 1)  # never classified, and the only return of its pulse


@dataclass(frozen=True)
class Header:
    """What a quick look tells of a file, in its own units. Of text, the count and the bounds may be estimates.

    `bounds` are x0, y0, x1, y1, and `step` is the spacing to which x and y were rounded, if that is known.
    `fault` says why the points behind a readable header cannot be used. `created` is the file's own date, in ISO form.
    """

    point_count: int
    bounds: tuple[float, float, float, float]
    wkt: str | None = None
    plan_unit_m: float | None = None
    height_unit_m: float | None = None
    step: float = 0.0
    fault: str | None = None
    created: str | None = None
    is_just_saved: bool = False

    @property
    def fits_degrees(self) -> bool:
        x0, y0, x1, y1 = self.bounds
        return max(abs(x0), abs(x1)) <= 360 and max(abs(y0), abs(y1)) <= 90 and max(x1 - x0, y1 - y0) < WIDEST_DEGREES


class Chunk(NamedTuple):
    """Points in the file's own units, how many beside them were withheld or void, and what the user should know.

    The (n, 3) `generated` points were marked as made up. They are neither in the cloud nor among the dropped.
    """

    cloud: Cloud
    dropped_count: int = 0
    warning: str | None = None
    generated: np.ndarray = np.empty((0, 3))


def bounds_of(xy: np.ndarray) -> tuple[float, float, float, float]:
    """Of the first two columns. Zeros if there are no rows."""
    x, y = (xy[:, 0], xy[:, 1]) if len(xy) else np.zeros((2, 1))
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def rounding_step(values: np.ndarray) -> float:
    """The last decimal place that numbers from text use, or 0 if they use more than nine."""
    return next((10.0**-places for places in range(10) if np.array_equal(values, values.round(places))), 0.0)


def label_columns(names: Sequence[str]) -> dict[int, int]:
    """Which column holds each of LABEL_NAMES, for those that one does. CloudCompare puts `scalar_` before them."""
    plain = [re.sub(r"^scalar|[^a-z]", "", name.lower()) for name in names]
    found = (next((i for i, name in enumerate(plain) if name in known), None) for known in LABEL_NAMES)
    return {label: column for label, column in enumerate(found) if column is not None}


def chunk_of(xyz: np.ndarray, labels: Mapping[int, np.ndarray]) -> Chunk:
    """From (n, 3) points and columns as `label_columns` numbers them. A label that fits no byte counts as none."""
    columns = []
    for label, default in enumerate(NO_LABELS):
        values = labels.get(label, np.full(len(xyz), default))
        columns.append(np.where((values >= 0) & (values <= 255), values, default).astype(np.uint8))
    cloud, is_void = Cloud(xyz, *columns), ~np.isfinite(xyz).all(axis=1)  # NaN is a pulse that did not return
    if INTENSITY in labels:
        cloud = replace(cloud, brightness=brightness_of(labels[INTENSITY]))
    if all(colour in labels for colour in COLOURS):
        cloud = replace(cloud, greenness=greenness_of(*(labels[colour] for colour in COLOURS)))
    return measured_chunk(cloud, is_void, labels.get(GENERATED, 0) == 1)


def measured_chunk(cloud: Cloud, is_dropped: np.ndarray, is_generated: np.ndarray | bool) -> Chunk:
    is_left_out = is_dropped | is_generated
    measured = cloud[~is_left_out] if is_left_out.any() else cloud
    return Chunk(measured, int(is_dropped.sum()), generated=cloud.xyz[is_left_out & ~is_dropped])
