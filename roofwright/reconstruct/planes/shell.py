"""From labelled cells to a valid solid."""

from __future__ import annotations

import numpy as np

from roofwright.geometry.solid import Solid
from roofwright.reconstruct.plan import Plan
from roofwright.reconstruct.planes.cells import OUTSIDE
from roofwright.reconstruct.planes.detection import RoofPlanes
from roofwright.reconstruct.planes.energy import Energy
from roofwright.reconstruct.planes.extrude import extrude
from roofwright.reconstruct.planes.merging import merge_corners
from roofwright.reconstruct.planes.pinches import open_pinches
from roofwright.reconstruct.planes.refit import close_corners, fit_faces
from roofwright.reconstruct.planes.regions import split_regions
from roofwright.reconstruct.planes.roof import OUTLINE_CORNER, Roof, empty_roof, trace_roof
from roofwright.reconstruct.shell import Shell, UnbuildableError, validated
from roofwright.reconstruct.thresholds import Thresholds

# Tried in turn: a factor on the distances within which corners merge, and whether planes are refitted to their faces.
ATTEMPTS = ((1.0, True), (0.6, True), (0.6, False), (0.3, False), (0.15, False), (1.5, False))
SETTLING_ROUNDS = 4


def build_shell(
    plan: Plan, energy: Energy, labels: np.ndarray, points: np.ndarray, found: RoofPlanes, limits: Thresholds
) -> Shell:
    faces, sources = split_regions(energy.cells, labels)
    found = found._replace(planes=found.planes[sources], freedoms=found.freedoms[sources])
    defect = ""
    for share, refit in ATTEMPTS:
        tried = limits._replace(merge_m=limits.merge_m * share, sliver_m=limits.sliver_m * share)
        traced = trace_roof(energy.cells, energy.lines, found.planes, faces, min(share, 1.0) ** 2)
        roof, _ = merge_corners(traced, tried)
        give = fit_faces(roof if refit else traced, points, faces[energy.cells.point_cell], found, limits)
        try:
            return _checked(plan, settled(roof, give, tried))
        except UnbuildableError as error:
            defect = defect or str(error)
    raise UnbuildableError(defect)


def settled(roof: Roof, give: np.ndarray, limits: Thresholds) -> Roof:
    """Closing corners moves them, which may bring others close enough to merge."""
    for _ in range(SETTLING_ROUNDS):
        if not close_corners(roof, give, limits.strain_m):
            break
        roof, changed = merge_corners(roof, limits)
        if not changed:
            open_pinches(roof)
            return roof
    raise UnbuildableError("the planes do not meet")


def build_box(plan: Plan, height_m: float) -> Shell:
    """The outline, raised to one height above the ground."""
    return _checked(plan, level_roof(plan, height_m))


def level_roof(plan: Plan, height_m: float) -> Roof:
    count = len(plan.edges)
    roof = empty_roof(count, count, np.array([[0.0, 0.0, height_m]]), 0.0)
    names = {(x, y): index for index, (x, y) in enumerate(plan.edges[:, :2].tolist())}
    roof.xy[:count], roof.rank[:count], roof.counts[:] = plan.edges[:, :2], OUTLINE_CORNER, count
    roof.origin[: 2 * count] = [names[x, y] for x, y in plan.edges.reshape(-1, 2).tolist()]
    roof.side[1::2], roof.areas[:] = OUTSIDE, 1.0
    return roof


def _checked(plan: Plan, roof: Roof) -> Shell:
    vertices, indices, ring_starts, face_starts, surfaces = extrude(roof)
    if len(surfaces) < 4 or np.diff(ring_starts).min() < 3:
        raise UnbuildableError("the roof's edges do not close")
    return validated(plan, Solid(vertices, indices.copy(), ring_starts.copy(), face_starts.copy(), surfaces.copy()))
