"""Measure the training data. Name sections to run only those. models/README.md explains the figures.

speed        time, memory and disk for `roofwright simulate` (20,000 samples)
shapes       the share of generated solids that are valid, and their complexity beside real roofs (20,000)
realism      simulated and uniformly sampled points beside real surveys (150 roof patches a survey)
degradation  `planes` on a fixed synthetic test set, by density and by occlusion (300 buildings)
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path

import laspy
import numpy as np
import psutil
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from roofwright.evaluate import WireframeScore, score_solid, score_wireframe
from roofwright.geometry.cloud import BUILDING, BuildingCloud
from roofwright.geometry.mesh import ROOF, solid_mesh, surface_points, with_clutter
from roofwright.geometry.polygons import UnusableShape, plan_of
from roofwright.geometry.solid import ROOF_SURFACE
from roofwright.io.obj import read_wireframe
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.settings import Settings
from roofwright.simulate import steps
from roofwright.simulate.flight import draw_survey
from roofwright.simulate.recipe import OCCLUSIONS, Recipe
from roofwright.simulate.scanner import scan
from roofwright.simulate.shape import generate_shape
from roofwright.simulate.unseen import TEST_SEED, generated_shapes

DENSITIES, OCCLUDED_DENSITY = (1, 2, 4, 8, 16, 32, 50), 8
SURVEYS = ("nl-amsterdam", "fr-village", "nl-delft-centre", "fr-stbarth", "fr-montpellier-grid", "fr-house-in-trees")
PATCH_M, PATCH_FLATNESS_M = 3.0, 0.25


def speed(size, _):
    size = size or 20_000
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "roofwright", "simulate", "--out", folder, "--count", str(size)]
        started, peak_bytes, processor_s = time.monotonic(), np.zeros(2), {}
        process = psutil.Popen([*command, "--workers", "2"], stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                # Summed resident memory counts a shared page once for each process. Linux can also share it out.
                memories = [member.memory_full_info() for member in family]
                in_use = np.sum([(getattr(memory, "pss", memory.rss), memory.rss) for memory in memories], axis=0)
                peak_bytes = np.maximum(peak_bytes, in_use)
                processor_s |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
            time.sleep(0.5)
        seconds = time.monotonic() - started
        if process.returncode:
            raise SystemExit("roofwright simulate failed")
        disk_bytes = sum(path.stat().st_size for path in Path(folder).rglob("*"))
    cells = [f"{size:,}", f"{seconds:.0f} s", f"{sum(processor_s.values()):.0f} s"]
    cells += [f"{amount / 1e9:.2f} GB" for amount in (*peak_bytes, disk_bytes)]
    table(["Samples", "Wall time", "Processor time", "Peak memory", "Summed RSS", "Disk"], [cells])


def shapes(size, data):
    size, refused, generated = size or 20_000, Counter(), []
    for index in range(size):
        try:
            generated.append(complexity(generate_shape(0, index).wireframe))
        except UnusableShape as defect:
            refused[str(defect)] += 1
    print(f"{len(generated):,} of {size:,} solids are valid ({len(generated) / size:.3%}). Refused: {dict(refused)}\n")
    roofs = {"generated": generated}
    if data:
        roofs["Building3D"] = [complexity(read_wireframe(path)) for path in data.glob("building3d/wireframe/*.obj")]
    rows = [
        [
            name,
            *(
                " / ".join(f"{value:.0f}" for value in column)
                for column in np.percentile(found, (10, 50, 90, 100), 0).T
            ),
        ]
        for name, found in roofs.items()
    ]
    table(["p10 / median / p90 / most", "Corners", "Edges", "Separate levels", "Convex area, m²"], rows)


def complexity(wireframe):
    corners, edges = wireframe.corners, wireframe.edges
    levels, _ = connected_components(coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(corners),) * 2))
    return len(corners), len(edges), levels, shapely.multipoints(corners[:, :2]).convex_hull.area


def realism(size, data):
    if not data:
        print("Skipped: it needs real surveys. Name their folder with --data.\n")
        return
    random, size = np.random.default_rng(0), size or 150
    clouds = {"building3d": [np.loadtxt(path)[:, :3] for path in sorted(data.glob("building3d/xyz/*.xyz"))]}
    for survey in SURVEYS:
        tiles = [laspy.read(path) for path in sorted((data / "tiles" / survey).glob("*.la[sz]"))]
        clouds[survey] = [tile.xyz[tile.classification == BUILDING] for tile in tiles]
    meshes = (solid_mesh(shape.solid) for shape in generated_shapes())
    rows, gaps = [], []
    for survey, roofs in clouds.items():
        real = np.array([patch for roof in roofs if len(roof) for patch in patches(random, roof)])
        real = real[random.permutation(len(real))[:size]]
        made = [[twin(random, meshes, density, sampler) for density in real[:, 0]] for sampler in (scanned, uniform)]
        medians = np.median([real, *made], axis=1)
        gaps.append(np.abs(medians[1:] - medians[0]))
        rows.append([survey, len(real), *measure_cells(medians)])
    rows.append(["mean gap to real", "", *measure_cells(np.mean(gaps, axis=0))])
    print("Each cell is real / simulated / uniform, and in the last row simulated / uniform.\n")
    table(["Survey", "Patches", "Points/m²", "Empty pixels, %", "Neighbour spacing, cm", "Plane residual, cm"], rows)


def measure_cells(measures):
    return [" / ".join(f"{value:.1f}" for value in column) for column in (measures * (1, 100, 100, 100)).T]


def scanned(random, mesh, density):
    return scan(random, draw_survey(random, density), with_clutter(random, mesh)).points


def uniform(random, mesh, density):
    areas_m2 = mesh.area_vectors[:, 2].clip(0) * (mesh.kinds == ROOF)
    return surface_points(random, mesh, areas_m2, round(density * areas_m2.sum()))[0]


def twin(random, meshes, density, sampler):
    """The measures of one patch of a generated roof, sampled at a real patch's density."""
    while not (found := next(patches(random, sampler(random, next(meshes), density)), None)):
        pass
    return found


def patches(random, points):
    """Density, empty share, spacing and residual of squares that lie wholly on one plane, in random order."""
    tree = cKDTree(points[:, :2])
    centres = np.unique((points[:, :2] // 2) * 2, axis=0) + random.uniform(0, 2, 2)
    for centre in random.permutation(centres)[:3000]:
        inside = points[tree.query_ball_point(centre, PATCH_M / 2, p=np.inf)]
        unit = (inside[:, :2] - centre) / PATCH_M + 0.5
        cells = 4 if len(inside) > 80 else 3
        if len(inside) < 16 or filled_cells(unit, cells) < cells**2:
            continue
        centred = inside - inside.mean(axis=0)
        normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
        if np.abs(centred @ normal).max() < PATCH_FLATNESS_M:
            side = round(len(inside) ** 0.5)  # about one point to a pixel, where the pattern shows most
            spacing_m = tree.query(inside[:, :2], 2)[0][:, 1].mean()
            yield len(inside) / PATCH_M**2, 1 - filled_cells(unit, side) / side**2, spacing_m, np.std(centred @ normal)


def filled_cells(unit, side):
    return len(np.unique((unit * side).astype(int).clip(0, side - 1) @ (1, side)))


def degradation(size, _):
    buildings = list(islice(generated_shapes(), size or 300))
    cases = [(density, "none") for density in DENSITIES]
    cases += [(OCCLUDED_DENSITY, cause) for cause in OCCLUSIONS if cause != "none"]
    header = ["Points/m²", "Occlusion", "Hidden", "Corner F1", "Edge F1", "Corner offset, m", "RMSE p50, m", "IoU p50"]
    table([*header, "Fallback", "No solid"], ([*case, *planes_cells(buildings, *case)] for case in cases))


def planes_cells(buildings, density, cause):
    recipe = Recipe(seed=TEST_SEED, density=(density, density), occlusions=(cause,))
    wires, solids, statuses, hidden = WireframeScore(), [], Counter(), []
    for shape in buildings:
        sample, outline = steps.simulated(shape, recipe), plan_of(shape.solid, ROOF_SURFACE)
        points = sample.occluded[shapely.contains_xy(outline, *sample.occluded[:, :2].T)]
        result = reconstruct(BuildingCloud(points, outline, 0.0), Settings())
        wires += score_wireframe(result.wireframe, shape.wireframe)
        statuses[result.status] += 1
        hidden.append(sample.hidden.sum() / len(sample.complete))
        score = result.lod and score_solid(result.solids[result.lod], shape.solid)
        solids.append((score.rmse_m, score.iou) if score else (np.inf, 0))
    figures = [wires.figures()[name] for name in ("corner_f1", "edge_f1", "corner_offset_m")]
    shares = np.array([statuses["fallback"], statuses["no_points"] + statuses["failed"]]) / len(buildings)
    scores = [f"{value:.3f}" for value in (*figures, *np.median(solids, axis=0))]
    return [f"{np.mean(hidden):.0%}", *scores, *(f"{share:.1%}" for share in shares)]


def table(header, rows):
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def main():
    sections = {section.__name__: section for section in (speed, shapes, realism, degradation)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION")
    parser.add_argument("--count", type=int, help="in place of the sizes above")
    real_data = os.environ.get("ROOFWRIGHT_TEST_DATA") or None
    parser.add_argument("--data", type=Path, default=real_data, help="real data (default: ROOFWRIGHT_TEST_DATA)")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"there is no section {unknown.pop()!r}")
    for name in arguments.sections or sections:
        print(f"## {name}\n", flush=True)
        sections[name](arguments.count, arguments.data)


if __name__ == "__main__":
    main()
