"""Ways in which part of a building goes missing from a scan."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import shapely

from roofwright.geometry.areas import area_vectors
from roofwright.geometry.mesh import WALL, box_mesh, joined
from roofwright.geometry.polygons import plan_of
from roofwright.geometry.solid import ROOF_SURFACE, WALL_SURFACE, Solid
from roofwright.simulate.scanner import first_hits
from roofwright.simulate.trees import draw_crown, through_crowns

# The share of trees whose leaves a survey's classification counts as building.
MISTAKEN_TREE_SHARE = 0.35


@dataclass(frozen=True, eq=False)
class Occlusion:
    hidden: np.ndarray  # (n,) bool, for each point of the scan
    foliage: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))  # returns that only the occluded scan has


def occlude(random: np.random.Generator, cause: str, solid: Solid, points: np.ndarray, rays: np.ndarray) -> Occlusion:
    """Apply one of the causes in `recipe.OCCLUSIONS` to (n, 3) points, which arrived along (n, 3) unit `rays`."""
    name, _, percent = cause.partition("-")
    if name in ("viewpoint", "holes"):
        regions = 1 if name == "viewpoint" else int(random.integers(2, 6))
        return Occlusion(nearest_to_viewpoints(random, points, int(percent) / 100, regions))
    return {"neighbours": _neighbours, "trees": _trees, "patches": _patches}[name](random, solid, points, rays)


def nearest_to_viewpoints(random: np.random.Generator, points: np.ndarray, share: float, regions: int) -> np.ndarray:
    """Hide a share of the points: those nearest to viewpoints around and above the cloud, as many for each."""
    low, high = points.min(axis=0), points.max(axis=0)
    hidden = np.zeros(len(points), dtype=bool)
    first_rad = random.uniform(0, 2 * np.pi)
    quotas = np.diff(np.linspace(0, round(share * len(points)), regions + 1).round().astype(int))
    for region, quota in enumerate(quotas):
        bearing = first_rad + 2 * np.pi * (region + random.uniform(-0.25, 0.25)) / regions
        # Several viewpoints stay low, or their holes would run together in the middle.
        up = random.uniform(0, 1 if regions == 1 else 0.6)
        aim = np.array([np.cos(bearing) * np.sqrt(1 - up**2), np.sin(bearing) * np.sqrt(1 - up**2), up])
        viewpoint = (low + high) / 2 + aim * (high - low) * 0.7
        gaps = np.where(hidden, np.inf, np.linalg.norm(points - viewpoint, axis=1))
        hidden[np.argsort(gaps, kind="stable")[:quota]] = True
    return hidden


def _neighbours(random: np.random.Generator, solid: Solid, points: np.ndarray, rays: np.ndarray) -> Occlusion:
    """Taller buildings next door, on the sides that the pulses come from."""
    angle_rad = _main_angle(solid)
    boxes = []
    for ray in rays[random.integers(len(rays), size=random.integers(1, 3))]:
        quarters = np.round((np.arctan2(-ray[1], -ray[0]) - angle_rad) / (np.pi / 2))
        facing_rad = angle_rad + quarters * np.pi / 2
        axes = _axes(facing_rad)
        reach = solid.vertices[:, :2] @ axes.T
        gap_m = 0.05 if random.random() < 0.6 else random.uniform(0.5, 3)
        size_m = (
            12.0,
            np.ptp(reach[:, 1]) * random.uniform(0.6, 2),
            np.ptp(solid.vertices[:, 2]) + random.uniform(3, 22),
        )
        middle = np.array(
            [reach[:, 0].max() + gap_m + size_m[0] / 2, random.uniform(*np.quantile(reach[:, 1], (0, 1)))]
        )
        boxes.append(box_mesh(np.append(middle @ axes, solid.vertices[:, 2].min()), size_m, facing_rad, WALL))
    return Occlusion(np.isfinite(first_hits(joined(boxes), points, -rays)[0]))


def _trees(random: np.random.Generator, solid: Solid, points: np.ndarray, rays: np.ndarray) -> Occlusion:
    """Trees beside the building, whose crowns reach over its roof."""
    plan = plan_of(solid, ROOF_SURFACE)
    ground_z, top_z = solid.vertices[:, 2].min(), solid.vertices[:, 2].max()
    border = plan.convex_hull.buffer(random.uniform(0.3, 2)).exterior
    along_m = random.uniform(0, border.length, random.integers(1, 4))
    trunks = shapely.get_coordinates(shapely.line_interpolate_point(border, along_m))
    crowns = [draw_crown(random, x, y, ground_z, top_z - ground_z + random.uniform(3, 12)) for x, y in trunks]
    ranges_m = (top_z + 15 - points[:, 2]) / -rays[:, 2]
    starts = points - rays * ranges_m[:, None]
    echoed, echo_ranges_m, through = through_crowns(random, crowns, starts, rays, ranges_m)
    if random.random() > MISTAKEN_TREE_SHARE:
        return Occlusion(~through)
    leaves = starts[echoed] + rays[echoed] * echo_ranges_m[:, None]
    mistaken = shapely.contains_xy(plan, *leaves[:, :2].T) & (random.random(len(leaves)) < random.uniform(0.05, 0.6))
    return Occlusion(~through, leaves[mistaken])


def _patches(random: np.random.Generator, solid: Solid, points: np.ndarray, rays: np.ndarray) -> Occlusion:
    """Surfaces that send little back: a whole face of slate, or panels, glazing and puddles on part of one."""
    normals = area_vectors(solid)
    areas_m2 = normals[:, 2].clip(0) * (solid.surfaces == ROOF_SURFACE)
    faces, plan = solid.faces, solid.vertices[:, :2]
    hidden = np.zeros(len(points), dtype=bool)
    for turn, face in enumerate(random.choice(len(faces), random.integers(1, 5), p=areas_m2 / areas_m2.sum())):
        outer, *holes = (plan[ring] for ring in faces[face])
        on_face = np.flatnonzero(shapely.contains_xy(shapely.Polygon(outer, holes), *points[:, :2].T))
        whole = turn == 0 and areas_m2[face] < 0.6 * areas_m2.sum() and random.random() < 0.3
        if len(on_face) and not whole:
            sloping = np.hypot(*normals[face, :2]) > 0.1 * normals[face, 2]
            axes = _axes(np.arctan2(normals[face, 1], normals[face, 0]) if sloping else _main_angle(solid))
            half_m = np.maximum(np.ptp(outer @ axes.T, axis=0) * random.uniform(0.08, 0.35, 2), 0.4)
            offsets = (points[on_face, :2] - points[random.choice(on_face), :2]) @ axes.T / half_m
            on_face = on_face[np.linalg.norm(offsets, np.inf if random.random() < 0.7 else 2, axis=1) < 1]
        hidden[on_face[random.random(len(on_face)) < min(random.uniform(0.7, 1.15), 1)]] = True
    return Occlusion(hidden)


def _main_angle(solid: Solid) -> float:
    """The way that the largest wall looks."""
    normals = area_vectors(solid)[:, :2] * (solid.surfaces == WALL_SURFACE)[:, None]
    x, y = normals[np.argmax(np.hypot(*normals.T))]
    return float(np.arctan2(y, x))


def _axes(angle_rad: float) -> np.ndarray:
    return np.array([[np.cos(angle_rad), np.sin(angle_rad)], [-np.sin(angle_rad), np.cos(angle_rad)]])
