"""Small compiled helpers for geometry in the plane."""

from __future__ import annotations

import math

import numpy as np

from roofwright.jit import kernel, leaf


@leaf
def norm(x: float, y: float) -> float:
    return math.sqrt(x * x + y * y)


@leaf
def segment_distance(x: float, y: float, ax: float, ay: float, bx: float, by: float) -> float:
    """Distance from (x, y) to the segment from a to b."""
    dx, dy = bx - ax, by - ay
    share = min(max(((x - ax) * dx + (y - ay) * dy) / max(dx * dx + dy * dy, 1e-30), 0.0), 1.0)
    return norm(x - ax - share * dx, y - ay - share * dy)


@leaf
def ray_crosses(x: float, y: float, ax: float, ay: float, bx: float, by: float) -> bool:
    """Whether the ray from (x, y) towards +x crosses the segment. An odd count of crossings means inside."""
    return (ay > y) != (by > y) and x < ax + (y - ay) * (bx - ax) / (by - ay)


@leaf
def segment_gap(ax: float, ay: float, bx: float, by: float, cx: float, cy: float, dx: float, dy: float) -> float:
    """Distance between the segments a-b and c-d, which is 0 if they cross."""
    c_side, d_side = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax), (bx - ax) * (dy - ay) - (by - ay) * (dx - ax)
    a_side, b_side = (dx - cx) * (ay - cy) - (dy - cy) * (ax - cx), (dx - cx) * (by - cy) - (dy - cy) * (bx - cx)
    if c_side * d_side < -1e-18 and a_side * b_side < -1e-18:
        return 0.0
    return min(
        segment_distance(ax, ay, cx, cy, dx, dy),
        segment_distance(bx, by, cx, cy, dx, dy),
        segment_distance(cx, cy, ax, ay, bx, by),
        segment_distance(dx, dy, ax, ay, bx, by),
    )


@leaf
def height(planes: np.ndarray, plane: int, x: float, y: float) -> float:
    """Elevation at (x, y) of one row (a, b, c) of `planes`, where z = a x + b y + c."""
    return planes[plane, 0] * x + planes[plane, 1] * y + planes[plane, 2]


@leaf
def root(parents: np.ndarray, item: int) -> int:
    """The representative of an item's set, in a union-find forest."""
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@kernel
def ascending(values: np.ndarray) -> np.ndarray:
    """A stable argsort. A plain merge sort compiles in a fraction of the time that NumPy's takes."""
    count = len(values)
    order, spare = np.arange(count), np.arange(count)
    width = 1
    while width < count:
        for start in range(0, count, 2 * width):
            middle, end = min(start + width, count), min(start + 2 * width, count)
            left, right = start, middle
            for slot in range(start, end):
                if left < middle and (right >= end or values[order[left]] <= values[order[right]]):
                    spare[slot] = order[left]
                    left += 1
                else:
                    spare[slot] = order[right]
                    right += 1
        order, spare = spare, order
        width *= 2
    return order


@kernel
def grouped(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Items by key: those with key k are `items[starts[k]:starts[k + 1]]`. Negative keys are left out."""
    starts = np.zeros(count + 2, np.int64)
    for key in keys:
        if key >= 0:
            starts[key + 2] += 1
    for key in range(count):
        starts[key + 2] += starts[key + 1]
    items = np.zeros(starts[count + 1], np.int64)
    for item in range(len(keys)):
        if keys[item] >= 0:
            items[starts[keys[item] + 1]] = item
            starts[keys[item] + 1] += 1
    return starts, items
