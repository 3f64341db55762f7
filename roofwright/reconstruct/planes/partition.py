"""Finding the partition of a plan, and the plane on each cell, that suits the points best."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from roofwright.geometry.planar import height, norm
from roofwright.jit import kernel
from roofwright.reconstruct.neighbours import Surface
from roofwright.reconstruct.plan import Plan
from roofwright.reconstruct.planes.borders import NearestPoints, find_borders, share_out
from roofwright.reconstruct.planes.cells import cut_plan
from roofwright.reconstruct.planes.detection import WALL, RoofPlanes, broad_labels, detect_planes
from roofwright.reconstruct.planes.energy import Energy, make_energy
from roofwright.reconstruct.planes.labelling import label_cells
from roofwright.reconstruct.planes.lines import roof_lines, with_grid
from roofwright.reconstruct.planes.misfit import cell_misfit, point_weights
from roofwright.reconstruct.planes.peaks import lower_peaks
from roofwright.reconstruct.planes.shadows import with_shaded_roofs
from roofwright.reconstruct.planes.shell import build_shell
from roofwright.reconstruct.planes.spire_faces import bind_spire_cells, with_spire_lines, with_spire_planes
from roofwright.reconstruct.planes.spires import find_spires
from roofwright.reconstruct.planes.tidying import tidy_labels
from roofwright.reconstruct.planes.unseen import with_unseen_slopes
from roofwright.reconstruct.shell import Shell
from roofwright.reconstruct.thresholds import HELD_M, Thresholds

CUT_STIFFENING = 2.0  # the graph cut cannot see corners, so heavier penalties for steps stand in for them
TIDYING_SHARES = (0.4, 1.0)  # of the penalty of corners: a ragged dormer is trimmed before it is judged


@dataclass(frozen=True, eq=False)
class Partition:
    """All in the plan's frame. `labels` holds a plane for each cell of `energy.cells`."""

    plan: Plan
    points: np.ndarray
    found: RoofPlanes
    energy: Energy
    labels: np.ndarray
    limits: Thresholds

    @property
    def held_share(self) -> float:
        return _held_share(self.points, self.found, self.labels[self.energy.cells.point_cell])

    def shell(self) -> Shell:
        return build_shell(self.plan, self.energy, self.labels, self.points, self.found, self.limits)


class Guide(Protocol):
    """What offers more planes and lines, and lowers penalties, in the plan's frame. The points still decide."""

    def limits(self, limits: Thresholds) -> Thresholds: ...

    def planes(self, found: RoofPlanes, points: np.ndarray) -> RoofPlanes: ...

    def unseen(self, points: np.ndarray, found: RoofPlanes, limits: Thresholds) -> tuple[np.ndarray, RoofPlanes]: ...

    def lines(self, lines: np.ndarray, found: RoofPlanes, limits: Thresholds) -> np.ndarray: ...

    def energy(self, energy: Energy, limits: Thresholds) -> Energy: ...


def partition_plan(
    plan: Plan, surface: Surface, spacing_m: float, inlier_m: float, limits: Thresholds, guide: Guide | None = None
) -> Partition:
    points, limits = surface.points, limits._replace(spacing_m=spacing_m, inlier_m=inlier_m)
    found = detect_planes(surface, plan.directions, guide.limits(limits) if guide else limits)
    if guide:
        found = guide.planes(found, points)
    if spires := find_spires(points, plan):
        points, found = with_spire_planes(points, found, spires)
    points, found = with_shaded_roofs(surface, points, found, plan, limits)
    if guide:
        points, found = guide.unseen(points, found, limits)
    points, found = with_unseen_slopes(points, found, plan, limits)
    nearest_points, lines = find_lines(points, found, plan, limits)
    if spires:
        lines = with_spire_lines(lines, len(plan.edges), spires)
    if guide:
        lines = guide.lines(lines, found, limits)
    lines = with_grid(lines, plan.edges)
    cells = cut_plan(points, plan.edges, lines)
    smoothness = surface.smoothness
    if made_up := len(points) - len(smoothness):
        smoothness = np.append(smoothness, np.full(made_up, smoothness.mean()))
    weights = point_weights(smoothness, found, limits)
    misfit = cell_misfit(cells, points, weights, found, nearest_points, plan.edges, limits)
    if spires:
        bind_spire_cells(misfit, cells, spires)
    energy = make_energy(cells, lines, found.planes, misfit, limits)
    if guide:
        energy = guide.energy(energy, limits)
    labels = label_cells(energy._replace(step_penalties=energy.step_penalties * CUT_STIFFENING))
    for share in TIDYING_SHARES:
        tidy_labels(energy._replace(corner_penalty=energy.corner_penalty * share), labels)
    if not spires:
        lower_peaks(energy, labels)
    return Partition(plan, points, found, energy, labels, limits)


def find_lines(
    points: np.ndarray, found: RoofPlanes, plan: Plan, limits: Thresholds
) -> tuple[NearestPoints, np.ndarray]:
    """Which point each part of the plan belongs to, and the lines along which the roof folds or steps."""
    nearest_points = share_out(points, found.labels, plan.edges, 0.6 * limits.spacing_m)
    broad = broad_labels(points, found, limits)
    borders = (
        find_borders(nearest_points, points, found.labels, len(found.planes)),
        find_borders(share_out(points, broad, plan.edges, limits.spacing_m), points, broad, len(found.planes)),
    )
    return nearest_points, roof_lines(points, found, borders, plan.edges, plan.directions, limits)


@kernel
def _held_share(points: np.ndarray, found: RoofPlanes, point_planes: np.ndarray) -> float:
    """The share of the points, other than those on walls, that lie on the face above or below them."""
    held, total = 0, 0
    for point, plane in enumerate(point_planes):
        if plane >= 0 and found.labels[point] != WALL:
            gap = points[point, 2] - height(found.planes, plane, points[point, 0], points[point, 1])
            held += abs(gap) < HELD_M * norm(1.0, norm(found.planes[plane, 0], found.planes[plane, 1]))
            total += 1
    return held / max(total, 1)


def simplified(partition: Partition, factor: float) -> Partition:
    """The same roof with fewer corners, by raising their penalty and ending any discount."""
    shares = np.ones_like(partition.energy.corner_shares)
    energy = partition.energy._replace(corner_penalty=partition.energy.corner_penalty * factor, corner_shares=shares)
    labels = partition.labels.copy()
    tidy_labels(energy, labels)
    return replace(partition, energy=energy, labels=labels)
