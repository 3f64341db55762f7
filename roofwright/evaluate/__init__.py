"""Scores of wireframes, solids and clouds against the truth. The definitions are in docs/metrics.md."""

from roofwright.evaluate.clouds import CloudScore, score_cloud
from roofwright.evaluate.solids import SolidScore, score_solid
from roofwright.geometry.wireframe_score import WireframeScore, score_wireframe

__all__ = ["CloudScore", "SolidScore", "WireframeScore", "score_cloud", "score_solid", "score_wireframe"]
