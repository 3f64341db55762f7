"""The wireframe of a roof that has no footprint, from its points and a network's sketch of it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from roofwright.geometry.consensus import consensus, select_edges
from roofwright.geometry.plain_wireframe import plain_wireframe
from roofwright.geometry.sketch import Sketch
from roofwright.geometry.wireframe import Wireframe
from roofwright.geometry.wireframe_score import pair_up, score_wireframe
from roofwright.reconstruct.auto.corner_fit import fit_corners
from roofwright.reconstruct.auto.edge_kinds import with_kinds
from roofwright.reconstruct.auto.rims import fit_rims, heights_on_roof
from roofwright.reconstruct.building import PreparedBuilding
from roofwright.reconstruct.guided import method as guided
from roofwright.reconstruct.planes import method as planes
from roofwright.reconstruct.ranking import expected_error
from roofwright.reconstruct.result import Reconstruction
from roofwright.reconstruct.settings import BWFORMER, Settings

CONFIDENCE = 0.3  # from which an edge counts towards the outline and the choice
SEAM_M = 0.15  # gaps and spurs of twice this width are the network's noise
LEAST_OVERLAP = 0.93  # of the drawn outline with the traced one; with less, a part of the roof was left out
WORST_FIT = 1.5  # times the expected squared error of the best roof: agreeing with the network excuses no more
SAME_CORNER_M = 1.0
# A solid needs corners a few centimetres apart to be valid, and follows every jog of a traced outline.
ONE_CORNER_M, STRAIGHT_M = 0.35, 0.3
# The network finds structure better than planes do. Each pair is its share of a vote, of which the solids have the
# rest, and the votes that an edge needs. The second is tried if the first encloses too little of the solid's plan.
VOTES, LEAST_ENCLOSED = ((0.7, 0.33), (0.6, 0.3)), 0.85
# Planes and the network place a corner about equally well, and their errors are unrelated.
DRAWN_WEIGHT = 0.6


def draw_roof(building: PreparedBuilding, sketch: Sketch) -> Reconstruction:
    """Of up to three solids that fit about as well, the one most like the sketch, with the edges that all vote for."""
    sure, cloud = sketch.above(CONFIDENCE), building.cloud
    results = [planes.reconstruct(building), guided.follow(building, sketch, BWFORMER)]
    if outline := drawn_outline(sure, cloud.outline):
        results.append(guided.follow(replace(building, cloud=replace(cloud, outline=outline)), sketch, BWFORMER))
    whole = [result for result in results if result.status == "ok"]
    return _drawn(building, sketch, whole) if whole else results[0]


def _drawn(building: PreparedBuilding, sketch: Sketch, results: list[Reconstruction]) -> Reconstruction:
    sure, cloud, limit = sketch.above(CONFIDENCE), building.cloud, WORST_FIT * min(map(expected_error, results))
    rivals = [(each, _plain(each)) for each in results if expected_error(each) <= limit]
    rivals.sort(key=lambda rival: -_likeness(rival[1], sure))
    best, built = rivals[0][0], [wireframe for _, wireframe in rivals]
    density, is_usual = best.attributes.point_density, building.settings.detail == Settings().detail
    if is_usual and (voted := _voted(sketch, built)):  # the network knows one level of detail
        wireframe = with_kinds(voted, built, np.vstack([cloud.points, cloud.generated]), density**-0.5)
    else:
        wireframe = _drawn_towards(built[0], sure)
    moved = fit_rims(wireframe, cloud.points, density)
    moved.corners[:, 2] = (moved.corners[:, 2] + heights_on_roof(wireframe, moved.corners[:, :2])) / 2
    return replace(best, wireframe=fit_corners(moved, cloud.points, density**-0.5))


def _voted(sketch: Sketch, built: list[Wireframe]) -> Sketch | None:
    """The closed edges that the network and the solids vote for, or None if those leave the roof open."""
    solids = [Sketch(each.corners, each.edges, np.ones(len(each.edges))) for each in built]
    least_m2 = LEAST_ENCLOSED * _enclosed(solids[0]).area
    for share, needed in VOTES:
        shares = [share] + [(1 - share) / len(solids)] * len(solids)
        if _enclosed(voted := select_edges(consensus([sketch, *solids], shares), needed)).area > least_m2:
            return voted
    return None


def _plain(result: Reconstruction) -> Wireframe:
    assert result.wireframe
    plain = plain_wireframe(result.wireframe, ONE_CORNER_M, STRAIGHT_M)
    return plain if len(plain.edges) else result.wireframe


def drawn_outline(sketch: Sketch, traced: shapely.Geometry) -> shapely.Polygon | shapely.MultiPolygon | None:
    """The area that the edges enclose, less the traced courtyards, if it is much the same as the traced outline."""
    if not len(sketch.edges) or traced.is_empty:
        return None
    outline = _enclosed(sketch).simplify(SEAM_M).difference(_filled(traced).difference(traced))
    return outline if outline.intersection(traced).area > LEAST_OVERLAP * outline.union(traced).area else None


def _enclosed(sketch: Sketch) -> shapely.Geometry:
    if not len(sketch.edges):
        return shapely.Polygon()
    lines = shapely.multilinestrings(shapely.linestrings(sketch.corners[sketch.edges, :2]))
    strokes = lines.buffer(SEAM_M, join_style="mitre", cap_style="square")
    return _filled(strokes).buffer(-2 * SEAM_M, join_style="mitre").buffer(SEAM_M, join_style="mitre")


def _filled(area: shapely.Geometry) -> shapely.Geometry:
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(area))))


def _likeness(wireframe: Wireframe, sketch: Sketch) -> float:
    figures = score_wireframe(wireframe, sketch.wireframe, SAME_CORNER_M).figures()
    return (figures["corner_f1"] or 0) + (figures["edge_f1"] or 0)


def _drawn_towards(wireframe: Wireframe, sketch: Sketch) -> Wireframe:
    own, drawn = pair_up(cdist(wireframe.corners, sketch.corners), SAME_CORNER_M)
    corners = wireframe.corners.copy()
    corners[own] += DRAWN_WEIGHT * (sketch.corners[drawn] - corners[own])
    return replace(wireframe, corners=corners)
