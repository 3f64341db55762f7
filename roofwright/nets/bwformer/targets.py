"""A true wireframe as the maps that the network should draw."""

from __future__ import annotations

import math

import numpy as np

from roofwright.jit import kernel
from roofwright.nets.bwformer.settings import CELL_PX

CORNER_SIGMA_PX, LINE_SIGMA_PX = 2.0, 1.6
REACH_CELLS = 3  # three sigmas


@kernel
def target_maps(corners_px: np.ndarray, edges: np.ndarray, side: int) -> np.ndarray:
    """(4, side, side): corner heat, line heat, and the offset in cells to the nearest corner."""
    maps = np.zeros((4, side, side), np.float32)
    for k in range(len(corners_px)):
        x, y = corners_px[k, 0] / CELL_PX - 0.5, corners_px[k, 1] / CELL_PX - 0.5
        for row in range(max(round(y) - REACH_CELLS, 0), min(round(y) + REACH_CELLS + 1, side)):
            for column in range(max(round(x) - REACH_CELLS, 0), min(round(x) + REACH_CELLS + 1, side)):
                heat = math.exp(-((x - column) ** 2 + (y - row) ** 2) * (CELL_PX / CORNER_SIGMA_PX) ** 2 / 2)
                if heat > maps[0, row, column]:
                    maps[0, row, column], maps[2, row, column], maps[3, row, column] = heat, x - column, y - row
    for k in range(len(edges)):
        x, y = corners_px[edges[k, 0], 0] / CELL_PX - 0.5, corners_px[edges[k, 0], 1] / CELL_PX - 0.5
        u, v = corners_px[edges[k, 1], 0] / CELL_PX - 0.5 - x, corners_px[edges[k, 1], 1] / CELL_PX - 0.5 - y
        top, left = round(min(y, y + v)) - REACH_CELLS, round(min(x, x + u)) - REACH_CELLS
        bottom, right = round(max(y, y + v)) + REACH_CELLS, round(max(x, x + u)) + REACH_CELLS
        for row in range(max(top, 0), min(bottom + 1, side)):
            for column in range(max(left, 0), min(right + 1, side)):
                share = min(max(((column - x) * u + (row - y) * v) / (u * u + v * v + 1e-9), 0.0), 1.0)
                squared = (x + share * u - column) ** 2 + (y + share * v - row) ** 2
                if squared < REACH_CELLS**2:
                    heat = math.exp(-squared * (CELL_PX / LINE_SIGMA_PX) ** 2 / 2)
                    maps[1, row, column] = max(maps[1, row, column], heat)
    return maps
