"""A building together with the points that were generated for it.

Generated points scatter several times more than measured ones. Taken as they are, they would each get a face.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import cKDTree

from roofwright.geometry.cloud import BuildingCloud
from roofwright.reconstruct.neighbours import Surface, describe_surface, thinned
from roofwright.reconstruct.polyfit.ransac import ransac
from roofwright.reconstruct.ranking import better
from roofwright.reconstruct.result import Reconstruction
from roofwright.reconstruct.side_view import shows_walls
from roofwright.reconstruct.spacing import spacing_of
from roofwright.reconstruct.thresholds import VOXEL_M, Thresholds
from roofwright.segment.outline import trace_outline

MOST_POINTS = 6000  # of the measured ones are searched for planes
# How far a generated point may be from its plane, as a share of the cloud's length, and how far its tangent may turn.
SCATTER_SHARE, SAME_WAY = 0.04, 0.7
LEAST_MEASURED, LEAST_GENERATED = 20, 30  # the points that a plane must hold, to be carried on or to be added
SQUARE_SINE = 0.25  # a new plane that is turned less than this from level, upright or a measured wall is made so
# An outline is traced anew if this many generated points lie this far outside it. Fewer are the network's noise.
LEAST_OUTSIDE, OUTSIDE_M = 8, 0.4
MOST_COPIES = 16
# The completed roof's expected error may be this share of the plain one's: if it has as many vertices, and if not.
SAME_FIT, BETTER_FIT = 1.005, 0.95


def with_generated(building: BuildingCloud, generated: np.ndarray, is_traced: bool) -> BuildingCloud:
    """A footprint stays as it was given. An outline that was traced from the points grows over a hidden corner."""
    if len(generated) < LEAST_OUTSIDE or len(building.points) < LEAST_MEASURED:
        return building
    origin = building.points.min(axis=0)
    generated = origin + _on_planes(generated - origin, building.points - origin)
    outside = ~shapely.intersects_xy(building.outline.buffer(OUTSIDE_M), generated[:, 0], generated[:, 1])
    if not is_traced or np.count_nonzero(outside) < LEAST_OUTSIDE:
        return replace(building, generated=generated)
    outline = trace_outline(np.vstack([building.points, generated]))
    return replace(building, generated=generated, outline=building.outline if outline.is_empty else outline)


def unless_harmed(build: Callable[[BuildingCloud], Reconstruction], building: BuildingCloud) -> Reconstruction:
    """The completed building, unless it was scanned from the air and changes shape without fitting clearly better.

    There the planes around a gap mostly close it as well, and generated points may drag their borders astray.
    """
    completed = build(building)
    if shows_walls(building):
        return completed
    plain = build(replace(building, generated=building.generated[:0]))
    counts = {sum(len(solid.vertices) for solid in each.solids.get(each.lod or "", ())) for each in (completed, plain)}
    return better(completed, plain, SAME_FIT if len(counts) == 1 else BETTER_FIT)


def _on_planes(generated: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Those that carry a measured plane on, or that make a large one of their own, laid on it."""
    scatter_m, wanted_m = SCATTER_SHARE * np.ptp(measured, axis=0).max(), max(spacing_of(measured), VOXEL_M)
    planes, labels = ransac(*_described(measured := thinned(measured, MOST_POINTS)))
    held_by = planes[labels[labels >= 0]]
    noise_m = float(np.std((measured[labels >= 0] * held_by[:, :3]).sum(axis=1) - held_by[:, 3])) if len(planes) else 0
    planes = planes[np.bincount(labels[labels >= 0], minlength=len(planes)) >= LEAST_MEASURED]
    surface, spacing_m, _ = _described(generated)
    owners = _nearest_planes(surface, planes, scatter_m)
    if np.count_nonzero(owners < 0) >= LEAST_GENERATED:
        rest = _described(generated[owners < 0])[0]
        new, labels = ransac(rest, spacing_m, scatter_m)
        held = [rest.points[labels == plane] for plane in range(len(new))]
        squared = [_squared(*pair, planes) for pair in zip(new, held, strict=True) if len(pair[1]) >= LEAST_GENERATED]
        planes = np.vstack([planes, *squared])
        owners = np.where(owners < 0, _nearest_planes(surface, planes, scatter_m), owners)
    parts = [_spread(generated[owners == plane], planes[plane], wanted_m) for plane in np.unique(owners[owners >= 0])]
    # Without the survey's noise they would make it seem finer than it is, and its own planes would fall apart.
    laid = np.vstack([np.empty((0, 3)), *parts])
    return laid + np.random.default_rng(0).normal(0, noise_m, laid.shape)


def _described(points: np.ndarray) -> tuple[Surface, float, float]:
    return describe_surface(points, len(points) * max(spacing_of(points), VOXEL_M / 2) ** 2)


def _nearest_planes(surface: Surface, planes: np.ndarray, scatter_m: float) -> np.ndarray:
    """Each point's plane, or -1."""
    gaps_m = np.abs(surface.points @ planes[:, :3].T - planes[:, 3])
    gaps_m[np.abs(surface.tangents[:, :3] @ planes[:, :3].T) < SAME_WAY] *= 3
    return np.column_stack([np.full(len(gaps_m), scatter_m), gaps_m]).argmin(axis=1) - 1


def _squared(plane: np.ndarray, points: np.ndarray, measured: np.ndarray) -> np.ndarray:
    normal = plane[:3]
    if np.hypot(*normal[:2]) < SQUARE_SINE:
        normal = np.array([0, 0, 1.0])
    elif abs(normal[2]) < 2 * SQUARE_SINE:
        normal = np.append(normal[:2] / np.hypot(*normal[:2]), 0)
        walls = measured[np.abs(measured[:, 2]) < Thresholds().wall_normal_z, :2]
        ways = np.vstack([walls, walls[:, ::-1] * (1, -1)])
        if len(near := ways[np.abs(ways @ (normal[1], -normal[0])) < SQUARE_SINE]):
            normal = np.append(near[0] / np.hypot(*near[0]), 0)
    return np.append(normal, np.median(points @ normal))


def _spread(points: np.ndarray, plane: np.ndarray, spacing_m: float) -> np.ndarray:
    """Projected, with more between neighbours wherever they lie further apart than the survey's points."""
    points = points - np.outer(points @ plane[:3] - plane[3], plane[:3])
    if len(points) < LEAST_OUTSIDE:
        return points
    random, (gaps_m, near) = np.random.default_rng(0), cKDTree(points).query(points, LEAST_OUTSIDE)
    copies = np.rint(np.pi * (gaps_m[:, -1] / spacing_m) ** 2 / (LEAST_OUTSIDE - 1)).clip(1, MOST_COPIES)
    rows = np.repeat(np.arange(len(points)), copies.astype(int) - 1)
    corners = near[rows[:, None], random.integers(1, LEAST_OUTSIDE, (len(rows), 3)) * (0, 1, 1)]
    return np.vstack([points, np.einsum("nk,nki->ni", random.dirichlet(np.ones(3), len(rows)), points[corners])])
