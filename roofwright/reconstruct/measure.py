"""The attributes, roof faces and wireframe of a finished building."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from roofwright.geometry.faces import volume_m3
from roofwright.geometry.planar import norm
from roofwright.geometry.roof_edges import flat_wireframe
from roofwright.geometry.solid import ROOF_SURFACE
from roofwright.geometry.wireframe import RIDGE, Wireframe
from roofwright.jit import kernel
from roofwright.reconstruct.plan import Plan
from roofwright.reconstruct.planes.borders import share_out
from roofwright.reconstruct.result import Attributes, RoofFaces
from roofwright.reconstruct.roof_type import roof_type
from roofwright.reconstruct.shell import Shell

LEVEL_DEG = 1.0  # a face that slopes less has no azimuth
GAP_RANGE_M = (0.5, 1.5)  # roof farther than 1.5 spacings from any point has no data, within these bounds


def measure(
    shells: Sequence[Shell], points: np.ndarray, gaps_m: np.ndarray, area_m2: float, ground_z: float
) -> tuple[Attributes, RoofFaces, Wireframe]:
    """`points` are those inside the outline, which may be none, and `gaps_m` their distances from the shells."""
    wireframe = _joined([flat_wireframe(shell.solid, shell.faces) for shell in shells])
    table = np.concatenate([_face_table(s.faces.frames, s.faces.areas, s.solid.surfaces) for s in shells])
    faces = RoofFaces(table[:, 0], table[:, 1], table[:, 2])
    ridge_z, top_z = _ridge_and_top(wireframe.corners, wireframe.edges, wireframe.kinds)
    rmse_m, heights = None, [None] * 4
    if len(points):
        rmse_m, z = round(math.sqrt(float(np.square(np.sort(gaps_m)).mean())), 6), np.sort(points[:, 2])
        heights = z[[round(share * (len(z) - 1)) for share in (0, 0.5, 0.7, 1)]].tolist()
    attributes = Attributes(
        point_count=len(points),
        point_density=len(points) / area_m2,
        footprint_area_m2=area_m2,
        ground_z=ground_z,
        rmse_m=rmse_m,
        height_m=top_z - ground_z,
        volume_m3=sum(volume_m3(shell.faces) for shell in shells),
        roof_type=roof_type(shells),
        roof_min_z=heights[0],
        roof_p50_z=heights[1],
        roof_p70_z=heights[2],
        roof_max_z=heights[3],
        ridge_z=None if math.isnan(ridge_z) else ridge_z,
        built_area_m2=area_m2,
    )
    return attributes, faces, wireframe


def gap_share(plan: Plan, points: np.ndarray, spacing_m: float) -> float:
    """The share of the plan that lies far from every point."""
    gap_m = min(max(1.5 * spacing_m, GAP_RANGE_M[0]), GAP_RANGE_M[1])
    nearest_points = share_out(points, np.zeros(len(points), np.int64), plan.edges, 0.75 * gap_m)
    return _far_share(*nearest_points, points, gap_m)


@kernel
def _far_share(
    owners: np.ndarray, inside: np.ndarray, x0: float, y0: float, pixel_m: float, points: np.ndarray, gap_m: float
) -> float:
    far, total = 0, 0
    for column in range(owners.shape[0]):
        for row in range(owners.shape[1]):
            if inside[column, row]:
                x, y, owner = x0 + (column + 0.5) * pixel_m, y0 + (row + 0.5) * pixel_m, owners[column, row]
                far += owner < 0 or norm(x - points[owner, 0], y - points[owner, 1]) > gap_m
                total += 1
    return far / total if total else 1.0 * (len(points) == 0)


def _joined(wireframes: list[Wireframe]) -> Wireframe:
    if len(wireframes) == 1:
        return wireframes[0]
    offsets = np.cumsum([0, *(len(wireframe.corners) for wireframe in wireframes[:-1])])
    return Wireframe(
        np.concatenate([wireframe.corners for wireframe in wireframes]),
        np.concatenate([wireframe.edges + offset for wireframe, offset in zip(wireframes, offsets, strict=True)]),
        np.concatenate([wireframe.kinds for wireframe in wireframes]),
    )


@kernel
def _face_table(frames: np.ndarray, areas: np.ndarray, surfaces: np.ndarray) -> np.ndarray:
    """Slope, azimuth clockwise from grid north and area of each roof face."""
    table, count = np.zeros((len(areas), 3)), 0
    for face in range(len(areas)):
        if surfaces[face] == ROOF_SURFACE:
            x, y, z = frames[face, 2, 0], frames[face, 2, 1], frames[face, 2, 2]
            table[count, 0] = math.degrees(math.atan2(norm(x, y), z))
            table[count, 1] = (math.degrees(math.atan2(x, y)) + 360) % 360 if table[count, 0] >= LEVEL_DEG else np.nan
            table[count, 2] = areas[face]
            count += 1
    return table[:count]


@kernel
def _ridge_and_top(corners: np.ndarray, edges: np.ndarray, kinds: np.ndarray) -> tuple[float, float]:
    """The elevation of the longest ridge (NaN if none) and of the highest corner."""
    longest, ridge_z, top_z = 0.0, np.nan, -np.inf
    for edge in range(len(edges)):
        a, b = edges[edge, 0], edges[edge, 1]
        length = norm(corners[a, 0] - corners[b, 0], corners[a, 1] - corners[b, 1])
        top_z = max(top_z, corners[a, 2], corners[b, 2])
        if kinds[edge] == RIDGE and length > longest:
            longest, ridge_z = length, (corners[a, 2] + corners[b, 2]) / 2
    return ridge_z, top_z
