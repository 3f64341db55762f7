"""Joining corners that should meet. Four fitted planes never pass through one point, so they leave a tiny edge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from roofwright.geometry.faces import flatten
from roofwright.geometry.polygons import face_edges
from roofwright.geometry.solid import GROUND_SURFACE, Solid

LONGEST_M = 0.6  # a longer edge is meant
MOST_VERTICES = 400  # the work grows with the cube of their number
OUTER_WALL_STIFFNESS = 100.0  # the outline is surer than a roof plane, whose stiffness is its area
LEAST_AREA_M2, LEAST_WIDTH_M = 0.5, 0.5  # no face is easier to move or to turn than one this large
FREE_VERTEX = 1e3  # the variance of a vertex but for its planes
ROUNDS = 4


def snapped(solid: Solid, penalty: float) -> Solid | None:
    """With the ends of short edges in one place, wherever moving the planes for that costs less than `penalty`.

    None if there is no such edge. The solid lies near the origin, and must be tidied and validated afterwards.
    """
    edges = np.array([edge for edge in face_edges(solid.faces) if edge[0] < edge[1]])
    lengths_m = np.linalg.norm(np.diff(solid.vertices[edges], axis=1)[:, 0], axis=1)
    if lengths_m.min() > LONGEST_M or len(solid.vertices) > MOST_VERTICES:
        return None
    faces, vertices = _Faces(solid), solid.vertices.copy()
    spread, names = faces.vertex_covariance(vertices), np.arange(len(vertices))
    for first, second in edges[np.argsort(lengths_m, kind="stable")[: np.count_nonzero(lengths_m < LONGEST_M)]]:
        a, b, gap = (
            slice(3 * first, 3 * first + 3),
            slice(3 * second, 3 * second + 3),
            vertices[first] - vertices[second],
        )
        give = spread[:, a] - spread[:, b]
        stiffness = np.linalg.inv(give[a] - give[b] + 1e-9 * np.eye(3))
        if names[first] != names[second] and gap @ stiffness @ gap < penalty:
            vertices -= (give @ stiffness @ gap).reshape(-1, 3)
            spread -= give @ stiffness @ give.T
            names[names == names[second]] = names[first]
    if len(set(names.tolist())) == len(names):
        return None
    return replace(solid, vertices=faces.settled(vertices, names), indices=names[solid.indices])


class _Faces:
    """Each face's plane may shift, and turn about its two axes. Walls stay upright, and level faces level."""

    def __init__(self, solid: Solid) -> None:
        flat = flatten(solid)
        self.corners, self.owners = solid.indices, np.repeat(np.arange(len(flat.areas)), np.diff(flat.starts))
        self.axes, self.normals, self.middles = flat.frames[:, :2], flat.frames[:, 2].copy(), flat.frames[:, 3].copy()
        widths_m = np.maximum.reduceat(np.abs(flat.flat[:, :2]), flat.starts[:-1]).clip(LEAST_WIDTH_M)
        self.variances = (
            np.column_stack([np.ones(len(widths_m)), 3 / widths_m**2]) / flat.areas.clip(LEAST_AREA_M2)[:, None]
        )
        rises, is_ground = np.abs(self.normals[:, 2]), solid.surfaces == GROUND_SURFACE
        self.variances[rises < 1e-3, 2] = 0
        self.variances[rises > 1 - 1e-6, 1:] = 0
        self.variances[flat.boxes[:, 2] < flat.boxes[:, 2].min() + 1e-3] /= OUTER_WALL_STIFFNESS
        self.variances[is_ground] = 0

    def vertex_covariance(self, vertices: np.ndarray) -> np.ndarray:
        """(3n, 3n): how the vertices can move together, each staying on its faces."""
        on_vertices, on_planes, _ = self._linearised(vertices, self.corners)
        follow = np.linalg.solve(on_vertices.T @ on_vertices + 1e-9 * np.eye(vertices.size), on_vertices.T @ on_planes)
        # A vertex of four faces ties their planes together.
        ties, variances = on_planes - on_vertices @ follow, self.variances.ravel()
        root = np.sqrt(variances)
        tied = root[:, None] * np.linalg.inv(np.eye(len(root)) + 1e7 * (ties * root).T @ (ties * root)) * root
        return follow @ tied @ follow.T

    def settled(self, vertices: np.ndarray, names: np.ndarray) -> np.ndarray:
        """The vertices, once each lies on all the faces of those that it stands for."""
        variances = self.variances.ravel()
        for _ in range(ROUNDS):
            on_vertices, on_planes, gaps = self._linearised(vertices, names[self.corners])
            together = FREE_VERTEX * on_vertices @ on_vertices.T + (on_planes * variances) @ on_planes.T
            pulls = np.linalg.solve(together + 1e-9 * np.eye(len(gaps)), -gaps)
            vertices = vertices + FREE_VERTEX * (pulls @ on_vertices).reshape(-1, 3)
            moves = (variances * (pulls @ on_planes)).reshape(-1, 3)
            self.middles -= self.normals * moves[:, :1]
            self.normals += np.einsum("fk,fki->fi", moves[:, 1:], self.axes)
        return vertices[names]

    def _linearised(self, vertices: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How each corner's distance from its face changes with the vertices and with the planes, and that distance."""
        rows, reach = np.arange(len(corners)), vertices[corners] - self.middles[self.owners]
        on_vertices, on_planes = np.zeros((len(rows), len(vertices), 3)), np.zeros((len(rows), len(self.normals), 3))
        on_vertices[rows, corners] = self.normals[self.owners]
        on_planes[rows, self.owners] = np.column_stack(
            [np.ones(len(rows)), np.einsum("ri,rki->rk", reach, self.axes[self.owners])]
        )
        gaps = np.einsum("ri,ri->r", reach, self.normals[self.owners])
        return on_vertices.reshape(len(rows), -1), on_planes.reshape(len(rows), -1), gaps
