"""The one solid builder: from labelled cells to a solid that has been validated as it will be stored."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from roofwright.faces import FlatFaces, flatten
from roofwright.reconstruct.cells import OUTSIDE
from roofwright.reconstruct.energy import Energy
from roofwright.reconstruct.extrude import extrude
from roofwright.reconstruct.merging import merge_corners
from roofwright.reconstruct.plan import Plan
from roofwright.reconstruct.planes import RoofPlanes
from roofwright.reconstruct.refit import close_corners, fit_faces
from roofwright.reconstruct.roof import OUTLINE_CORNER, Roof, copy_roof, trace_roof
from roofwright.reconstruct.thresholds import Thresholds
from roofwright.solid import Solid
from roofwright.validate import flat_defect

MERGE_SHARES = (1.0, 0.4, 0.1, 1.6)  # of `merge_m`, tried in turn


class UnbuildableError(Exception):
    """No valid solid came of this roof. The message is the defect."""


@dataclass(frozen=True, eq=False)
class Shell:
    """A valid solid, with its faces laid flat for measuring."""

    solid: Solid
    faces: FlatFaces


def build_shell(
    plan: Plan, energy: Energy, labels: np.ndarray, points: np.ndarray, found: RoofPlanes, limits: Thresholds
) -> Shell:
    traced = trace_roof(energy.cells, energy.lines, found.planes, labels)
    fitted = copy_roof(traced)
    give = fit_faces(fitted, points, labels[energy.cells.point_cell], found, limits)
    defect = ""
    for share in MERGE_SHARES:
        roof = merge_corners(traced, limits._replace(merge_m=limits.merge_m * share))
        roof.planes[:] = fitted.planes
        if not close_corners(roof, give, limits.strain_m):
            defect = "the planes do not meet"
            continue
        try:
            return _checked(plan, roof)
        except UnbuildableError as error:
            defect = str(error)
    raise UnbuildableError(defect)


def build_box(plan: Plan, height_m: float) -> Shell:
    """The outline, raised to one height above the ground."""
    starts, ends = plan.edges[:, :2], plan.edges[:, 2:]
    names = {corner: index for index, corner in enumerate(map(tuple, starts.tolist()))}
    count = len(starts)
    origin = np.column_stack([np.arange(count), [names[tuple(end)] for end in ends.tolist()]]).ravel()
    planes = np.array([[0.0, 0.0, height_m]])
    rank, side = np.full(count, OUTLINE_CORNER), np.tile([0, OUTSIDE], count)
    roof = Roof(starts.copy(), rank, origin, side, np.zeros((count, 2)), np.zeros(count, bool), planes, np.zeros(1))
    return _checked(plan, roof)


def _checked(plan: Plan, roof: Roof) -> Shell:
    vertices, indices, ring_starts, face_starts, surfaces = extrude(roof)
    if len(surfaces) < 4 or np.diff(ring_starts).min() < 3:
        raise UnbuildableError("the roof's edges do not close")
    solid = Solid(plan.to_world(vertices), indices.copy(), ring_starts.copy(), face_starts.copy(), surfaces.copy())
    faces = flatten(solid)
    if defect := flat_defect(solid, faces):
        raise UnbuildableError(defect)
    return Shell(solid, faces)
