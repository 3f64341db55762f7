"""The roofs on which weights and thresholds are chosen: python -m benchmarks.validation SECTION... --shapes PATH

wireframes  each method on simulated scans of generated roofs and of city models, dense and thinned to an eighth.
            Every second roof has gutters, parapets and the like
unseen      solids of those roofs with the points of one face taken away, against the points that were taken

PATH holds city models that were never trained on. Building3D is left for reporting.
"""

import argparse
from dataclasses import astuple
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import shapely

from benchmarks.city.bench import print_table
from roofwright import nets
from roofwright.api import lone_building
from roofwright.evaluate import score_wireframe
from roofwright.evaluate.intervals import bootstrap_interval
from roofwright.geometry.distance import distances
from roofwright.geometry.mesh import WALL
from roofwright.geometry.polygons import plan_of
from roofwright.geometry.solid import ROOF_SURFACE
from roofwright.io.shapes import shape_files
from roofwright.leaderboard.scoring import WIREFRAME_FIGURES, Entry, pooled_figure
from roofwright.leaderboard.sets import Case
from roofwright.nets.registry.models import find_model
from roofwright.reconstruct.methods import SKETCHERS
from roofwright.segment.flags import MOSTLY_UNSEEN
from roofwright.simulate import steps
from roofwright.simulate.recipe import Recipe
from roofwright.simulate.shape import generate_shape
from roofwright.simulate.unseen import TEST_SEED, some_shapes
from roofwright.training.fittings import with_fittings

SEED, GENERATED, FROM_A_FILE = TEST_SEED + 1, 90, 20


def is_house(shape):
    """Neither a plain box nor a block, of which city models are full."""
    return 7 <= len(shape.wireframe.edges) <= 60 and 7 < np.ptp(shape.wireframe.corners[:, :2], axis=0).max() < 45


def scanned(shapes):
    for number, shape in enumerate(shapes):
        causes = ("none",) if number % 4 else ("none", "trees")
        sample = steps.simulated(shape, Recipe(seed=SEED, density=(12, 28), occlusions=causes))
        yield shape, sample.points[~sample.hidden & (sample.point_kinds != WALL)]


def wireframes(sets, entries):
    def row(name, share, entry):
        scores = []
        for number, (shape, points) in enumerate(sets[name]):
            random = np.random.default_rng(number)
            shown = with_fittings(points, shape.wireframe, random) if number % 2 else points
            kept = random.random(len(shown)) < share
            scores.append(astuple(score_wireframe(entry.draw(shown[kept]), shape.wireframe)))
        low, high = bootstrap_interval(np.array(scores), partial(pooled_figure, "edge_f1"))
        figures = (pooled_figure(figure, np.array(scores)) for figure in WIREFRAME_FIGURES)
        return f"{name} ({len(scores)})", f"{share:.0%}", entry.method, *figures, f"{low:.2f}–{high:.2f}"

    rows = (row(name, share, entry) for name in sets for share in (1, 1 / 8) for entry in entries)
    print_table("Within 1 m", ("Roofs", "Points", "Method", "Corner F1", "Edge F1", "Offset, m", "Edge F1, 95%"), rows)


def with_dark_face(roofs):
    """Each building that has a face of 6 m² to 55% of its plan, without that face's points, and those points."""
    for number, (shape, points) in enumerate(roofs):
        random, solid, plan = np.random.default_rng(number), shape.solid, plan_of(shape.solid, ROOF_SURFACE)
        rings = (face for face, kind in zip(solid.faces, solid.surfaces, strict=True) if kind == ROOF_SURFACE)
        faces = (shapely.Polygon(solid.vertices[a, :2], [solid.vertices[b, :2] for b in rest]) for a, *rest in rings)
        if fitting := [face for face in faces if 6 < face.area < 0.55 * plan.area]:
            points = points[random.random(len(points)) < 0.4]
            dark = shapely.contains_xy(fitting[random.integers(len(fitting))].buffer(0.08), *points[:, :2].T)
            if dark.sum() > 5:
                yield Case(lone_building(points[~dark], plan, 0.0), False), points[dark]


def unseen(sets, entries):
    cases = [case for roofs in sets.values() for case in with_dark_face(roofs)]

    def row(entry):
        built = [(entry.build(case), dark) for case, dark in cases]
        errors_m = np.array([np.sqrt(np.mean(distances(result.solid, dark) ** 2)) for result, dark in built])
        flagged = np.mean([MOSTLY_UNSEEN in result.flags for result, _ in built])
        return entry.method, float(np.median(errors_m)), f"{np.mean(errors_m < 0.2):.0%}", f"{flagged:.0%}"

    print_table(f"{len(cases)} roofs", ("Method", "RMSE p50, m", "Within 0.2 m", "Flagged"), map(row, entries))


def run():
    sections = {section.__name__: section for section in (wireframes, unseen)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="+", choices=sections)
    parser.add_argument("--shapes", type=Path, required=True)
    parser.add_argument("--methods", nargs="+", default=["planes", "auto", "bwformer", "pbwr"])
    parser.add_argument("--model", default="shipped", help="weights for the methods' one network")
    arguments = parser.parse_args()
    files = (filter(is_house, some_shapes([path], 4 * FROM_A_FILE)) for path in shape_files([arguments.shapes]))
    sets = {
        "generated": list(scanned(generate_shape(SEED, index) for index in range(GENERATED))),
        "city models": list(scanned(shape for shapes in files for shape in islice(shapes, FROM_A_FILE))),
    }
    networks = {
        name: nets.predictor(name).load(find_model(arguments.model, name).content, arguments.model, "cpu")
        for name in {SKETCHERS[method] for method in arguments.methods if method in SKETCHERS}
    }
    for name in arguments.sections:
        sections[name](sets, [Entry(method, False, networks) for method in arguments.methods])


if __name__ == "__main__":
    run()
