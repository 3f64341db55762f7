"""Survey points, and the points of one building."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import shapely

from roofwright.errors import RoofwrightError

# ASPRS class codes.
UNCLASSIFIED = 1
GROUND = 2
HIGH_VEGETATION = 5
BUILDING = 6
WATER = 9
BRIDGE = 17
VEGETATION_CLASSES = (3, 4, HIGH_VEGETATION)
NOISE_CLASSES = (7, 18)

BRIGHTNESS_STEPS = 15  # for each doubling of the intensity, so that 16 bits fit in a byte
GREENNESS_STEPS, GREY = 200, 128
_UNKNOWN = np.empty(0, np.uint8)

WIDEST_M = 5_000.0  # no building is; points this far apart are a tile, or hold a stray


@dataclass(frozen=True)
class Cloud:
    """Points in metres: `xyz` is (n, 3) float64, the others are (n,) uint8.

    `brightness` and `greenness` stand for intensity and colour, and are 0 where the survey has none. `doubt` runs from
    0, for a class that the survey gave or the network is sure of, to 255. `day`, alone a uint16, is that of the
    point's GPS time, as io/dates.py counts it.
    """

    xyz: np.ndarray
    classes: np.ndarray
    return_number: np.ndarray
    return_count: np.ndarray
    brightness: np.ndarray = field(default_factory=lambda: _UNKNOWN)
    greenness: np.ndarray = field(default_factory=lambda: _UNKNOWN)
    doubt: np.ndarray = field(default_factory=lambda: _UNKNOWN)
    day: np.ndarray = field(default_factory=lambda: _UNKNOWN)

    def __post_init__(self) -> None:
        for name, column in vars(self).items():
            if column is _UNKNOWN:
                object.__setattr__(self, name, np.zeros(len(self.xyz), np.uint16 if name == "day" else np.uint8))

    def __len__(self) -> int:
        return len(self.xyz)

    def __getitem__(self, which: np.ndarray | slice) -> Cloud:
        if not isinstance(which, np.ndarray) or not self.xyz.flags.c_contiguous:  # `take` would copy it whole
            return Cloud(*(column[which] for column in vars(self).values()))
        rows = np.flatnonzero(which) if which.dtype == bool else which
        return Cloud(self.xyz.take(rows, axis=0), *(column[rows] for column in list(vars(self).values())[1:]))


def brightness_of(intensity: np.ndarray) -> np.ndarray:
    """The logarithm of an intensity, whose scale differs from scanner to scanner."""
    steps = BRIGHTNESS_STEPS * np.log2(1 + np.maximum(np.nan_to_num(intensity.astype(np.float32)), 0))
    return np.ceil(steps).clip(0, 255).astype(np.uint8)


def greenness_of(red: np.ndarray, green: np.ndarray, blue: np.ndarray) -> np.ndarray:
    """The excess green index, (2 G - R - B) / (R + G + B), which depends on neither exposure nor bit depth."""
    total = np.nan_to_num(red.astype(np.float32) + green + blue)
    excess = np.divide(np.float32(3) * green - total, total, out=np.zeros_like(total), where=total > 0)
    return np.where(total > 0, np.round(GREY + GREENNESS_STEPS * excess).clip(1, 255), 0).astype(np.uint8)


@dataclass(frozen=True)
class BuildingCloud:
    """What a reconstruction method is given: (n, 3) points inside an outline, and the ground level, in metres.

    `generated` points were made up by a network. They shape the solid, and count towards none of its measures.
    """

    points: np.ndarray
    outline: shapely.Polygon | shapely.MultiPolygon
    ground_z: float
    generated: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    flags: tuple[str, ...] = ()  # the doubts that arose before reconstruction, as in segment/flags.py
    footprint: shapely.Polygon | shapely.MultiPolygon | None = None  # as given, if the outline is only a part of it
    other_class: int | None = None  # the class in which a part of the roof was found, if not the building class

    @property
    def given_outline(self) -> shapely.Polygon | shapely.MultiPolygon:
        return self.outline if self.footprint is None else self.footprint


def check_width(xyz: np.ndarray) -> None:
    if len(xyz) and (width_m := np.ptp(xyz, axis=0).max()) > WIDEST_M:
        raise RoofwrightError(f"The points span {width_m:,.0f} m: give those of one building, in metres.")
