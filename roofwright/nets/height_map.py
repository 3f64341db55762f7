"""A building's points as a square picture of heights: the one input of the networks, in training and in use."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from roofwright.geometry.rotation import rotation

SIZE_PX = 128
# Corners lie just outside the outermost points, and must still fall inside the picture.
BORDER_SHARE = 1 / 16
# No airborne survey resolves less, so a shed is not blown up to fill the picture.
MIN_PIXEL_M = 0.1


@dataclass(frozen=True)
class Frame:
    """Where a picture lies in the world. Pixel (column, row) covers [column, column + 1) × [row, row + 1).

    Columns count along the direction `angle_rad`, anticlockwise from the x axis, and rows at a right angle to its left.
    """

    centre_x: float
    centre_y: float
    base_z: float
    angle_rad: float
    pixel_m: float
    size_px: int

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        """(n, 3) world coordinates as (n, 3) column, row and metres above the base, none of them rounded."""
        local = points - (self.centre_x, self.centre_y, self.base_z)
        local[:, :2] = local[:, :2] @ rotation(self.angle_rad).T / self.pixel_m + self.size_px / 2
        return local

    def to_world(self, pixels: np.ndarray) -> np.ndarray:
        """The inverse of `to_pixels`."""
        local = np.array(pixels, dtype=np.float64)
        local[:, :2] = (local[:, :2] - self.size_px / 2) * self.pixel_m @ rotation(self.angle_rad)
        return local + np.array([self.centre_x, self.centre_y, self.base_z])


@dataclass(frozen=True, eq=False)
class HeightMap:
    """Only the pixels that hold a point, since most hold none."""

    frame: Frame
    pixels: np.ndarray  # (k,) int32, ascending: row * size_px + column
    heights_m: np.ndarray  # (k,) float32, the mean height of each pixel's points above the frame's base

    @property
    def image(self) -> np.ndarray:
        """(size_px, size_px) float32 heights by row and column, NaN where no point fell."""
        image = np.full(self.frame.size_px**2, np.nan, dtype=np.float32)
        image[self.pixels] = self.heights_m
        return image.reshape(self.frame.size_px, -1)


def fit_frame(points: np.ndarray, size_px: int = SIZE_PX, angle_rad: float | None = None) -> Frame:
    """The frame around (n, 3) points, n ≥ 1. Its columns follow `angle_rad`, or else their smallest rectangle."""
    low = points.min(axis=0)
    plan = points[:, :2] - low[:2]
    angle_rad = _main_direction(plan) if angle_rad is None else angle_rad
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    along, across = plan[:, 0] * cos + plan[:, 1] * sin, plan[:, 1] * cos - plan[:, 0] * sin
    (u0, u1), (v0, v1) = (along.min(), along.max()), (across.min(), across.max())
    u, v = (u0 + u1) / 2, (v0 + v1) / 2
    return Frame(
        centre_x=float(low[0] + u * cos - v * sin),
        centre_y=float(low[1] + u * sin + v * cos),
        base_z=float(low[2]),
        angle_rad=angle_rad,
        pixel_m=max(float(max(u1 - u0, v1 - v0)) / (size_px * (1 - 2 * BORDER_SHARE)), MIN_PIXEL_M),
        size_px=size_px,
    )


def height_map(points: np.ndarray, size_px: int = SIZE_PX, frame: Frame | None = None) -> HeightMap:
    """Mean heights of (n, 3) points, in their own frame or a given one. Points outside a given frame are left out."""
    frame = frame or fit_frame(points, size_px)
    local = frame.to_pixels(points)
    column, row = np.floor(local[:, :2]).astype(np.int64).T
    inside = (column >= 0) & (column < frame.size_px) & (row >= 0) & (row < frame.size_px)
    pixels, slot, counts = np.unique((row * frame.size_px + column)[inside], return_inverse=True, return_counts=True)
    sums = np.bincount(slot, local[inside, 2], len(pixels))
    return HeightMap(frame, pixels.astype(np.int32), (sums / counts).astype(np.float32))


def _main_direction(plan: np.ndarray) -> float:
    """In [0, π)."""
    if len(plan) < 2:
        return 0.0
    corners = shapely.get_coordinates(shapely.oriented_envelope(shapely.linestrings(plan)))
    sides = np.diff(corners[:3], axis=0).tolist() or [[1.0, 0.0]]
    dx, dy = max(sides, key=lambda side: math.hypot(*side))
    return math.atan2(dy, dx) % math.pi
