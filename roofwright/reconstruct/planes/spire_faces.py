"""What a spire adds to the planes, the lines and the misfit of a partition, so that it is built whole."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from roofwright.reconstruct.planes.cells import Cells
from roofwright.reconstruct.planes.detection import FREE, WALL, RoofPlanes
from roofwright.reconstruct.planes.lines import CREASE, END, NX, NY, OFFSET, PARALLEL, SQUARE_STEP, START
from roofwright.reconstruct.planes.misfit import FORBIDDEN
from roofwright.reconstruct.planes.spires import ON_FACE_M, Spire

FOOT_M = 0.1  # a face runs this far past its outermost point
SAME_WALL_M = 0.6  # a face that ends this near the outline runs on to it
WRONG_FACE = 100.0  # more misfit than any corners cost


def with_spire_planes(points: np.ndarray, found: RoofPlanes, spires: Sequence[Spire]) -> tuple[np.ndarray, RoofPlanes]:
    """The spires' faces become the first planes. Their points move onto them, so that refitting keeps them regular."""
    points, first = points.copy(), sum(spire.sides for spire in spires)
    labels = np.where(found.labels >= 0, found.labels + first, found.labels)
    planes: list[tuple[float, float, float]] = []
    for spire in spires:
        reaches_m = spire.reaches_at(points)
        is_over = reaches_m <= spire.reach_m + FOOT_M
        is_held = is_over & (np.abs(spire.gaps(points)) < ON_FACE_M)
        labels[is_over] = WALL
        labels[is_held] = len(planes) + spire.faces_at(points[is_held])
        points[is_held, 2] = spire.top_z - reaches_m[is_held] / spire.run
        for heading in spire.headings_rad:
            a, b = -math.cos(heading) / spire.run, -math.sin(heading) / spire.run
            planes.append((a, b, spire.top_z - a * spire.x - b * spire.y))
    kept = np.bincount(labels[labels >= 0], minlength=first + len(found.planes)) > 0
    kept[:first] = kept[-1] = True
    labels = np.where(labels >= 0, np.cumsum(kept)[labels.clip(0)] - 1, labels)
    freedoms = np.append(np.full(first, FREE), found.freedoms)
    return points, RoofPlanes(np.vstack([planes, found.planes])[kept], freedoms[kept], labels)


def with_spire_lines(lines: np.ndarray, edge_count: int, spires: Sequence[Spire]) -> np.ndarray:
    """Their hips, and the foot of each face that does not end at the outline."""
    outline, added = lines[:edge_count], []
    for spire in spires:
        reach_m, half_rad = spire.reach_m + FOOT_M, math.pi / spire.sides
        for heading in spire.headings_rad[: spire.sides // 2]:
            added.append(_line(spire, heading + half_rad + math.pi / 2, 0, 1.5 * reach_m + 1, CREASE))
        for heading in spire.headings_rad:
            foot = _line(spire, heading, reach_m, reach_m * math.tan(half_rad), SQUARE_STEP)
            x, y = spire.x + reach_m * foot[NX], spire.y + reach_m * foot[NY]
            gaps_m = outline[:, OFFSET] - outline[:, [NX, NY]] @ (x, y)
            along_m = outline[:, [NX, NY]] @ (y, -x)
            is_beside = (np.abs(gaps_m) < SAME_WALL_M) & (outline[:, START] < along_m) & (along_m < outline[:, END])
            if not np.any(is_beside & (outline[:, [NX, NY]] @ foot[:2] > PARALLEL)):
                added.append(foot)
    return np.vstack([outline, added, lines[edge_count:]])


def bind_spire_cells(misfit: np.ndarray, cells: Cells, spires: Sequence[Spire]) -> None:
    """Make each cell under a spire take the face over it, and keep each face between its hips."""
    sums = [np.bincount(cells.cell, cells.xy[cells.origin, axis]) for axis in range(2)]
    middles, first = np.column_stack(sums) / np.bincount(cells.cell)[:, None], 0
    for spire in spires:
        is_own = spire.faces_at(middles)[:, None] == np.arange(spire.sides)
        is_under = spire.reaches_at(middles) < spire.reach_m + FOOT_M
        faces = misfit[:, first : first + spire.sides]
        is_bound = is_own & is_under[:, None] & (faces < FORBIDDEN)
        faces[~is_own] += WRONG_FACE
        misfit[is_bound.any(axis=1)] += WRONG_FACE
        faces[is_bound] = 0.0
        first += spire.sides


def _line(spire: Spire, heading: float, out_m: float, half_m: float, kind: float) -> np.ndarray:
    """Square to the heading, so far out from the axis."""
    nx, ny = math.cos(heading), math.sin(heading)
    along_m = nx * spire.y - ny * spire.x
    return np.array([nx, ny, nx * spire.x + ny * spire.y + out_m, along_m - half_m, along_m + half_m, half_m, kind])
