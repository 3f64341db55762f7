"""LoD1.3: flat roofs, at as many heights as the building has clearly different ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from roofwright.reconstruct.planes.cells import OUTSIDE
from roofwright.reconstruct.planes.detection import LEVEL, WALL, RoofPlanes
from roofwright.reconstruct.planes.energy import make_energy
from roofwright.reconstruct.planes.partition import Partition
from roofwright.reconstruct.planes.tidying import tidy_labels
from roofwright.reconstruct.thresholds import LOD1_PERCENTILE, LOD13_STEP_M

PLAINNESS = 5.0  # corners cost this many times more than in LoD2.2, which removes towers of a few square metres
JOINED_M = 0.5  # faces that come this near along their border are one roof, however far it climbs


def flattened(partition: Partition) -> Partition:
    cells, points = partition.energy.cells, partition.points
    labels, heights = _levels(partition)
    planes = np.column_stack([np.zeros((len(heights), 2)), heights])
    weights = np.bincount(cells.point_cell, minlength=len(labels)) * partition.limits.spacing_m**2 + 1e-3
    misfit = weights[:, None] * (labels[:, None] != np.arange(len(heights)))
    limits = partition.limits._replace(corner_penalty=partition.limits.corner_penalty * PLAINNESS)
    energy = make_energy(cells, partition.energy.lines, planes, misfit, limits)
    tidy_labels(energy, labels)
    # No point may pull on these planes, which lie at a percentile and not at a mean.
    found = RoofPlanes(planes, np.full(len(planes), LEVEL), np.full(len(points), WALL))
    return replace(partition, found=found, energy=energy, labels=labels, limits=limits)


def _levels(partition: Partition) -> tuple[np.ndarray, np.ndarray]:
    """A level for each cell, and each level's height. Neighbours merge, the most alike first."""
    cells, labels, planes = partition.energy.cells, partition.labels, partition.found.planes
    left, right = cells.cell[::2], cells.cell[1::2]
    inner = cells.inside[left] & cells.inside[right]
    middles = (cells.xy[cells.origin[::2]] + cells.xy[cells.origin[1::2]])[inner] / 2
    left, right = left[inner], right[inner]
    difference = planes[labels[left]] - planes[labels[right]]
    joined = np.abs((difference[:, :2] * middles).sum(axis=1) + difference[:, 2]) < JOINED_M
    graph = coo_array((np.ones(joined.sum()), (left[joined], right[joined])), shape=(len(labels), len(labels)))
    parts = connected_components(graph, directed=False)[1]
    on_roof = (partition.found.labels != WALL) & cells.inside[cells.point_cell]
    z, point_cells = partition.points[on_roof, 2], cells.point_cell[on_roof]

    def level(part: int) -> float:
        own = z[parts[point_cells] == part]
        return float(np.percentile(own, LOD1_PERCENTILE)) if len(own) else np.nan

    heights = np.full(len(labels), np.nan)
    for part in np.unique(parts[cells.inside]):
        heights[part] = level(part)
    while (apart := parts[left] != parts[right]).any():
        left, right = left[apart], right[apart]
        jumps = np.nan_to_num(np.abs(heights[parts[left]] - heights[parts[right]]))
        if jumps.min() >= LOD13_STEP_M:
            break
        kept, gone = parts[left[jumps.argmin()]], parts[right[jumps.argmin()]]
        parts[parts == gone] = kept
        heights[kept] = level(kept)
    used = np.unique(parts[cells.inside])
    return np.where(cells.inside, np.searchsorted(used, parts), OUTSIDE), np.nan_to_num(
        heights[used], nan=planes[-1, 2]
    )
