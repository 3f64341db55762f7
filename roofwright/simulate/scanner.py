"""A simulated airborne laser scanner. This is the only module that imports Open3D, and only when it scans."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from roofwright.errors import RoofwrightError
from roofwright.geometry.mesh import FOLIAGE, OUTLIER, WALL, Mesh
from roofwright.simulate.flight import Pulses, Survey, fire
from roofwright.simulate.trees import DEAD_RANGE_M, Crown, through_crowns

SYSTEM_LIBRARIES = "sudo apt-get install libusb-1.0-0 libgl1 libegl1 libgomp1 libx11-6"
OUTLIER_RANGE_M = (0.4, 8.0)


@dataclass(frozen=True, eq=False)
class Scan:
    """Returns in the order of arrival: (n, 3) points and unit directions of their pulses, and (n,) labels."""

    points: np.ndarray
    directions: np.ndarray
    kinds: np.ndarray
    pulses: np.ndarray  # returns of one pulse share a number
    strips: np.ndarray


def load_open3d() -> ModuleType:
    try:
        import open3d
    except ModuleNotFoundError as error:
        raise RoofwrightError(
            f"Simulating scans needs Open3D ({error}). Run `make setup` in a checkout, "
            "or install Roofwright again with its `simulate` extra."
        ) from error
    except (ImportError, OSError) as error:
        raise RoofwrightError(
            f"Open3D lacks a system library ({error}). On Debian or Ubuntu, run `{SYSTEM_LIBRARIES}`."
        ) from error
    return open3d


def scan(random: np.random.Generator, survey: Survey, mesh: Mesh, crowns: Sequence[Crown] = ()) -> Scan:
    corners = mesh.triangles.reshape(-1, 3)
    low, high = corners.min(axis=0) - 0.3, corners.max(axis=0) + 0.3
    high[2] = max([high[2], *(crown.centre[2] + 1.2 * crown.half_height_m for crown in crowns)])
    pulses = fire(random, survey, low, high)
    rays, ranges_m, triangles = hard_returns(random, survey, mesh, pulses)
    kinds = mesh.kinds[triangles]
    if crowns:
        ends_m = (low[2] - pulses.starts[:, 2]) / pulses.directions[:, 2]
        np.minimum.at(ends_m, rays, ranges_m)
        leaf_rays, leaf_ranges_m, through = through_crowns(random, crowns, pulses.starts, pulses.directions, ends_m)
        kinds = np.concatenate([kinds[through[rays]], np.full(len(leaf_rays), FOLIAGE, dtype=np.uint8)])
        ranges_m = np.concatenate([ranges_m[through[rays]], leaf_ranges_m])
        rays = np.concatenate([rays[through[rays]], leaf_rays])
    ranges_m = ranges_m + random.normal(0, survey.range_noise_m, len(rays))
    # Birds and dust give short ranges, and pulses that bounce off glass give long ones.
    stray = np.flatnonzero(random.random(len(rays)) < survey.outlier_share)
    least_m, most_m = OUTLIER_RANGE_M
    ranges_m[stray] += random.choice((-1, 1), len(stray)) * least_m * (most_m / least_m) ** random.random(len(stray))
    kinds[stray] = OUTLIER
    order = np.lexsort((ranges_m, rays))
    rays, ranges_m, kinds = rays[order], ranges_m[order], kinds[order]
    offsets = random.normal(0, survey.strip_offset_m, (pulses.strips.max(initial=0) + 1, 3)) * (2, 2, 1)
    directions, strips = pulses.directions[rays], pulses.strips[rays]
    return Scan(pulses.starts[rays] + directions * ranges_m[:, None] + offsets[strips], directions, kinds, rays, strips)


def first_hits(mesh: Mesh, starts: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each ray's range, infinite for a miss, and the triangle that it hits."""
    if not len(starts):
        return np.empty(0), np.empty(0, dtype=np.int64)
    open3d = load_open3d()
    origin = mesh.triangles[0, 0]  # Open3D works in float32, which map coordinates would overwhelm
    corners = (mesh.triangles.reshape(-1, 3) - origin).astype(np.float32)
    scene = open3d.t.geometry.RaycastingScene(nthreads=1)
    indices = np.arange(len(corners), dtype=np.uint32).reshape(-1, 3)
    scene.add_triangles(open3d.core.Tensor(corners), open3d.core.Tensor(indices))
    rays = np.hstack([starts - origin, directions]).astype(np.float32)
    hits = scene.cast_rays(open3d.core.Tensor.from_numpy(rays), nthreads=1)
    ranges_m = hits["t_hit"].numpy().astype(np.float64)
    return ranges_m, np.where(np.isfinite(ranges_m), hits["primitive_ids"].numpy(), 0).astype(np.int64)


def hard_returns(
    random: np.random.Generator, survey: Survey, mesh: Mesh, pulses: Pulses
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each return's pulse, range and triangle.

    A beam is two rays, either side of its axis. One that straddles an edge returns twice, both times on the axis,
    which is why real roofs look a little larger than they are.
    """
    count = len(pulses.starts)
    aside = random.normal(0, survey.footprint_m / 4, (count, 3))
    aside -= pulses.directions * np.einsum("ij,ij->i", aside, pulses.directions)[:, None]
    starts = np.vstack([pulses.starts + aside, pulses.starts - aside])
    ranges_m, triangles = first_hits(mesh, starts, np.vstack([pulses.directions] * 2))
    ranges_m, triangles = ranges_m.reshape(2, count), triangles.reshape(2, count)
    swap = ranges_m[1] < ranges_m[0]
    ranges_m[:, swap], triangles[:, swap] = ranges_m[::-1, swap], triangles[::-1, swap]
    heard = np.isfinite(ranges_m) & ((mesh.kinds[triangles] != WALL) | (random.random(count) < survey.wall_share))
    blurred = heard[0] & heard[1] & (ranges_m[1] < ranges_m[0] + DEAD_RANGE_M)
    ranges_m[0, blurred] = ranges_m[:, blurred].mean(axis=0)
    heard[1, blurred] = False
    return np.nonzero(heard)[1], ranges_m[heard], triangles[heard]
