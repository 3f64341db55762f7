"""Candidate polygons: where the planes cut each other inside the outline."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import shapely

from roofwright.reconstruct.polyfit.cell_complex import BEYOND, CellComplex
from roofwright.reconstruct.polyfit.cuts import Cuts
from roofwright.reconstruct.polyfit.limits import MOST_CANDIDATES
from roofwright.reconstruct.shell import UnbuildableError

MARGIN_M = 1.5  # between the points and the box
ON_WALL_M = 1e-5


@dataclass(eq=False)
class Candidates:
    complex: CellComplex
    planes: np.ndarray
    inner: list[int] = field(default_factory=list)  # the cells that the solid may take
    splits: dict[int, tuple[int, int, int]] = field(default_factory=dict)  # of each cut cell: plane, back and front

    def split(self, cell: int, plane: int) -> tuple[int, int] | None:
        if halves := self.complex.cut(cell, plane, self.planes[plane].tolist()):
            self.splits[cell] = (plane, *halves)
        if len(self.complex.polygons) > MOST_CANDIDATES:
            raise UnbuildableError(f"it has more than {MOST_CANDIDATES:,} candidate polygons")
        return halves

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The cell of each of (n, 3) points."""
        table, cells = np.full((len(self.complex.cells), 3), -1), np.zeros(len(points), np.int64)
        table[list(self.splits)] = list(self.splits.values())
        going = np.arange(len(points))
        while len(going := going[table[cells[going], 0] >= 0]):
            planes = self.planes[table[cells[going], 0]]
            in_front = np.einsum("ij,ij->i", points[going], planes[:, :3]) > planes[:, 3]
            cells[going] = table[cells[going], 1 + in_front]
        return np.where(points[:, 2] < 0, BEYOND, cells)


def make_candidates(cuts: Cuts, outline: shapely.Polygon, top_z: float, reach_m: float) -> Candidates:
    """A plane cuts the cells within `reach_m` of its marks, and the planes with most marks go first."""
    low, high = cuts.outline.min(axis=(0, 1)) - MARGIN_M, cuts.outline.max(axis=(0, 1)) + MARGIN_M
    found = Candidates(CellComplex([*low.tolist(), 0.0], [*high.tolist(), top_z + MARGIN_M]), cuts.planes)
    waiting = [(0, cuts.outline, cuts.outline_planes, cuts.marks, cuts.mark_planes)]
    while waiting:
        cell, walls, wall_planes, marks, owners = waiting.pop()
        if len(walls):
            plane = int(wall_planes[np.square(walls[:, 1] - walls[:, 0]).sum(axis=1).argmax()])
        elif not _is_within(found.complex, cell, outline):
            continue
        elif len(marks):
            plane = int(np.bincount(owners).argmax())
        else:
            found.inner.append(cell)
            continue
        walls, wall_planes = walls[wall_planes != plane], wall_planes[wall_planes != plane]
        marks, owners = marks[owners != plane], owners[owners != plane]
        if not (halves := found.split(cell, plane)):
            waiting.append((cell, walls, wall_planes, marks, owners))
            continue
        for half, equation in zip(halves, (-cuts.planes[plane], cuts.planes[plane]), strict=True):
            near, (pieces, kept) = marks @ equation[:3] > equation[3] - reach_m, _in_front(walls, equation)
            waiting.append((half, pieces, wall_planes[kept], marks[near], owners[near]))
    return found


def _is_within(cells: CellComplex, cell: int, outline: shapely.Polygon) -> bool:
    corners = np.array([cells.vertices[vertex] for vertex in cells.corners(cell)])
    return bool(shapely.contains_xy(outline, *corners[:, :2].mean(axis=0)))


def _in_front(walls: np.ndarray, equation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parts of (m, 2, 2) walls in front of an upright plane, and which walls have one."""
    heights = walls @ equation[:2] - equation[3]
    kept = heights.max(axis=1) > ON_WALL_M
    walls, heights = walls[kept], heights[kept]
    shares = heights.clip(max=0) / (heights - heights[:, ::-1] - 1e-30)
    return walls + shares[..., None] * (walls[:, ::-1] - walls), kept
