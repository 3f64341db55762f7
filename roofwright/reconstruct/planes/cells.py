"""The plan cut into convex cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from roofwright.geometry.planar import ray_crosses
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.planes.lines import END, NX, NY, OFFSET, START
from roofwright.reconstruct.thresholds import MAX_CELLS

ON_LINE_M = 1e-7
OUTSIDE = -1


class Cells(NamedTuple):
    """A half-edge mesh. Half-edge h has its cell on the left and its twin at h ^ 1.

    `following[h ^ 1]` leaves the same vertex as h, next in clockwise order. Cell 0 is all beyond the plan's box.
    """

    xy: np.ndarray  # (vertices, 2)
    origin: np.ndarray  # (halves,) vertex
    following: np.ndarray  # (halves,) next half-edge around the cell
    cell: np.ndarray  # (halves,)
    line: np.ndarray  # (halves,) row in the table of lines
    first: np.ndarray  # (cells,) one half-edge of each cell
    inside: np.ndarray  # (cells,) bool, within the outline
    point_cell: np.ndarray  # (points,)


class _Work(NamedTuple):
    preceding: np.ndarray  # (halves,)
    boxes: np.ndarray  # (cells, 4) centre and half sides
    first_point: np.ndarray  # (cells,) head of the chain of points in the cell
    next_point: np.ndarray  # (points,)
    counts: np.ndarray  # vertices, halves and cells in use


@kernel
def cut_plan(points: np.ndarray, edges: np.ndarray, lines: np.ndarray) -> Cells:
    """Cut by the outline's edges, and then the inside by every line. A line cuts each cell it enters right through."""
    room = min(MAX_CELLS, 8 + len(lines) * (len(lines) + 1) // 2) + 8 * len(edges)
    halves = np.zeros((5, 6 * room + 8), np.int64)
    cells = Cells(
        np.zeros((2 * room + 4, 2)), halves[0], halves[1], halves[2], halves[3],
        np.zeros(room, np.int64), np.ones(room, np.bool_), np.ones(len(points), np.int64),
    )  # fmt: skip
    work = _Work(
        halves[4], np.zeros((room, 4)), np.full(room, -1), np.arange(-1, len(points) - 1), np.zeros(3, np.int64)
    )
    _start_with_box(cells, work, edges)
    work.first_point[1] = len(points) - 1
    for turn in range(len(edges) + len(lines)):
        if turn == len(edges):
            _mark_inside(cells, work, edges)
        line = turn if turn < len(lines) else turn - len(lines)
        start, end = lines[line, START], lines[line, END]
        if turn < len(edges):
            nx, ny = lines[line, NX], lines[line, NY]
            start, end = nx * edges[line, 1] - ny * edges[line, 0], nx * edges[line, 3] - ny * edges[line, 2]
        nx, ny, offset, box = lines[line, NX], lines[line, NY], lines[line, OFFSET], work.boxes
        for cell in range(1, work.counts[2]):
            x, y, dx, dy = box[cell, 0], box[cell, 1], box[cell, 2], box[cell, 3]
            if (
                abs(nx * x + ny * y - offset) > abs(nx) * dx + abs(ny) * dy
                or not start - dx - dy < nx * y - ny * x < end + dx + dy
            ):
                continue
            if cells.inside[cell] and work.counts[2] < room:
                _cut_cell(cells, work, points, cell, lines, line, (start, end))
    vertices, used, count = work.counts[0], work.counts[1], work.counts[2]
    return Cells(
        cells.xy[:vertices], cells.origin[:used], cells.following[:used], cells.cell[:used], cells.line[:used],
        cells.first[:count], cells.inside[:count], cells.point_cell,
    )  # fmt: skip


@leaf
def _start_with_box(cells: Cells, work: _Work, edges: np.ndarray) -> None:
    x0, y0, x1, y1 = np.inf, np.inf, -np.inf, -np.inf
    for edge in range(len(edges)):
        x, y = edges[edge, 0], edges[edge, 1]
        x0, y0, x1, y1 = min(x0, x - 1), min(y0, y - 1), max(x1, x + 1), max(y1, y + 1)
    for corner in range(4):
        after = (corner + 1) % 4
        cells.xy[corner, 0], cells.xy[corner, 1] = x1 if corner in (1, 2) else x0, y1 if corner > 1 else y0
        cells.origin[2 * corner], cells.origin[2 * corner + 1], cells.cell[2 * corner] = corner, after, 1
        _link(cells, work, 2 * corner, 2 * after)
        _link(cells, work, 2 * after + 1, 2 * corner + 1)
    cells.first[0], cells.inside[0] = 1, False
    work.counts[0], work.counts[1], work.counts[2] = 4, 8, 2
    work.boxes[1, 2], work.boxes[1, 3] = 1e9, 1e9


@leaf
def _link(cells: Cells, work: _Work, half: int, after: int) -> None:
    cells.following[half], work.preceding[after] = after, half


@leaf
def centre(cells: Cells, cell: int) -> tuple[float, float, float]:
    """A point within the cell, and the cell's area."""
    x, y, area, count, half = 0.0, 0.0, 0.0, 0, cells.first[cell]
    while count == 0 or half != cells.first[cell]:
        a, b = cells.origin[half], cells.origin[half ^ 1]
        x, y, count = x + cells.xy[a, 0], y + cells.xy[a, 1], count + 1
        area += cells.xy[a, 0] * cells.xy[b, 1] - cells.xy[a, 1] * cells.xy[b, 0]
        half = cells.following[half]
    return x / count, y / count, abs(area) / 2


@leaf
def _mark_inside(cells: Cells, work: _Work, edges: np.ndarray) -> None:
    for cell in range(1, work.counts[2]):
        x, y, _ = centre(cells, cell)
        inside = False
        for edge in range(len(edges)):
            inside ^= ray_crosses(x, y, edges[edge, 0], edges[edge, 1], edges[edge, 2], edges[edge, 3])
        cells.inside[cell] = inside


@leaf
def _cut_cell(
    cells: Cells, work: _Work, points: np.ndarray, cell: int, lines: np.ndarray, line: int, span: tuple[float, float]
) -> None:
    nx, ny, offset, xy = lines[line, NX], lines[line, NY], lines[line, OFFSET], cells.xy
    # Find the half-edges on which the cell's border reaches the positive side of the line, and the negative.
    rising, falling, rising_share, falling_share = -1, -1, 0.0, 0.0
    start, end, half = np.inf, -np.inf, cells.first[cell]
    while True:
        a, b = cells.origin[half], cells.origin[half ^ 1]
        here, there = nx * xy[a, 0] + ny * xy[a, 1] - offset, nx * xy[b, 0] + ny * xy[b, 1] - offset
        if (here <= ON_LINE_M < there) or (here >= -ON_LINE_M > there):
            share = 0.0 if abs(here) <= ON_LINE_M else here / (here - there)
            along = nx * (xy[a, 1] + share * (xy[b, 1] - xy[a, 1])) - ny * (xy[a, 0] + share * (xy[b, 0] - xy[a, 0]))
            start, end = min(start, along), max(end, along)
            if there > 0:
                rising, rising_share = half, share
            else:
                falling, falling_share = half, share
        half = cells.following[half]
        if half == cells.first[cell]:
            break
    if rising < 0 or falling < 0 or cells.origin[rising] == cells.origin[falling]:
        return
    if min(end, span[1]) - max(start, span[0]) > ON_LINE_M:
        rising, falling = (
            _split_edge(cells, work, rising, rising_share),
            _split_edge(cells, work, falling, falling_share),
        )
        positive = _split_cell(cells, work, cell, rising, falling, line)
        point, work.first_point[cell] = work.first_point[cell], -1
        while point >= 0:
            side = positive if nx * points[point, 0] + ny * points[point, 1] > offset else cell
            after = work.next_point[point]
            work.next_point[point], work.first_point[side], cells.point_cell[point] = (
                work.first_point[side],
                point,
                side,
            )
            point = after


@leaf
def _split_edge(cells: Cells, work: _Work, half: int, share: float) -> int:
    """Put a vertex on a half-edge, unless it falls on its start. Returns the half-edge that leaves it."""
    if share == 0:
        return half
    vertex, new, twin = work.counts[0], work.counts[1], half ^ 1
    work.counts[0], work.counts[1] = vertex + 1, new + 2
    a, b = cells.origin[half], cells.origin[twin]
    for axis in range(2):
        cells.xy[vertex, axis] = cells.xy[a, axis] + share * (cells.xy[b, axis] - cells.xy[a, axis])
    cells.origin[new], cells.origin[new + 1], cells.origin[twin] = vertex, b, vertex
    cells.cell[new], cells.cell[new + 1] = cells.cell[half], cells.cell[twin]
    cells.line[new], cells.line[new + 1] = cells.line[half], cells.line[half]
    _link(cells, work, new, cells.following[half])
    _link(cells, work, half, new)
    _link(cells, work, work.preceding[twin], new + 1)
    _link(cells, work, new + 1, twin)
    return new


@leaf
def _split_cell(cells: Cells, work: _Work, cell: int, rising: int, falling: int, line: int) -> int:
    """Join the starts of two half-edges. Returns the new cell, which holds `rising`."""
    new, positive = work.counts[1], work.counts[2]
    work.counts[1], work.counts[2] = new + 2, positive + 1
    cells.origin[new], cells.origin[new + 1] = cells.origin[falling], cells.origin[rising]
    cells.line[new], cells.line[new + 1] = line, line
    before_rising, before_falling = work.preceding[rising], work.preceding[falling]
    _link(cells, work, before_falling, new)
    _link(cells, work, new, rising)
    _link(cells, work, before_rising, new + 1)
    _link(cells, work, new + 1, falling)
    cells.first[positive], cells.first[cell] = new, new + 1
    for side in (positive, cell):
        x0, y0, x1, y1, half = np.inf, np.inf, -np.inf, -np.inf, cells.first[side]
        while x0 == np.inf or half != cells.first[side]:
            x, y = cells.xy[cells.origin[half], 0], cells.xy[cells.origin[half], 1]
            x0, y0, x1, y1 = min(x0, x), min(y0, y), max(x1, x), max(y1, y)
            cells.cell[half] = side
            half = cells.following[half]
        work.boxes[side, 0], work.boxes[side, 1] = (x0 + x1) / 2, (y0 + y1) / 2
        work.boxes[side, 2], work.boxes[side, 3] = (x1 - x0) / 2, (y1 - y0) / 2
    return positive
