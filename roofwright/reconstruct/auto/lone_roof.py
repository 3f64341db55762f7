"""The wireframe of a roof that has no footprint, from its points and a network's sketch of it."""

from __future__ import annotations

from dataclasses import replace

import shapely
from scipy.spatial.distance import cdist

from roofwright.geometry.sketch import Sketch
from roofwright.geometry.wireframe import Wireframe
from roofwright.geometry.wireframe_score import pair_up, score_wireframe
from roofwright.reconstruct.auto.rims import fit_rims, heights_on_roof
from roofwright.reconstruct.building import PreparedBuilding
from roofwright.reconstruct.guided import method as guided
from roofwright.reconstruct.planes import method as planes
from roofwright.reconstruct.ranking import expected_error
from roofwright.reconstruct.result import Reconstruction
from roofwright.reconstruct.settings import BWFORMER

CONFIDENCE = 0.3  # from which an edge counts towards the outline and the choice
SEAM_M = 0.15  # gaps and spurs of twice this width are the network's noise
LEAST_OVERLAP = 0.93  # of the drawn outline with the traced one; with less, a part of the roof was left out
WORST_FIT = 1.5  # times the expected squared error of the best roof: agreeing with the network excuses no more
SAME_CORNER_M = 1.0
# Planes and the network place a corner about equally well, and their errors are unrelated.
DRAWN_WEIGHT = 0.6


def draw_roof(building: PreparedBuilding, sketch: Sketch) -> Reconstruction:
    """Of up to three solids that fit about as well, the one most like the sketch. Its wireframe is then refined."""
    sure, cloud = sketch.above(CONFIDENCE), building.cloud
    results = [planes.reconstruct(building), guided.follow(building, sketch, BWFORMER)]
    if outline := drawn_outline(sure, cloud.outline):
        results.append(guided.follow(replace(building, cloud=replace(cloud, outline=outline)), sketch, BWFORMER))
    whole = [result for result in results if result.status == "ok"]
    if not whole:
        return results[0]
    limit = WORST_FIT * min(map(expected_error, whole))
    best = max((each for each in whole if expected_error(each) <= limit), key=lambda each: _likeness(each, sure))
    assert best.wireframe
    moved = fit_rims(_drawn_towards(best.wireframe, sure), cloud.points, best.attributes.point_density)
    moved.corners[:, 2] = (moved.corners[:, 2] + heights_on_roof(best.wireframe, moved.corners[:, :2])) / 2
    return replace(best, wireframe=moved)


def drawn_outline(sketch: Sketch, traced: shapely.Geometry) -> shapely.Polygon | shapely.MultiPolygon | None:
    """The area that the edges enclose, less the traced courtyards, if it is much the same as the traced outline."""
    if not len(sketch.edges) or traced.is_empty:
        return None
    lines = shapely.multilinestrings(shapely.linestrings(sketch.corners[sketch.edges, :2]))
    strokes = lines.buffer(SEAM_M, join_style="mitre", cap_style="square")
    filled = _filled(strokes).buffer(-2 * SEAM_M, join_style="mitre").buffer(SEAM_M, join_style="mitre")
    outline = filled.simplify(SEAM_M).difference(_filled(traced).difference(traced))
    return outline if outline.intersection(traced).area > LEAST_OVERLAP * outline.union(traced).area else None


def _filled(area: shapely.Geometry) -> shapely.Geometry:
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(area))))


def _likeness(result: Reconstruction, sketch: Sketch) -> float:
    figures = score_wireframe(result.wireframe, sketch.wireframe, SAME_CORNER_M).figures()
    return (figures["corner_f1"] or 0) + (figures["edge_f1"] or 0)


def _drawn_towards(wireframe: Wireframe, sketch: Sketch) -> Wireframe:
    own, drawn = pair_up(cdist(wireframe.corners, sketch.corners), SAME_CORNER_M)
    corners = wireframe.corners.copy()
    corners[own] += DRAWN_WEIGHT * (sketch.corners[drawn] - corners[own])
    return replace(wireframe, corners=corners)
