"""Survey points, and the points of one building."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import shapely

from roofwright.errors import RoofwrightError

# ASPRS class codes.
UNCLASSIFIED = 1
GROUND = 2
BUILDING = 6
WATER = 9
NOISE_CLASSES = (7, 18)

WIDEST_M = 5_000.0  # no building is; points this far apart are a tile, or hold a stray


@dataclass(frozen=True)
class Cloud:
    """Points in metres: `xyz` is (n, 3) float64, the others are (n,) uint8."""

    xyz: np.ndarray
    classes: np.ndarray
    return_number: np.ndarray
    return_count: np.ndarray

    def __len__(self) -> int:
        return len(self.xyz)

    def __getitem__(self, which: np.ndarray) -> Cloud:
        return Cloud(self.xyz[which], self.classes[which], self.return_number[which], self.return_count[which])


@dataclass(frozen=True)
class BuildingCloud:
    """What a reconstruction method is given: (n, 3) points inside an outline, and the ground level, in metres.

    `generated` points were made up by a network. They shape the solid, and count towards none of its measures.
    """

    points: np.ndarray
    outline: shapely.Polygon | shapely.MultiPolygon
    ground_z: float
    generated: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))


def check_width(xyz: np.ndarray) -> None:
    if len(xyz) and (width_m := np.ptp(xyz, axis=0).max()) > WIDEST_M:
        raise RoofwrightError(f"The points span {width_m:,.0f} m: give those of one building, in metres.")
