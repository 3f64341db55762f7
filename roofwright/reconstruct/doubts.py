"""The flags that a finished solid earns, by how its own points bear it out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from roofwright.geometry.quantiles import median
from roofwright.geometry.solid import ROOF_SURFACE, Solid
from roofwright.reconstruct.result import Attributes
from roofwright.reconstruct.thresholds import UNSEEN_M2
from roofwright.segment.flags import MOSTLY_UNSEEN, POOR_FIT
from roofwright.segment.plan import contains, outline_edges

UNSEEN_SHARE = 0.3  # of the plan
# A face is unseen if, this far in from its edges, it should hold so many points and has under this share of them.
FACE_INSET_M, FACE_POINTS, FACE_SEEN_SHARE = 0.3, 8, 0.1
FAR_M, FAR_SHARE = 1.0, 0.2  # chimneys and railings do not put so many points this far from the solid
TOP_M = 2.0  # by which the solid's top and that of its points may differ
OVER_M2, OVER_POINTS = 2.0, 6  # more than a mast or a chimney returns
LOOSE_M, LOOSE_TIMES = 0.2, 5  # by which the points at the top stray from it, and how many times more than the rest


def doubts_about(
    attributes: Attributes, solids: Sequence[Solid], points: np.ndarray, gaps_m: np.ndarray
) -> Iterator[str]:
    """`gaps_m` is each measured point's distance from the solids."""
    z, unseen = points[:, 2], attributes.no_data_share or 0
    has_gap = unseen * (attributes.built_area_m2 or 0) >= UNSEEN_M2
    if unseen > UNSEEN_SHARE or (has_gap and _has_unseen_face(solids, points, attributes.point_density)):
        yield MOSTLY_UNSEEN
    if np.count_nonzero(gaps_m > FAR_M) > FAR_SHARE * len(gaps_m) or (len(z) and _is_top_off(attributes, z, gaps_m)):
        yield POOR_FIT


def _has_unseen_face(solids: Sequence[Solid], points: np.ndarray, density: float) -> bool:
    for solid in solids:
        for (outer, *holes), surface in zip(solid.faces, solid.surfaces, strict=True):
            if surface != ROOF_SURFACE:
                continue
            plan = shapely.Polygon(solid.vertices[outer, :2], [solid.vertices[hole, :2] for hole in holes])
            if plan.area < max(UNSEEN_M2, FACE_POINTS / max(density, 1e-9)):
                continue
            inner = plan.buffer(-FACE_INSET_M, join_style="mitre")
            expected = inner.area * density if inner.area >= UNSEEN_M2 else 0
            if expected >= FACE_POINTS and _count_inside(inner, points) < FACE_SEEN_SHARE * expected:
                return True
    return False


def _count_inside(area: shapely.Geometry, points: np.ndarray) -> int:
    return int(np.count_nonzero(contains(outline_edges(area), points, np.arange(len(points)))))


def _is_top_off(attributes: Attributes, z: np.ndarray, gaps_m: np.ndarray) -> bool:
    """Whether something broad stands over the solid, or the points at its top are missing or lie on no plane."""
    top_z = (attributes.ground_z or 0) + (attributes.height_m or 0)
    if np.count_nonzero(z > top_z + TOP_M) >= max(OVER_POINTS, OVER_M2 * attributes.point_density):
        return True
    if not len(top_gaps_m := gaps_m[z > top_z - TOP_M]):
        return True
    top_gap_m = np.sort(top_gaps_m)[len(top_gaps_m) // 2]
    return bool(top_gap_m > LOOSE_M and top_gap_m > LOOSE_TIMES * median(gaps_m))
