"""From a roof on its plan to a closed shell, with walls down to the ground at height 0."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from roofwright.geometry.planar import grouped, ray_crosses, segment_distance
from roofwright.geometry.solid import GROUND_SURFACE, ROOF_SURFACE, WALL_SURFACE
from roofwright.jit import kernel, leaf
from roofwright.reconstruct.planes.cells import OUTSIDE
from roofwright.reconstruct.planes.roof import (
    GONE,
    INNER,
    ON_OUTLINE,
    SAME_LEVEL_M,
    Roof,
    add_edge,
    add_vertex,
    empty_roof,
    jump,
    on_outline,
    side_height,
)

STRAIGHT_M = 0.0003  # walls that bend by less are one


class _Columns(NamedTuple):
    """The solid's vertices stand in columns over the plan's, numbered from the bottom up."""

    vertices: np.ndarray  # (n, 3)
    start: np.ndarray  # (halves,) the vertex at which the face left of a half-edge starts along it
    following: np.ndarray  # (halves,) the next half-edge around that face


class _Shell(NamedTuple):
    indices: np.ndarray
    ring_starts: np.ndarray
    face_starts: np.ndarray
    surfaces: np.ndarray
    counts: np.ndarray  # indices, rings and faces written


@kernel
def extrude(given: Roof) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of a Solid. It has no faces if the roof's edges do not close into rings."""
    roof = _split_crossings(given)
    columns, halves = _columns(roof), 2 * roof.counts[1]
    shell = _Shell(
        np.zeros(4 * halves + 8 * len(columns.vertices), np.int64), np.zeros(2 * halves + 1, np.int64),
        np.zeros(2 * halves + 1, np.int64), np.zeros(2 * halves, np.uint8), np.zeros(3, np.int64),
    )  # fmt: skip
    if _closes(columns.following):
        _floor_and_roofs(roof, columns, shell)
        for half in range(halves):
            _wall(roof, columns, shell, half)
    used, rings, faces = shell.counts[0], shell.counts[1], shell.counts[2]
    return (
        columns.vertices,
        shell.indices[:used],
        shell.ring_starts[: rings + 1],
        shell.face_starts[: faces + 1],
        shell.surfaces[:faces],
    )


@kernel
def _split_crossings(given: Roof) -> Roof:
    """Without removed edges, and with a vertex wherever the high side of a step becomes the low side."""
    roof, xy = empty_roof(given.counts[0] + given.counts[1], given.counts[1], given.planes, given.slack), given.xy
    for vertex in range(given.counts[0]):
        add_vertex(roof, xy[vertex, 0], xy[vertex, 1], given.rank[vertex])
    for half in range(0, 2 * given.counts[1], 2):
        a, b = given.origin[half], given.origin[half + 1]
        if a == GONE:
            continue
        here, there = jump(given, half), -jump(given, half + 1)
        if not on_outline(given, half) and min(here, there) < -SAME_LEVEL_M and max(here, there) > SAME_LEVEL_M:
            share = here / (here - there)
            x, y = xy[a, 0] + share * (xy[b, 0] - xy[a, 0]), xy[a, 1] + share * (xy[b, 1] - xy[a, 1])
            crossing = add_vertex(roof, x, y, INNER)
            add_edge(roof, a, crossing, given.side[half], given.side[half + 1])
            a = crossing
        add_edge(roof, a, b, given.side[half], given.side[half + 1])
    return roof


@kernel
def _columns(roof: Roof) -> _Columns:
    count = 2 * roof.counts[1]
    starts, halves = grouped(roof.origin, len(roof.xy))
    vertices, start, following, used = np.zeros((count, 3)), np.full(count, -1), np.full(count, -1), 0
    for vertex in range(roof.counts[0]):
        around, base = halves[starts[vertex] : starts[vertex + 1]], used
        needless = _straight_foot(roof, around)
        for _ in range(len(around)):
            lowest, z = -1, np.inf
            for half in around:
                if start[half] < 0 and half != needless and side_height(roof, half, vertex) < z:
                    lowest, z = half, side_height(roof, half, vertex)
            if lowest < 0:
                break
            if used == base or z - vertices[used - 1, 2] > SAME_LEVEL_M:
                vertices[used, 0], vertices[used, 1], vertices[used, 2] = roof.xy[vertex, 0], roof.xy[vertex, 1], z
                used += 1
            start[lowest] = used - 1
        for half in around:
            for other in around:
                if roof.side[other] == roof.side[half ^ 1]:
                    following[half ^ 1] = other
    return _Columns(vertices[:used], start, following)


@leaf
def _straight_foot(roof: Roof, around: np.ndarray) -> int:
    """The half-edge, or -1, whose face runs straight along the foot of a wall here, and so needs no vertex."""
    if len(around) < 2:
        return -1
    vertex, lowest, xy = roof.origin[around[0]], around[0], roof.xy
    for half in around:
        if roof.side[half] == OUTSIDE:
            return half if roof.rank[vertex] == ON_OUTLINE else -1
        lowest = half if side_height(roof, half, vertex) < side_height(roof, lowest, vertex) else lowest
    for half in around:
        if roof.side[half ^ 1] == roof.side[lowest] and min(jump(roof, half), -jump(roof, lowest)) > 10 * SAME_LEVEL_M:
            a, b = roof.origin[half ^ 1], roof.origin[lowest ^ 1]
            if segment_distance(xy[vertex, 0], xy[vertex, 1], xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1]) < STRAIGHT_M:
                return lowest
    return -1


@kernel
def _closes(following: np.ndarray) -> bool:
    reached = np.zeros(len(following), np.bool_)
    for half in following:
        if half < 0 or reached[half]:
            return False
        reached[half] = True
    return True


@leaf
def _add(shell: _Shell, vertex: int) -> None:
    if vertex >= 0 and shell.counts[0] < len(shell.indices):  # only a broken roof overflows, and fails validation
        shell.indices[shell.counts[0]] = vertex
        shell.counts[0] += 1


@leaf
def _end_ring(shell: _Shell) -> None:
    shell.counts[1] += 1
    shell.ring_starts[shell.counts[1]] = shell.counts[0]


@leaf
def _end_face(shell: _Shell, surface: int) -> None:
    shell.surfaces[shell.counts[2]] = surface
    shell.counts[2] += 1
    shell.face_starts[shell.counts[2]] = shell.counts[1]


@kernel
def _floor_and_roofs(roof: Roof, columns: _Columns, shell: _Shell) -> None:
    halves, xy = 2 * roof.counts[1], roof.xy
    firsts, areas, count, seen = np.zeros(halves, np.int64), np.zeros(halves), 0, np.zeros(halves, np.bool_)
    for first in range(halves):
        if not seen[first]:
            firsts[count], half = first, first
            while not seen[half]:
                a, b = roof.origin[half], roof.origin[half ^ 1]
                areas[count] += (xy[a, 0] * xy[b, 1] - xy[a, 1] * xy[b, 0]) * (-1 if roof.side[first] == OUTSIDE else 1)
                seen[half], half = True, columns.following[half]
            count += 1
    owners = np.arange(count)
    for hole in range(count):
        for ring in range(count if areas[hole] < 0 else 0):
            smaller = areas[ring] > 0 and (owners[hole] == hole or areas[ring] < areas[owners[hole]])
            if smaller and roof.side[firsts[ring]] == roof.side[firsts[hole]]:
                owners[hole] = (
                    ring if _surrounds(roof, columns, firsts[ring], roof.origin[firsts[hole]]) else owners[hole]
                )
    for face in range(count):
        if owners[face] != face:
            continue
        for turn in range(count):
            ring = (face + turn) % count
            if owners[ring] == face:
                half = firsts[ring]
                while True:
                    _add(shell, columns.start[half])
                    half = columns.following[half]
                    if half == firsts[ring]:
                        break
                _end_ring(shell)
        _end_face(shell, GROUND_SURFACE if roof.side[firsts[face]] == OUTSIDE else ROOF_SURFACE)


@leaf
def _surrounds(roof: Roof, columns: _Columns, first: int, vertex: int) -> bool:
    inside, half, xy = False, first, roof.xy
    while True:
        a, b = roof.origin[half], roof.origin[half ^ 1]
        inside ^= ray_crosses(xy[vertex, 0], xy[vertex, 1], xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1])
        half = columns.following[half]
        if half == first:
            return inside


@leaf
def _climb(shell: _Shell, start: int, end: int) -> None:
    """Add a column's vertices from one to another, both included."""
    stride = 1 if end >= start else -1
    for vertex in range(start, end + stride, stride):
        _add(shell, vertex)


@leaf
def _wall(roof: Roof, columns: _Columns, shell: _Shell, half: int) -> None:
    """The wall that rises from the face left of a half-edge, if one does. It runs on as far as its foot is straight."""
    start, following, low = columns.start, columns.following, half
    top = start[following[low ^ 1]]
    if start[low] < 0 or roof.side[low ^ 1] == OUTSIDE:
        return
    if top <= start[low] and start[low ^ 1] <= start[following[low]]:
        return
    _climb(shell, start[low], top)
    while start[following[low]] < 0:
        _climb(shell, start[low ^ 1], start[following[following[low] ^ 1]])
        low = following[low]
    _climb(shell, start[low ^ 1], start[following[low]])
    _end_ring(shell)
    _end_face(shell, WALL_SURFACE)
