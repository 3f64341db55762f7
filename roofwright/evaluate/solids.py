"""How close one building's surface and volume come to another's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from roofwright.geometry.convex import Facet, Plane, Polygon, bounds, clip, height, split
from roofwright.geometry.distance import distances
from roofwright.geometry.mesh import Mesh, joined, solid_mesh
from roofwright.geometry.solid import Solid

SURFACE_SAMPLES = 4096
# Multiples of these, the plastic number's first two inverse powers, fill the unit square evenly from the start.
EVEN_STEPS = 1.324717957244746 ** -np.array([1.0, 2.0])


@dataclass(frozen=True)
class SolidScore:
    """`rmse_m` pools the distances from the predicted surface to the true one with those the other way."""

    rmse_m: float
    rmse_to_truth_m: float
    rmse_from_truth_m: float
    iou: float
    faces: int
    true_faces: int


def score_solid(predicted: Solid | Sequence[Solid], truth: Solid | Sequence[Solid]) -> SolidScore:
    """Each side is a closed solid, or the parts of one building, which must not overlap."""
    mine, theirs = ([side] if isinstance(side, Solid) else list(side) for side in (predicted, truth))
    mesh, true_mesh = (joined([solid_mesh(part) for part in parts]) for parts in (mine, theirs))
    to_truth, from_truth = _mean_square(mesh, theirs), _mean_square(true_mesh, mine)
    origin = true_mesh.triangles[0, 0]
    columns, true_columns = _Columns(mesh, origin), _Columns(true_mesh, origin)
    shared_m3 = columns.shared_volume_m3(true_columns)
    return SolidScore(
        rmse_m=((to_truth + from_truth) / 2) ** 0.5,
        rmse_to_truth_m=to_truth**0.5,
        rmse_from_truth_m=from_truth**0.5,
        iou=float(np.clip(shared_m3 / (columns.volume_m3() + true_columns.volume_m3() - shared_m3), 0, 1)),
        faces=sum(len(part.surfaces) for part in mine),
        true_faces=sum(len(part.surfaces) for part in theirs),
    )


def _mean_square(mesh: Mesh, parts: list[Solid]) -> float:
    """Over a fixed, evenly spread sample of the mesh, so that a score repeats."""
    areas = np.linalg.norm(mesh.area_vectors, axis=1).cumsum()
    chosen = np.searchsorted(areas, (np.arange(SURFACE_SAMPLES) + 0.5) / SURFACE_SAMPLES * areas[-1])
    u, v = (0.5 + np.arange(SURFACE_SAMPLES) * EVEN_STEPS[:, None]) % 1
    weights = np.column_stack([1 - u**0.5, u**0.5 * (1 - v), u**0.5 * v])
    points = np.einsum("ij,ijk->ik", weights, mesh.triangles[chosen])
    return float(np.mean(np.min([distances(part, points) for part in parts], axis=0) ** 2))


class _Columns:
    """A solid as a signed sum of the columns under its triangles: plus where they look up, minus where down.

    Two columns share what lies under the lower of their tops, so the volume that two solids share is exact,
    overhangs and courtyards included.
    """

    def __init__(self, mesh: Mesh, origin: np.ndarray) -> None:
        normals = mesh.area_vectors
        covers = np.abs(normals[:, 2]) > 1e-9
        triangles, normals = mesh.triangles[covers] - origin, normals[covers]
        triangles[normals[:, 2] < 0] = triangles[normals[:, 2] < 0, ::-1]
        slopes = -normals[:, :2] / normals[:, 2:]
        planes = np.column_stack([slopes, triangles[:, 0, 2] - (slopes * triangles[:, 0, :2]).sum(axis=1)])
        self.signs = np.sign(normals[:, 2]).tolist()
        self.plans = shapely.polygons(triangles[:, :, :2])
        self.tops: list[Facet] = list(zip(triangles[:, :, :2].tolist(), planes.tolist(), strict=True))

    def volume_m3(self) -> float:
        return sum(sign * _volume_under(*top) for sign, top in zip(self.signs, self.tops, strict=True))

    def shared_volume_m3(self, other: _Columns) -> float:
        total_m3 = 0.0
        for one, two in shapely.STRtree(other.plans).query(self.plans, "intersects").T.tolist():
            (plan, top), (other_plan, other_top) = self.tops[one], other.tops[two]
            gap = (other_top[0] - top[0], other_top[1] - top[1], other_top[2] - top[2])
            lower, higher = split(clip(plan, bounds(other_plan)), gap)
            volume_m3 = _volume_under(lower, top) + _volume_under(higher, other_top)
            total_m3 += self.signs[one] * other.signs[two] * volume_m3
        return total_m3


def _volume_under(plan: Polygon, top: Plane) -> float:
    total_m3 = 0.0
    for second, third in pairwise(plan[1:]):
        (x0, y0), (x1, y1), (x2, y2) = plan[0], second, third
        area_m2 = ((x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)) / 2
        total_m3 += area_m2 * height(top, ((x0 + x1 + x2) / 3, (y0 + y1 + y2) / 3))
    return total_m3
