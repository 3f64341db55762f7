"""A block that is too large for one height map: cut into overlapping windows, and its wireframes joined again."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from roofwright.nets.height_map import Frame, fit_frame

# A network takes a window's cut for an eave, so nothing that it draws this near one is used.
MARGIN_M = 6.0
# Neighbouring windows both answer for a strip this wide each side of their seam, so nothing falls between them.
SLACK_M = 1.5
# Two windows mean the same corner, or the same line, if they agree this closely.
SAME_M, SAME_WAY = 0.8, math.cos(math.radians(12))
OPEN = -1  # in place of a corner, where an edge runs out of its window

Drawing = tuple[np.ndarray, np.ndarray]  # (n, 3) corners and (m, 2) edges


@dataclass(frozen=True, eq=False)
class Window:
    """It sees `points`, and answers for the box from `low_m` to `high_m` along the axes of its block's `frame`."""

    points: np.ndarray
    frame: Frame
    low_m: np.ndarray
    high_m: np.ndarray


def cut_windows(points: np.ndarray, widest_m: float, window_m: float) -> list[Window]:
    """One window if the (n, 3) points span no more than `widest_m`, or else a grid of them, less the empty ones."""
    frame = fit_frame(points)
    plan = _plan_m(frame, points)
    start, spans_m = plan.min(axis=0), np.ptp(plan, axis=0)
    if spans_m.max() <= widest_m:
        return [Window(points, frame, np.full(2, -np.inf), np.full(2, np.inf))]
    counts = np.ceil((spans_m - 2 * MARGIN_M) / (window_m - 2 * MARGIN_M)).clip(1)
    core_m = np.where(counts > 1, (spans_m - 2 * MARGIN_M) / counts, 1.0)
    windows = []
    for cell in np.unique(((plan - start - MARGIN_M) // core_m).clip(0, counts - 1), axis=0):
        low = np.where(cell > 0, start + MARGIN_M + cell * core_m, -np.inf)
        high = np.where(cell < counts - 1, start + MARGIN_M + (cell + 1) * core_m, np.inf)
        seen = ((plan >= low - MARGIN_M) & (plan <= high + MARGIN_M)).all(axis=1)
        windows.append(Window(points[seen], frame, low - SLACK_M, high + SLACK_M))
    return windows


def join(windows: Sequence[Window], drawings: Sequence[Drawing]) -> Drawing:
    """An edge that crosses seams is kept if every window on its way drew it, and so led it to a corner at each end."""
    if len(windows) == 1:
        return drawings[0]
    corners = np.vstack([own for own, _ in drawings])
    corner_windows = np.repeat(np.arange(len(windows)), [len(own) for own, _ in drawings])
    firsts = np.searchsorted(corner_windows, np.arange(len(windows)))
    clipped = [_clip(window, *drawing, first) for window, drawing, first in zip(windows, drawings, firsts, strict=True)]
    pieces, ends = (np.concatenate(column) for column in zip(*clipped, strict=True))
    lines = _lines(pieces, ends, np.repeat(np.arange(len(windows)), [len(own) for own, _ in clipped]))
    corners, names = _merged(corners, corner_windows, np.unique(ends[ends != OPEN]))
    edges: set[tuple[int, int]] = set()
    for line in np.unique(lines):
        own, way = ends[lines == line], np.diff(pieces[lines == line][0], axis=0)[0]
        stops = np.unique(names[own[own != OPEN]])
        edges |= {(min(pair), max(pair)) for pair in pairwise(stops[np.argsort(corners[stops] @ way)].tolist())}
    used, joined = np.unique(np.array(sorted(edges), dtype=np.int64), return_inverse=True)
    return corners[used], joined.reshape(-1, 2)


def _plan_m(frame: Frame, points: np.ndarray) -> np.ndarray:
    return frame.to_pixels(points)[:, :2] * frame.pixel_m


def _clip(window: Window, corners: np.ndarray, edges: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """The (k, 2, 3) parts of edges that the window answers for, and their (k, 2) corners, counted from `first`."""
    start, end = _plan_m(window.frame, corners)[edges.T]
    span = np.where(end == start, 1e-9, end - start)
    crossings = np.sort([(window.low_m - start) / span, (window.high_m - start) / span], axis=0)
    shares = np.column_stack([crossings[0].max(axis=1), crossings[1].min(axis=1)]).clip(0, 1)
    inside = shares[:, 0] < shares[:, 1]
    shares, edges = shares[inside], edges[inside]
    pieces = corners[edges[:, :1]] + shares[..., None] * np.diff(corners[edges], axis=1)
    return pieces, np.where(shares == (0, 1), edges + first, OPEN)


def _lines(pieces: np.ndarray, ends: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """A number for each piece. An open end shares it with the piece on which it lies, in each other window."""
    spans = pieces[:, 1] - pieces[:, 0]
    lengths_m = np.linalg.norm(spans, axis=1) + 1e-9
    ways, links = spans / lengths_m[:, None], []
    for piece, side in np.argwhere(ends == OPEN):
        reach = pieces[piece, side] - pieces[:, 0]
        gaps_m = np.linalg.norm(reach - ways * (reach * ways).sum(axis=1).clip(0, lengths_m)[:, None], axis=1)
        gaps_m[(windows == windows[piece]) | (np.abs(ways @ ways[piece]) < SAME_WAY)] = np.inf
        for window in np.unique(windows[gaps_m < SAME_M]):
            links.append((piece, np.where(windows == window, gaps_m, np.inf).argmin()))
    pairs = np.array(links, dtype=np.int64).reshape(-1, 2).T
    return connected_components(coo_array((np.ones(len(links)), tuple(pairs)), (len(pieces),) * 2), directed=False)[1]


def _merged(corners: np.ndarray, windows: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Corners at the mean of their sightings, and each one's name. Two corners of one window never merge."""
    names, corners = np.arange(len(corners)), corners.copy()
    pairs = used[cKDTree(corners[used]).query_pairs(SAME_M, output_type="ndarray")]
    for first, second in pairs[np.argsort(np.linalg.norm(corners[pairs[:, 0]] - corners[pairs[:, 1]], axis=1))]:
        members = np.flatnonzero((names == names[first]) | (names == names[second]))
        if len(set(windows[members])) == len(members):
            corners[members], names[members] = corners[members].mean(axis=0), names[first]
    return corners, names
