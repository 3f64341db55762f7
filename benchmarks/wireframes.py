"""The figures of BWFormer or PBWR: python -m benchmarks.wireframes FOLDER --data DATA [--network NAME]

FOLDER holds a training set, whose test split is scored. DATA holds building3d/, with the scorer in tools/ beside it.
"""

import argparse
import contextlib
import io
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.city.bench import Bench
from roofwright.cli import main
from roofwright.geometry.mesh import WALL
from roofwright.io.obj import write_wireframe
from roofwright.io.roof_cloud import read_roof_cloud
from roofwright.nets import predictor
from roofwright.simulate import read_samples

GROUP_ROOFS = 100
# Each group's name, which samples belong to it, and whether their walls are left in.
GROUPS = [
    (
        "Synthetic, roof only, 10 to 40 points/m², not occluded",
        lambda s: s.density >= 10 and s.occlusion == "none",
        False,
    ),
    ("Synthetic, with walls, under 4 points/m², not occluded", lambda s: s.density < 4 and s.occlusion == "none", True),
    ("Synthetic, with walls, any density, occluded", lambda s: s.occlusion != "none", True),
]
COLUMNS = ("corner_f1", "edge_f1", "aco")


def write_group(folder, samples, walls):
    for name in ("xyz", "wireframe"):
        (folder / name).mkdir(parents=True)
    for number, sample in enumerate(samples):
        kept = ~sample.hidden & (walls | (sample.point_kinds != WALL))
        np.savetxt(folder / "xyz" / f"{number}.xyz", sample.points[kept], "%.3f")
        write_wireframe(folder / "wireframe" / f"{number}.obj", sample.wireframe)
    return folder


def print_row(bench, name, folder, options):
    out = bench.folder("drawn")
    with contextlib.redirect_stdout(io.StringIO()):
        main(["wireframe", str(folder / "xyz"), "--out", str(out), *options])
    scores = bench.tool("score_wireframes", out, folder / "wireframe")
    figures = [scores["1.0m"][column] for column in COLUMNS] + [scores["0.5m"][column] for column in COLUMNS[:2]]
    print(f"| {name} | {options[1]} | {scores['buildings']} | {' | '.join(f'{x:.3f}' for x in figures)} |", flush=True)


def print_speed(bench, name, model):
    module = predictor(name)
    import torch

    from roofwright.nets.registry.models import find_model

    network = module.load(find_model(model, name).content, model, "cpu")
    clouds = [read_roof_cloud(path) for path in sorted((bench.data / "building3d" / "xyz").iterdir())]
    list(module.predict(network, clouds))
    started, started_cpu = time.perf_counter(), time.process_time()
    count = len(list(module.predict(network, clouds * 10)))
    wall_s, cpu_s = time.perf_counter() - started, time.process_time() - started_cpu
    print(
        f"\n{count / wall_s:.0f} roofs a second on {torch.get_num_threads()} threads; {count / cpu_s:.0f} a CPU second"
    )


def run():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--network", choices=("bwformer", "pbwr"), default="bwformer")
    parser.add_argument("--model", default="shipped")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.data.resolve(), Path(scratch), None)
        folders = {"Building3D": bench.data / "building3d"}
        for name, belongs, walls in GROUPS:
            samples = islice(filter(belongs, read_samples(arguments.folder, "test")), GROUP_ROOFS)
            folders[name] = write_group(bench.folder("group"), samples, walls)
        print("| Clouds | Method | Roofs | Corner F1 | Edge F1 | Offset, m | Corner F1, 0.5 m | Edge F1, 0.5 m |")
        print("|---" * 8 + "|")
        for name, folder in folders.items():
            print_row(bench, name, folder, ["--method", arguments.network, "--model", arguments.model])
            if arguments.network == "bwformer":
                print_row(bench, name, folder, ["--method", "planes"])
                print_row(bench, name, folder, ["--method", "auto", "--model", arguments.model])
        print_speed(bench, arguments.network, arguments.model)


if __name__ == "__main__":
    run()
