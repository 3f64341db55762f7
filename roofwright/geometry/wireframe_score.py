"""How well one wireframe's corners and edges match another's."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from roofwright.geometry.wireframe import Wireframe


@dataclass(frozen=True)
class WireframeScore:
    """Counts and sums. Adding scores pools their buildings, and `WireframeScore()` is the score of none."""

    predicted_corners: int = 0
    true_corners: int = 0
    paired_corners: int = 0
    predicted_edges: int = 0
    true_edges: int = 0
    paired_edges: int = 0
    offset_sum_m: float = 0.0
    edit_cost_m: float = 0.0
    true_length_m: float = 0.0

    def __add__(self, other: WireframeScore) -> WireframeScore:
        return WireframeScore(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    def figures(self) -> dict[str, float | None]:
        """Precision, recall and F1, which are 0 where nothing was counted, then the two errors, which are None."""
        figures: dict[str, float | None] = {}
        for kind, paired, predicted, true in (
            ("corner", self.paired_corners, self.predicted_corners, self.true_corners),
            ("edge", self.paired_edges, self.predicted_edges, self.true_edges),
        ):
            figures[f"{kind}_precision"] = paired / predicted if paired else 0.0
            figures[f"{kind}_recall"] = paired / true if paired else 0.0
            figures[f"{kind}_f1"] = 2 * paired / (predicted + true) if paired else 0.0
        figures["corner_offset_m"] = self.offset_sum_m / self.paired_corners if self.paired_corners else None
        figures["edit_distance"] = self.edit_cost_m / self.true_length_m if self.true_length_m else None
        return figures


def score_wireframe(predicted: Wireframe | None, truth: Wireframe, within_m: float = 1.0) -> WireframeScore:
    """Corners and edges pair up one to one, no further apart than `within_m`. None is an empty prediction."""
    corners, edges = (np.empty((0, 3)), []) if predicted is None else (predicted.corners, _distinct(predicted.edges))
    true_edges = _distinct(truth.edges)
    segments, true_segments = _segments(corners, edges), _segments(truth.corners, true_edges)
    gaps_m = cdist(corners, truth.corners)
    mine, theirs = pair_up(gaps_m, within_m)
    hausdorff_m = hausdorff_distances(segments, true_segments)
    offset_sum_m = float(gaps_m[mine, theirs].sum())

    # The edit: move paired corners, delete the edges that then are not true ones, and insert those still missing.
    partner = dict(zip(mine.tolist(), theirs.tolist(), strict=True))
    moved = [tuple(sorted(partner.get(end, -1) for end in edge)) for edge in edges]
    right = set(moved) & set(true_edges)
    lengths_m, true_lengths_m = _lengths(segments), _lengths(true_segments)
    deleted_m = lengths_m[[edge not in right for edge in moved]].sum()
    inserted_m = true_lengths_m[[edge not in right for edge in true_edges]].sum()
    lone = _lone(len(corners), edges, mine) + _lone(len(truth.corners), true_edges, theirs)
    return WireframeScore(
        predicted_corners=len(corners),
        true_corners=len(truth.corners),
        paired_corners=len(mine),
        predicted_edges=len(edges),
        true_edges=len(true_edges),
        paired_edges=len(pair_up(hausdorff_m, within_m)[0]),
        offset_sum_m=offset_sum_m,
        edit_cost_m=float(offset_sum_m + deleted_m + inserted_m + lone * within_m),
        true_length_m=float(true_lengths_m.sum()),
    )


def _distinct(edges: np.ndarray) -> list[tuple[int, ...]]:
    return sorted({tuple(sorted(edge)) for edge in edges.tolist()})


def _segments(corners: np.ndarray, edges: list[tuple[int, ...]]) -> np.ndarray:
    return corners[np.array(edges, dtype=np.int64).reshape(-1, 2)]


def _lengths(segments: np.ndarray) -> np.ndarray:
    return np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)


def _lone(count: int, edges: list[tuple[int, ...]], paired: np.ndarray) -> int:
    """Unpaired corners with no edge, which the edit would otherwise get for nothing."""
    return count - len(set(paired.tolist()).union(*edges))


def pair_up(gaps_m: np.ndarray, within_m: float) -> tuple[np.ndarray, np.ndarray]:
    """As many pairs within reach as there can be, and of those pairings the closest."""
    reachable = gaps_m <= within_m
    reward_m = within_m * (min(gaps_m.shape) + 1)  # one more pair outweighs every saving in distance
    rows, columns = linear_sum_assignment(np.where(reachable, gaps_m - reward_m, 0))
    return rows[reachable[rows, columns]], columns[reachable[rows, columns]]


def hausdorff_distances(segments: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(n, m) between (n, 2, 3) segments and (m, 2, 3) others."""
    return np.maximum(_farthest(segments, others), _farthest(others, segments).T)


def _farthest(segments: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(n, m) how far each segment gets from each other one. Distance to a segment is convex, so an end is farthest."""
    spans = others[:, 1] - others[:, 0]
    squared = np.einsum("mk,mk->m", spans, spans).clip(1e-18)
    farthest_m = np.zeros((len(segments), len(others)))
    for ends in segments.transpose(1, 0, 2):
        reach = ends[:, None] - others[:, 0]
        feet = (np.einsum("nmk,mk->nm", reach, spans) / squared).clip(0, 1)[..., None] * spans
        farthest_m = np.maximum(farthest_m, np.linalg.norm(reach - feet, axis=2))
    return farthest_m
