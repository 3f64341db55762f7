"""Operations on the small raster around one building, where SciPy's cost for each call outweighs its work."""

from __future__ import annotations

import numpy as np

from roofwright.jit import kernel, leaf


@kernel
def nearest_cells(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the distance in cells to the nearest known one, and that one's index in the flattened raster.

    Danielsson's sweeps hand the nearest cell on from neighbour to neighbour. Without any, the distance is infinite.
    """
    columns, rows = known.shape
    squares, nearest = np.full((columns, rows), np.inf), np.zeros((columns, rows, 2), np.int64)
    for column in range(columns):
        for row in range(rows):
            if known[column, row]:
                squares[column, row], nearest[column, row, 0], nearest[column, row, 1] = 0.0, column, row
    for way in (1, -1):
        for turn in range(columns):
            column = turn if way > 0 else columns - 1 - turn
            for row in range(rows if turn else 0):
                _offer(squares, nearest, column, row, column - way, row)
            for row in range(1, rows):
                _offer(squares, nearest, column, row, column, row - 1)
            for row in range(rows - 2, -1, -1):
                _offer(squares, nearest, column, row, column, row + 1)
    indices = np.zeros((columns, rows), np.int64)
    for column in range(columns):
        for row in range(rows):
            squares[column, row] **= 0.5
            indices[column, row] = nearest[column, row, 0] * rows + nearest[column, row, 1]
    return squares, indices


@leaf
def _offer(squares: np.ndarray, nearest: np.ndarray, column: int, row: int, from_column: int, from_row: int) -> None:
    if squares[column, row] > 0 and squares[from_column, from_row] < np.inf:
        x, y = nearest[from_column, from_row, 0], nearest[from_column, from_row, 1]
        square = (x - column) ** 2 + (y - row) ** 2
        if square < squares[column, row]:
            squares[column, row], nearest[column, row, 0], nearest[column, row, 1] = square, x, y


def filled(raster: np.ndarray) -> np.ndarray:
    """With the value of the nearest finite cell in each of the others."""
    return raster.reshape(-1)[nearest_cells(np.isfinite(raster))[1]]


@kernel
def dilated(raster: np.ndarray, radius: float) -> np.ndarray:
    """The highest value within a radius, in cells, of each cell."""
    columns, rows = raster.shape
    highest = raster.copy()
    for across in range(-int(radius), int(radius) + 1):
        reach = int((radius * radius - across * across) ** 0.5)
        for column in range(max(-across, 0), min(columns - across, columns)):
            for along in range(-reach, reach + 1):
                for row in range(max(-along, 0), min(rows - along, rows)):
                    highest[column, row] = max(highest[column, row], raster[column + across, row + along])
    return highest


def eroded(raster: np.ndarray, radius: float) -> np.ndarray:
    return -dilated(-raster, radius)
