"""Planes of any direction, by random sample consensus."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from roofwright.reconstruct.neighbours import NEIGHBOURS, Surface
from roofwright.reconstruct.planes.detection import CLUTTER
from roofwright.reconstruct.polyfit.limits import MOST_PLANES

SAMPLES = 48  # triples that are tried for each plane
SCORED_POINTS = 2000  # a trial is scored on at most this many
MISSES = 6  # the search ends when so many rounds in a row find nothing
SAME_WAY = math.cos(math.radians(30))  # a point's own tangent must agree this well with its plane
LEAST_POINTS, LEAST_AREA_M2 = 7, 0.6  # of each patch of a plane
SEED = 0


def ransac(surface: Surface, spacing_m: float, inlier_m: float) -> tuple[np.ndarray, np.ndarray]:
    """(k, 4) unit normals and offsets, the best supported first, and each point's plane or CLUTTER."""
    random, least = np.random.default_rng(SEED), max(LEAST_POINTS, LEAST_AREA_M2 / spacing_m**2)
    labels, misses = np.full(len(surface.points), CLUTTER), 0
    planes: list[np.ndarray] = []
    untried = np.ones(len(labels), bool)
    while misses < MISSES and len(planes) < 2 * MOST_PLANES:
        if len(seeds := np.flatnonzero(untried & (labels == CLUTTER))) < least:
            break
        free = np.flatnonzero(labels == CLUTTER)
        trials = _trials(surface, random.choice(seeds, SAMPLES), random)
        scored = seeds[:: len(seeds) // SCORED_POINTS + 1]
        plane = trials[np.count_nonzero(_holds(surface, scored, trials, inlier_m), axis=0).argmax()]
        for _ in range(2):
            held = free[_holds(surface, free, plane[None], inlier_m)[:, 0]]
            untried[held] = False
            patch = patches(surface.neighbours, held)
            if not len(held := held[np.bincount(patch)[patch] >= least]):
                break
            plane = fitted_plane(surface.points[held])
        misses = 0 if len(held) else misses + 1
        if len(held):
            labels[held] = len(planes)
            planes.append(plane)
    return np.reshape(planes, (-1, 4)), labels


def _trials(surface: Surface, seeds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A plane through each seed and two points that a short random walk reaches from it."""
    walkers = np.tile(seeds, (2, 1))
    for _ in range(3):
        walkers = surface.neighbours[walkers, random.integers(NEIGHBOURS // 2, NEIGHBOURS, walkers.shape)]
    origins = surface.points[seeds]
    normals = np.cross(*(surface.points[walkers] - origins))
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    normals = np.where(lengths > 1e-6, normals / lengths.clip(1e-6), surface.tangents[seeds, :3])
    return np.column_stack([normals, (normals * origins).sum(axis=1)])


def _holds(surface: Surface, points: np.ndarray, planes: np.ndarray, inlier_m: float) -> np.ndarray:
    """(n, k) whether each point is an inlier of each plane."""
    near = np.abs(surface.points[points] @ planes[:, :3].T - planes[:, 3]) < inlier_m
    return near & (np.abs(surface.tangents[points, :3] @ planes[:, :3].T) > SAME_WAY)


def patches(neighbours: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A number for each of the points, which is the same for those that neighbours among them connect."""
    places = np.full(len(neighbours), -1)
    places[points] = np.arange(len(points))
    links = places[neighbours[points]]
    rows, columns = np.nonzero(links >= 0)
    graph = coo_array((np.ones(len(rows), bool), (rows, links[rows, columns])), (len(points),) * 2)
    return connected_components(graph, directed=False)[1]


def fitted_plane(points: np.ndarray) -> np.ndarray:
    middle = points.mean(axis=0)
    normal = np.linalg.eigh((points - middle).T @ (points - middle))[1][:, 0]
    normal = normal if normal[2] >= 0 else -normal
    return np.append(normal, normal @ middle)
