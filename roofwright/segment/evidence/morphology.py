"""Operations on the small raster around one building, where SciPy's cost for each call outweighs its work."""

from __future__ import annotations

import math

import numpy as np

from roofwright.geometry.planar import root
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
            squares[column, row] = math.sqrt(squares[column, row])
            indices[column, row] = nearest[column, row, 0] * rows + nearest[column, row, 1]
    return squares, indices


@leaf
def _offer(squares: np.ndarray, nearest: np.ndarray, column: int, row: int, from_column: int, from_row: int) -> None:
    if squares[column, row] > 0 and squares[from_column, from_row] < np.inf:
        x, y = nearest[from_column, from_row, 0], nearest[from_column, from_row, 1]
        square = (x - column) ** 2 + (y - row) ** 2
        if square < squares[column, row]:
            squares[column, row], nearest[column, row, 0], nearest[column, row, 1] = square, x, y


@kernel
def connected(cells: np.ndarray) -> tuple[np.ndarray, int]:
    """A number from 1 for each stretch of these cells that are joined by their sides, 0 for the rest, and the count."""
    columns, rows = cells.shape
    parents, labels, count = np.arange(cells.size), np.zeros((columns, rows), np.int64), 0
    for column in range(columns):
        for row in range(rows):
            for left, down in ((1, 0), (0, 1)):
                if cells[column, row] and column >= left and row >= down and cells[column - left, row - down]:
                    own, other = root(parents, column * rows + row), root(parents, (column - left) * rows + row - down)
                    parents[max(own, other)] = min(own, other)
    for column in range(columns):
        for row in range(rows):
            if cells[column, row]:
                first = root(parents, column * rows + row)
                count += first == column * rows + row
                labels[column, row] = labels[first // rows, first % rows] or count
    return labels, count


def filled(raster: np.ndarray) -> np.ndarray:
    """With the value of the nearest finite cell in each of the others."""
    return raster.take(nearest_cells(np.isfinite(raster))[1])


@kernel
def dilated(raster: np.ndarray, radius: float) -> np.ndarray:
    """The highest value within a radius, in cells, of each cell."""
    columns, rows = raster.shape
    highest = raster.copy()
    for across in range(-int(radius), int(radius) + 1):
        reach = int((radius * radius - across * across) ** 0.5)
        for column in range(max(-across, 0), min(columns - across, columns)):
            for along in range(-reach, reach + 1):
                own, other = highest[column, max(-along, 0) :], raster[column + across, max(along, 0) :]
                for row in range(rows - abs(along)):
                    own[row] = max(own[row], other[row])
    return highest


def eroded(raster: np.ndarray, radius: float) -> np.ndarray:
    return -dilated(-raster, radius)
