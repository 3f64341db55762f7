"""What a network that works on points is shown of a cloud: a few evenly spread ones, and the surface at each."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from roofwright.jit import kernel
from roofwright.nets.height_map import fit_frame
from roofwright.reconstruct.fitting import SUMS, add_point, clear, covariance, fit_plane, mean_square

POOL_POINTS = 2048  # a cloud is cut down to this many, as in both papers, and neighbours are found among them
POOL_CELLS = 128  # along its length. One point is kept of each, so that a dense patch does not take the whole pool.
NORMAL_NEIGHBOURS = 10
STRAY_SHARE = 0.002  # of the points at each end of each axis do not count for the cloud's size
FLAT_CURVATURE = 0.01  # a normal counts half as much towards the main direction where the surface bends this much
LEAST_AGREEMENT = 0.02  # of the normals. A flat roof has less, and its smallest rectangle gives the direction.
DIRECTIONS_RAD = np.radians(np.arange(90))
FEATURES = 16


@dataclass(frozen=True, eq=False)
class UnitFrame:
    """In it a cloud fills [-1, 1] along x, with its walls square to the axes and z up."""

    centre: np.ndarray  # (3,)
    axes: np.ndarray  # (3, 3), in columns
    unit_m: float

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        return ((points - self.centre) @ self.axes / self.unit_m).astype(np.float32)

    def to_world(self, points: np.ndarray) -> np.ndarray:
        return points.astype(np.float64) * self.unit_m @ self.axes.T + self.centre


@dataclass(frozen=True, eq=False)
class PointView:
    """All in the frame. Any first part of the points is evenly spread too."""

    frame: UnitFrame
    points: np.ndarray  # (n, 3)
    normals: np.ndarray  # (n, 3), either way up
    curvatures: np.ndarray  # (n,) the least eigenvalue of the neighbours' covariance, over the sum of all three
    offsets: np.ndarray  # (n, k, 3) to the neighbours, nearest first

    @property
    def features(self) -> np.ndarray:
        """(n, FEATURES): place, curvature, the plane whichever way its normal points, and the way in from a rim."""
        points, normals = self.points, self.normals
        bends = self.curvatures - self.curvatures.min()
        bends /= bends.max() + 1e-6
        squares = normals[:, [0, 1, 2, 0, 0, 1]] * normals[:, [0, 1, 2, 1, 2, 2]]
        feet = normals * np.einsum("ij,ij->i", normals, points)[:, None]
        inwards = self.offsets.mean(axis=1) / (np.linalg.norm(self.offsets[:, -1], axis=1, keepdims=True) + 1e-6)
        return np.column_stack([points, bends, squares, feet, 3 * inwards]).astype(np.float32)


def pool_of(points: np.ndarray) -> np.ndarray:
    """At most POOL_POINTS of (n, 3) points, n ≥ 1, the same in whatever order they come."""
    points = points[np.lexsort(points.T)]
    if len(points) > POOL_POINTS:
        low, high = np.quantile(points, (STRAY_SHARE, 1 - STRAY_SHARE), axis=0)
        cells = ((points - low) / max((high - low).max() / POOL_CELLS, 1e-9)).astype(np.int64)
        points = points[np.sort(np.unique(cells @ (1 << 42, 1 << 21, 1), return_index=True)[1])]
    return points[np.random.default_rng(0).permutation(len(points))[:POOL_POINTS]]


def view_of(pool: np.ndarray, count: int, neighbours: int, height_weight: float = 1.0) -> PointView:
    """`count` points of a pool, repeated if it has fewer. With a low `height_weight`, walls take few of them."""
    origin = pool[0].astype(np.float64)
    local = (pool - origin).astype(np.float32)
    squashed = local * np.array([1, 1, height_weight], np.float32)
    chosen = farthest_points(squashed, count)
    near = nearest_points(squashed, chosen, neighbours)
    normals, curvatures = local_planes(local, near)
    axes = _axes(local, normals, curvatures)
    turned = local @ axes.astype(np.float32)
    strays, ordered = int(STRAY_SHARE * len(pool)), np.sort(turned, axis=0)
    low, high = ordered[strays], ordered[-1 - strays]
    frame = UnitFrame(origin + axes @ (low + high) / 2, axes, max(float((high - low).max()) / 2, 1e-3))
    unit = (turned - (low + high) / 2) / np.float32(frame.unit_m)
    normals = (normals @ axes).astype(np.float32)
    return PointView(frame, unit[chosen], normals, curvatures, unit[near] - unit[chosen, None])


def _axes(points: np.ndarray, normals: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """Walls and slopes say which way a building stands, even when a hidden corner misleads its outline."""
    angles = np.arctan2(normals[:, 1], normals[:, 0])
    weights = (1 - normals[:, 2] ** 2) / (1 + curvatures / FLAT_CURVATURE)
    counts = np.bincount(np.rint(np.degrees(angles)).astype(int) % 90, weights, 90)
    agreement = counts @ np.exp(20 * (np.cos(4 * (DIRECTIONS_RAD[:, None] - DIRECTIONS_RAD)) - 1))
    if agreement.max() < LEAST_AGREEMENT * len(normals):
        angle = fit_frame(points.astype(np.float64)).angle_rad
    else:
        weights = weights * np.exp(20 * (np.cos(4 * (angles - DIRECTIONS_RAD[agreement.argmax()])) - 1))
        angle = math.atan2(weights @ np.sin(4 * angles), weights @ np.cos(4 * angles)) / 4
    cos, sin = math.cos(angle), math.sin(angle)
    if np.ptp(points[:, :2] @ (cos, sin)) < np.ptp(points[:, :2] @ (-sin, cos)):
        cos, sin = -sin, cos
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


@kernel
def farthest_points(points: np.ndarray, count: int) -> np.ndarray:
    """(count,) indices into (n, 3) float32 points, each as far as can be from those before. Past n they repeat."""
    x, y, z = points[:, 0].copy(), points[:, 1].copy(), points[:, 2].copy()
    squares, chosen = np.full(len(points), np.inf, np.float32), np.zeros(count, np.int64)
    bits = squares.view(np.int32)  # positive floats sort as their bits do, and a maximum of integers is vectorised
    for rank in range(1, min(count, len(points))):
        last, most = chosen[rank - 1], np.int32(0)
        x0, y0, z0 = x[last], y[last], z[last]
        for point in range(len(points)):
            dx, dy, dz = x[point] - x0, y[point] - y0, z[point] - z0
            square = dx * dx + dy * dy + dz * dz
            squares[point] = square if square < squares[point] else squares[point]
        for point in range(len(points)):
            most = max(most, bits[point])
        point = 0
        while bits[point] != most:
            point += 1
        chosen[rank] = point
    for rank in range(len(points), count):
        chosen[rank] = chosen[rank - len(points)]
    return chosen


@kernel
def nearest_points(points: np.ndarray, chosen: np.ndarray, count: int) -> np.ndarray:
    """(len(chosen), count) indices, nearest first, padded with the point itself. A pool is too small for a tree."""
    order = np.argsort(points[:, 0])
    x, y, z = points[order, 0], points[order, 1], points[order, 2]
    near, best = np.zeros((len(chosen), count), np.int64), np.zeros(count, np.float32)
    for row, own in enumerate(chosen):
        x0, y0, z0 = points[own, 0], points[own, 1], points[own, 2]
        near[row], best[:] = own, np.inf
        start = np.searchsorted(x, x0)
        for step in (1, -1):
            slot = start if step == 1 else start - 1
            while 0 <= slot < len(x) and (x[slot] - x0) * (x[slot] - x0) < best[-1]:
                dx, dy, dz = x[slot] - x0, y[slot] - y0, z[slot] - z0
                square, rank = dx * dx + dy * dy + dz * dz, count - 1
                if square < best[rank]:
                    while rank > 0 and best[rank - 1] > square:
                        near[row, rank], best[rank] = near[row, rank - 1], best[rank - 1]
                        rank -= 1
                    near[row, rank], best[rank] = order[slot], square
                slot += step
    return near


@kernel
def local_planes(points: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal and the curvature of each row of neighbours."""
    planes, curvatures, sums = np.zeros((len(near), 4)), np.zeros(len(near)), np.zeros(SUMS)
    for row in range(len(near)):
        clear(sums)
        for rank in range(min(NORMAL_NEIGHBOURS, near.shape[1])):
            add_point(sums, points, near[row, rank], 1.0)
        fit_plane(sums, planes[row])
        xx, _, _, yy, _, zz = covariance(sums)
        curvatures[row] = min(mean_square(sums, planes[row]) / max(xx + yy + zz, 1e-12), 1 / 3)
    return planes[:, :3], curvatures
