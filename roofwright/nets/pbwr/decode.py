"""From loose edges to a sketch: edge non-maximum suppression, and then the merging of ends into corners."""

from __future__ import annotations

import numpy as np
import torch

from roofwright.geometry.sketch import Sketch
from roofwright.nets.pbwr.edges import dissimilarities

# An end is surer across its edge than along it, so a corner lies near where its edges cross.
ALONG_WEIGHT = 0.3


def suppress(ends: np.ndarray, confidences: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """E-NMS on (n, 2, 3) edges, surest first. A kept edge moves to the weighted mean of those that it suppresses."""
    middles, spans = ends.mean(axis=1), ends[:, 1] - ends[:, 0]
    alike = dissimilarities(*map(torch.from_numpy, (middles, spans, middles, spans))).numpy() < threshold
    waiting, kept, sure = np.ones(len(ends), bool), [], []
    for edge in np.argsort(-confidences, kind="stable"):
        if waiting[edge]:
            group = waiting & (alike[edge] | (np.arange(len(ends)) == edge))
            waiting &= ~group
            same_way = np.where((spans[group] @ spans[edge] >= 0)[:, None, None], ends[group], ends[group, ::-1])
            kept.append(np.average(same_way, axis=0, weights=1 / (1.05 - confidences[group]) ** 2))
            sure.append(confidences[edge])
    return np.reshape(kept, (-1, 2, 3)), np.array(sure)


def merge_ends(ends: np.ndarray, confidences: np.ndarray, reach: float) -> Sketch:
    """Of (n, 2, 3) edges, surest first. Each end joins the nearest corner within reach, or starts one."""
    sums, pulls, corners = np.zeros((2 * len(ends), 3, 3)), np.zeros((2 * len(ends), 3)), np.zeros((2 * len(ends), 3))
    found: dict[tuple[int, ...], float] = {}
    count = 0
    for pair, confidence in zip(ends, confidences.tolist(), strict=True):
        way = (pair[1] - pair[0]) / max(float(np.linalg.norm(pair[1] - pair[0])), 1e-9)
        weight = confidence**4 * (np.eye(3) - (1 - ALONG_WEIGHT) * np.outer(way, way))
        gaps = np.linalg.norm(corners[:count] - pair[:, None], axis=2)
        gaps[gaps > gaps[::-1]] = np.inf  # a corner is open only to the nearer end
        names = [int(row.argmin()) if row.min(initial=np.inf) < reach else -1 for row in gaps]
        if (min(names) >= 0 and tuple(sorted(names)) in found) or names[0] == names[1] >= 0:
            continue
        for side, end in enumerate(pair):
            if names[side] < 0:
                names[side], count = count, count + 1
            sums[names[side]] += weight
            pulls[names[side]] += weight @ end
        corners[names] = np.linalg.solve(sums[names], pulls[names, :, None])[..., 0]
        found[tuple(sorted(names))] = confidence
    return Sketch(corners[:count], np.array(list(found), np.int64).reshape(-1, 2), np.array(list(found.values())))
