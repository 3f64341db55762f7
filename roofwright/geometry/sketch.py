"""The edges that a network predicts for a roof. Unlike a wireframe's, they need not close or be flat."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from roofwright.geometry.wireframe import EAVE, Wireframe


@dataclass(frozen=True, eq=False)
class Sketch:
    corners: np.ndarray  # (n, 3) float64, metres
    edges: np.ndarray  # (m, 2) int64, indices into corners
    confidences: np.ndarray  # (m,) float64, from 0 to 1

    def above(self, confidence: float) -> Sketch:
        """The edges with more confidence than this, and the corners that they reach."""
        return self.only(self.confidences > confidence)

    def only(self, kept: np.ndarray) -> Sketch:
        used, edges = np.unique(self.edges[kept], return_inverse=True)
        return Sketch(self.corners[used], edges.reshape(-1, 2).astype(np.int64), self.confidences[kept])

    @property
    def corner_confidences(self) -> np.ndarray:
        """(n,) that of each corner's most confident edge."""
        confidences = np.zeros(len(self.corners))
        np.maximum.at(confidences, self.edges, self.confidences[:, None])
        return confidences

    @property
    def wireframe(self) -> Wireframe:
        """A network knows no kinds, so every edge is given as an eave."""
        return Wireframe(self.corners, self.edges, np.full(len(self.edges), EAVE, np.uint8))


@dataclass(frozen=True)
class Sketched:
    """A sketch, and why the network was asked for it."""

    sketch: Sketch
    why: str
