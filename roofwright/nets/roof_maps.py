"""The height maps that BWFormer is shown of a roof. Making them needs no network."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from roofwright.nets.height_map import SIZE_PX, HeightMap, fit_frame, height_map
from roofwright.nets.windows import Window, cut_windows

# On a wider roof small parts get too few pixels or points, and windows score better on synthetic validation roofs.
WIDEST_M, WINDOW_M = 36.0, 30.0


def roof_map(points: np.ndarray, size_px: int = SIZE_PX, angle_rad: float | None = None) -> HeightMap:
    """Of (n, 3) points, n ≥ 1. Heights count from the median, which walls and stray points hardly move."""
    frame = replace(fit_frame(points, size_px, angle_rad), base_z=float(np.median(points[:, 2])))
    return height_map(points, frame=frame)


def roof_windows(points: np.ndarray) -> tuple[list[Window], float | None]:
    """The roof's windows, and their direction if it is known already, as it is for a roof that fits in one."""
    windows = cut_windows(points, WIDEST_M, WINDOW_M)
    return windows, windows[0].frame.angle_rad if len(windows) == 1 else None


def window_maps(points: np.ndarray) -> list[HeightMap]:
    """One map for each of the roof's windows."""
    windows, angle_rad = roof_windows(points)
    return [roof_map(window.points, angle_rad=angle_rad) for window in windows]
