"""Completion's figures: python -m benchmarks.completion SECTION... --set FOLDER --shapes PATH

chamfer    the network beside mirroring and the nearest shape of FOLDER's train split
solids     RMSE from solid to true shape, with and without completion, and the weight of the geometry term
ablations  short new trainings on FOLDER, each without one part

PATH holds city models that were never trained on. The other test shapes are generated.
"""

import argparse
from functools import partial
from itertools import islice
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.ablations import trained
from benchmarks.city.bench import print_table
from benchmarks.completion.baselines import Library, mirrored
from roofwright.api import lone_building
from roofwright.evaluate import score_cloud, score_solid
from roofwright.geometry.polygons import plan_of
from roofwright.geometry.solid import ROOF_SURFACE
from roofwright.nets import COMPLETION
from roofwright.nets.completion.predict import complete, load
from roofwright.nets.registry.models import find_model
from roofwright.reconstruct.completion.generated import with_generated
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.polyfit import build
from roofwright.reconstruct.polyfit.limits import Penalties
from roofwright.reconstruct.settings import PLANES, POLYFIT, Settings
from roofwright.simulate import read_samples
from roofwright.simulate.surfaces import skin_of
from roofwright.simulate.unseen import generated_shapes, some_shapes
from roofwright.training.cut_clouds import Whole, cut_as_published

# The share that is missing, and in how many places.
CUTS = {"25%": (0.25, 1), "50%": (0.5, 1), "75%": (0.75, 1), "25%, in 3 holes": (0.25, 3), "50%, in 5 holes": (0.5, 5)}
SLANTS = (0.0, 0.5, 2.0)
ABLATIONS = {
    "Whole": {},
    "No curvature attention": {"curvature_attention": False},
    "No plane-aware loss": {"plane_weight": 0.0},
    "No refining layers and no grid, as in the paper": {"refine_layers": 0, "survey_cells": ()},
}
ABLATION_SHAPES = 2000


def cuts(solids, share=0.25, regions=1):
    wholes = (Whole(skin_of(solid), None) for solid in solids)
    return [cut_as_published(whole, np.random.default_rng(k), share, regions) for k, whole in enumerate(wholes)]


def distances(fill, clouds):
    """(n, 2) in thousandths: from the completed cloud to the whole one, and back."""
    scores = [score_cloud(np.vstack([seen, fill(seen)]), np.vstack([seen, hidden])) for seen, hidden in clouds]
    return 1000 * np.array([(score.scaled_to_truth, score.scaled_from_truth) for score in scores])


def cell(found):
    there, back = found.mean(axis=0)
    return f"{there:.2f} + {back:.2f} = {there + back:.2f} ({np.median(found.sum(axis=1)):.2f})"


def chamfer(arguments, sets, network):
    library = Library(sample.solid for sample in read_samples(arguments.set, "train") if sample.solid)
    ways = {"Network": partial(complete, network), "Nearest shape": library.nearest, "Mirroring": mirrored}
    ways["Nothing added"] = lambda seen: seen[:0]
    rows = (
        (name, missing, *(cell(distances(way, clouds)) for way in ways.values()))
        for name, solids in sets.items()
        for missing, cut in CUTS.items()
        for clouds in [cuts(solids, *cut)]
    )
    print_table(f"Chamfer distance × 10³, among {len(library.clouds):,} shapes", ("Shapes", "Missing", *ways), rows)


def errors_m(buildings, solids, method):
    """The mean RMSE and its median, and the share of the solids that are the method's own."""
    results = [reconstruct(building, Settings(), method=method) for building in buildings]
    pairs = zip(results, solids, strict=True)
    found = [score_solid(each.solids[each.lod], solid).rmse_m if each.lod else np.inf for each, solid in pairs]
    return float(np.mean(found)), float(np.median(found)), np.mean([each.status == "ok" for each in results])


def buildings_of(solids, network, has_footprints):
    seen = [points for points, _ in cuts(solids)]
    outlines = [
        plan_of(solid, ROOF_SURFACE).buffer(0.05, join_style="mitre") if has_footprints else None for solid in solids
    ]
    plain = [lone_building(points, outline, 0.0) for points, outline in zip(seen, outlines, strict=True)]
    return plain, [
        with_generated(each, complete(network, each.points, each.outline), not has_footprints) for each in plain
    ]


def solids(arguments, sets, network):
    rows, slants = [], []
    for name, truths in sets.items():
        truths = truths[: arguments.solids]
        for outline in ("traced", "given"):
            plain, completed = buildings_of(truths, network, outline == "given")
            for method in (POLYFIT, PLANES):
                before, after = (errors_m(each, truths, method) for each in (plain, completed))
                rows.append(
                    (
                        name,
                        outline,
                        method,
                        *before[:2],
                        *after[:2],
                        f"{after[0] / before[0] - 1:+.0%}",
                        f"{after[2]:.0%}",
                    )
                )
            for slant in SLANTS if outline == "traced" else ():
                with patch.object(build, "Penalties", partial(Penalties, slant=slant)):
                    slants.append((name, str(slant), *errors_m(completed, truths, POLYFIT)[:2]))
    columns = ("Shapes", "Outline", "Method", "Mean", "Median", "Completed: mean", "Median", "Change", "No fallback")
    print_table("RMSE to the true shape in m, with 25% missing", columns, rows)
    print_table("The geometry term, on completed clouds", ("Shapes", "Weight", "Mean RMSE, m", "Median"), slants)


def ablations(arguments, sets, _):
    samples = list(islice(read_samples(arguments.set, "train"), 0, None, 5))[-ABLATION_SHAPES:]
    truths = [solid for each in sets.values() for solid in each[: arguments.solids]]

    def row(name):
        network = trained(samples, ABLATIONS[name], arguments.steps, 0, COMPLETION)
        cells = [cell(distances(partial(complete, network), cuts(each))) for each in sets.values()]
        return name, *cells, errors_m(buildings_of(truths, network, False)[1], truths, POLYFIT)[0]

    print_table(f"After {arguments.steps} steps", ("Network", *sets, "Mean RMSE, m"), map(row, ABLATIONS))


def run():
    sections = {section.__name__: section for section in (chamfer, solids, ablations)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="+", choices=sections)
    parser.add_argument("--set", type=Path, required=True)
    parser.add_argument("--shapes", type=Path, required=True)
    parser.add_argument("--count", type=int, default=100, help="shapes of each kind")
    parser.add_argument("--solids", type=int, default=50, help="of those, the ones that are reconstructed")
    parser.add_argument("--steps", type=int, default=450)
    parser.add_argument("--model", default="shipped")
    arguments = parser.parse_args()
    shapes = {"generated": islice(generated_shapes(), arguments.count)}
    shapes["real"] = some_shapes([arguments.shapes], arguments.count)
    sets = {name: [shape.solid for shape in each] for name, each in shapes.items()}
    network = load(find_model(arguments.model, COMPLETION).content, arguments.model, "cpu")
    for name in arguments.sections:
        sections[name](arguments, sets, network)


if __name__ == "__main__":
    run()
